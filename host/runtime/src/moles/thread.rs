//! Where one thread is among the test's moles.

use molerun_rewriter::FunctionId;

use super::closures::ClosureKey;
use super::ids::MoleId;
use super::target::Target;
use crate::error::Error;
use crate::ids::Address;
use crate::numbers::Registers;

/// How many of the host locks that the `moles` crate uses a thread may hold at once. That crate nests
/// only a few, so this bounds the host's memory for a guest that calls the `lock` import directly.
const MAX_LOCKS: usize = 1024;

/// The arguments of a moled call, in whichever form the host has them. They serve to find the call's
/// receiver and to describe the call.
#[derive(Clone)]
pub(crate) enum CallArguments {
    /// The arguments of a moled call, as the WebAssembly values that the function was called with.
    Registers(Registers),
    /// The address of each argument inside the future of an `async fn` that has not started.
    InFuture(Vec<Address>),
    /// A copy of the bytes of each argument of a moled call, for a mole that does not get the call's
    /// WebAssembly values as they are.
    Copied(Vec<Vec<u8>>),
    /// The arguments of a moled async call are gone, because an earlier poll has moved them into the
    /// mole's future.
    Consumed,
}

/// A call, or a poll, that a mole's closure is handling.
pub(crate) struct MoleCall {
    /// The moled function whose call a mole's closure is handling.
    pub target: Target,
    pub mole: MoleId,
    pub args: CallArguments,
    has_called_original: bool,
}

impl MoleCall {
    pub fn new(target: Target, mole: MoleId, args: CallArguments) -> Self {
        MoleCall { target, mole, args, has_called_original: false }
    }
}

/// What one guest thread has to do with moles: which moled calls and closures it is inside, and
/// whether its moles are turned off.
#[derive(Default)]
pub(crate) struct ThreadMoles {
    /// How many calls of `without_moles` the thread is inside.
    suspensions: u32,
    /// The moled calls that the thread is inside, innermost last.
    calls: Vec<MoleCall>,
    /// The closures of moles, expectations and stubs that the thread is inside, innermost last.
    closures: Vec<ClosureKey>,
    /// The keys of the host locks that this thread has taken through the `moles` crate, once for each
    /// time that it has taken one.
    locks: Vec<u32>,
    /// The function whose real code the host is about to call, so that its next entry on this thread
    /// skips all moles and other interceptors.
    bypassed: Option<FunctionId>,
    /// Whether the thread's next panic comes from an expectation's `.panics(..)`.
    is_panic_injected: bool,
}

impl ThreadMoles {
    /// Turns off this thread's moles and `moles::behave` rules, until as many calls of
    /// [`ThreadMoles::resume`].
    pub fn suspend(&mut self) {
        self.suspensions = self.suspensions.saturating_add(1);
    }

    /// Undoes one [`ThreadMoles::suspend`], which turned this thread's moles off. The guest can call
    /// this at will, so a surplus is ignored.
    pub fn resume(&mut self) {
        self.suspensions = self.suspensions.saturating_sub(1);
    }

    pub fn is_suspended(&self) -> bool {
        self.suspensions > 0
    }

    /// Sets the function whose next call on this thread skips all moles and other interceptors, and
    /// returns the one that was set before.
    pub fn replace_bypassed(&mut self, function: Option<FunctionId>) -> Option<FunctionId> {
        std::mem::replace(&mut self.bypassed, function)
    }

    /// The moled calls that the thread is inside, innermost last.
    pub fn calls(&self) -> &[MoleCall] {
        &self.calls
    }

    pub fn push_call(&mut self, call: MoleCall) {
        self.calls.push(call);
    }

    pub fn pop_call(&mut self) {
        let popped = self.calls.pop();
        debug_assert!(popped.is_some(), "each moled call is popped once");
    }

    /// Notes a call of `target` from within its own mole. Returns that mole if its closure has called
    /// `target` before, so that this call may be the real function's recursion.
    pub fn note_call_of_original(&mut self, target: Target) -> Option<MoleId> {
        let call = self.calls.iter_mut().rfind(|call| call.target == target)?;
        std::mem::replace(&mut call.has_called_original, true).then_some(call.mole)
    }

    /// The closure of a mole, an expectation or a stub that this thread has entered last. None if it
    /// is inside none.
    pub fn innermost_closure(&self) -> Option<ClosureKey> {
        self.closures.last().copied()
    }

    pub fn enter_closure(&mut self, key: ClosureKey) {
        self.closures.push(key);
    }

    /// Notes that this thread has left the test's closure that `key` identifies, which undoes its
    /// latest [`ThreadMoles::enter_closure`]. Returns false if the thread was not inside it.
    pub fn leave_closure(&mut self, key: ClosureKey) -> bool {
        let found = self.closures.iter().rposition(|&entered| entered == key);
        found.map(|index| self.closures.remove(index)).is_some()
    }

    /// Notes that this thread takes the host lock `key` for the `moles` crate. Fails if the thread
    /// holds too many locks already.
    pub fn add_lock(&mut self, key: u32) -> Result<(), Error> {
        if self.locks.len() == MAX_LOCKS {
            return Err(Error::limit(format!(
                "a thread took more than {MAX_LOCKS} of the SDK's locks"
            )));
        }
        self.locks.push(key);
        Ok(())
    }

    /// Notes that this thread releases the host lock `key`, which undoes its latest
    /// [`ThreadMoles::add_lock`]. Returns false if the thread did not hold it.
    pub fn remove_lock(&mut self, key: u32) -> bool {
        let found = self.locks.iter().rposition(|&held| held == key);
        found.map(|index| self.locks.remove(index)).is_some()
    }

    /// Sets whether the thread's next panic is one that the test has asked for, and returns the
    /// earlier setting.
    pub fn replace_panic_injected(&mut self, is_injected: bool) -> bool {
        std::mem::replace(&mut self.is_panic_injected, is_injected)
    }
}

#[cfg(test)]
mod tests {
    use super::{MAX_LOCKS, ThreadMoles};

    #[test]
    fn a_thread_holds_a_bounded_number_of_locks_and_releases_only_its_own() {
        let mut thread = ThreadMoles::default();
        (0..MAX_LOCKS).for_each(|_| thread.add_lock(4).unwrap());
        assert!(!thread.remove_lock(8));
        assert!(thread.add_lock(4).is_err());
        assert!(thread.remove_lock(4));
        assert!(thread.add_lock(8).is_ok());
    }
}
