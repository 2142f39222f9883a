//! Every mole that a process has attached, and which of them could take a call.

use std::ops::Index;

use molerun_rewriter::FunctionId;
use moles_abi::{Deferral, Request, flag};

use super::ids::{MoleId, ReceiverId};
use super::index::{MoleIndex, MultiMap};
use super::target::Target;
use crate::callee::Callee;
use crate::error::Error;
use crate::ids::Address;
use crate::module::ModuleInfo;

/// How a call of a moled function reaches the mole's closure.
#[derive(Clone, Copy)]
pub(crate) enum EntryPoint {
    /// A call reaches the mole's closure through a wrapper function in the guest that has the moled
    /// function's own signature.
    Shim(Callee),
    /// A call reaches the mole's closure through a wrapper function in the guest that lacks the
    /// arguments whose types the test has written as `_`.
    PartialShim(Callee),
    /// The moled function is an `async fn`, which runs and only stores its arguments in its future.
    /// The mole takes over when that future is first polled.
    FirstPoll,
    /// The moled function returns a future but is not an `async fn`. It does not run, and its result
    /// is a dummy future whose polls go to the mole's future.
    Deferred(Deferral<u32>),
}

/// The moment at which a mole takes over a call: at the call itself, or at the first poll of its
/// future.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    /// The mole takes over when the moled function is called.
    Call,
    /// The mole takes over when the future of the moled `async fn` is first polled.
    FirstPoll,
}

/// One mole that the guest has attached. The record outlives the attachment, since the test can still
/// ask how many calls the mole has taken.
pub(crate) struct Mole {
    /// The guest's description of the mole, with the pointers to its closure and to the wrapper
    /// functions that call it.
    pub request: Request<u32>,
    pub entry: EntryPoint,
    /// The functions that the mole replaces. There can be several only if the test has named the
    /// function in a string.
    pub targets: Vec<Target>,
    /// The only receiver that the mole applies to. None if it applies to all.
    pub instance: Option<ReceiverId>,
    calls: u32,
    /// The number of calls in progress and of live futures that use the mole's closure. The closure
    /// is not dropped while there are any.
    users: u32,
    is_attached: bool,
    /// How many of the expectations that this mole serves currently forbid calls, as
    /// `expect!(..).never()` does.
    prohibitions: u32,
    has_ever_forbidden: bool,
}

impl Mole {
    /// A mole that is about to be attached, and so has taken no call.
    pub fn new(
        request: Request<u32>,
        entry: EntryPoint,
        targets: Vec<Target>,
        instance: Option<ReceiverId>,
    ) -> Self {
        let (calls, users, prohibitions, has_ever_forbidden) = Default::default();
        let is_attached = true;
        Mole {
            request,
            entry,
            targets,
            instance,
            calls,
            users,
            is_attached,
            prohibitions,
            has_ever_forbidden,
        }
    }

    pub fn calls(&self) -> u32 {
        self.calls
    }

    pub fn is_attached(&self) -> bool {
        self.is_attached
    }

    /// Whether the mole's closure has a call in progress or a live future.
    pub fn is_in_use(&self) -> bool {
        self.users > 0
    }

    /// Whether this mole serves an expectation that currently forbids calls, as `expect!(..).never()`
    /// does.
    pub fn is_forbidding(&self) -> bool {
        self.prohibitions > 0
    }

    /// Whether this mole has ever served an `expect!(..).never()`, even one that `moles::checkpoint`
    /// has since ended.
    pub fn has_ever_forbidden(&self) -> bool {
        self.has_ever_forbidden
    }

    /// Whether the mole was attached in a `moles::scope`, and so hides earlier moles instead of
    /// replacing them.
    pub fn is_scoped(&self) -> bool {
        self.request.flags & flag::SCOPED != 0
    }

    /// A function whose DWARF says how a call of the moled function `target` passes its arguments.
    /// The mole's wrapper, which has the same signature, is preferred, since a precompiled function
    /// may have no types.
    pub fn signature_id(&self, module: &ModuleInfo, target: Target) -> Option<FunctionId> {
        match self.entry {
            EntryPoint::Shim(shim) => Some(shim.id()),
            _ => target.first_copy(module),
        }
    }

    fn stage(&self) -> Stage {
        if matches!(self.entry, EntryPoint::FirstPoll) { Stage::FirstPoll } else { Stage::Call }
    }
}

/// The moles of a process, with an index of those that are still attached.
#[derive(Default)]
pub(crate) struct Registry {
    all: Vec<Mole>,
    attached: MoleIndex<(Target, Stage)>,
    /// The attached moles that apply to one real value, by that value's address.
    by_address: MultiMap<Address, MoleId>,
}

impl Index<MoleId> for Registry {
    type Output = Mole;

    fn index(&self, id: MoleId) -> &Mole {
        &self.all[id.0 as usize]
    }
}

impl Registry {
    /// Adds a mole. Returns its id, and the moles that it replaces, which the caller must detach.
    pub fn attach(&mut self, mole: Mole) -> (MoleId, Vec<MoleId>) {
        let (id, mut replaced) = (MoleId(self.all.len() as u32), Vec::new());
        for &target in &mole.targets {
            if !mole.is_scoped() {
                replaced.extend(self.attached.get((target, Stage::Call), mole.instance));
                replaced.extend(self.attached.get((target, Stage::FirstPoll), mole.instance));
            }
            self.attached.insert((target, mole.stage()), mole.instance, id);
        }
        if let Some(ReceiverId::At(address)) = mole.instance {
            self.by_address.insert(address, id);
        }
        self.all.push(mole);
        (id, replaced)
    }

    /// Stops a mole from taking calls. Returns false if it was detached already.
    pub fn detach(&mut self, id: MoleId) -> bool {
        let mole = &mut self.all[id.0 as usize];
        for &target in &mole.targets {
            self.attached.remove((target, mole.stage()), mole.instance, id);
        }
        if let Some(ReceiverId::At(address)) = mole.instance {
            self.by_address.remove(address, id);
        }
        std::mem::take(&mut mole.is_attached)
    }

    /// The mole that the guest means by `handle`, which may be any number.
    pub fn id_of(&self, handle: u32) -> Result<MoleId, Error> {
        let index = handle.checked_sub(1).filter(|&index| (index as usize) < self.all.len());
        index.map(MoleId).ok_or_else(|| Error::trap(format!("there is no mole {handle}")))
    }

    /// Every mole that was ever attached, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Mole> {
        self.all.iter()
    }

    /// The newest attached mole on a function that applies to exactly the given receiver object. With
    /// None for the object, the newest that applies to all receivers.
    pub fn newest(
        &self,
        target: Target,
        stage: Stage,
        instance: Option<ReceiverId>,
    ) -> Option<MoleId> {
        self.attached.get((target, stage), instance).next_back()
    }

    /// The newest attached mole on the function `target` that applies to a single receiver object,
    /// whichever that is.
    pub fn newest_instance_mole(&self, target: Target, stage: Stage) -> Option<MoleId> {
        self.attached.instance_moles((target, stage)).next_back()
    }

    /// Whether any mole, for whatever receiver, is attached to the function `target` and takes over
    /// at `stage` (the call, or its future's first poll).
    pub fn has_mole(&self, target: Target, stage: Stage) -> bool {
        self.attached.all((target, stage)).next().is_some()
    }

    /// Whether an attached mole, on any function, applies to the real value at `address`.
    pub fn has_mole_at(&self, address: Address) -> bool {
        self.by_address.get(address).next().is_some()
    }

    pub fn count_call(&mut self, id: MoleId) {
        let mole = &mut self.all[id.0 as usize];
        mole.calls = mole.calls.saturating_add(1);
    }

    /// Keeps a mole's closure alive for a call or a future, until [`Registry::remove_user`].
    pub fn add_user(&mut self, id: MoleId) {
        self.all[id.0 as usize].users += 1;
    }

    /// Notes that a call or a future has stopped using the closure of the mole `id`, which undoes one
    /// [`Registry::add_user`]. Returns true if the closure must now be dropped.
    pub fn remove_user(&mut self, id: MoleId) -> bool {
        let mole = &mut self.all[id.0 as usize];
        mole.users = mole.users.checked_sub(1).expect("each user is removed once");
        mole.users == 0 && !mole.is_attached
    }

    /// Counts an `expect!(..).never()` served by the mole `id` that has begun, or with `has_begun`
    /// false one that has ended.
    pub fn count_prohibition(&mut self, id: MoleId, has_begun: bool) {
        let mole = &mut self.all[id.0 as usize];
        mole.prohibitions = mole.prohibitions.saturating_add_signed(if has_begun { 1 } else { -1 });
        mole.has_ever_forbidden = true;
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::moles::ids::FakeId;

    pub const TARGET: Target = Target::Function(FunctionId(7));
    pub const FAKE: Option<ReceiverId> = Some(ReceiverId::Fake(FakeId(0)));

    pub fn mole(flags: u32, instance: Option<ReceiverId>) -> Mole {
        let request = Request { flags, ..Request::from_words([0; Request::WORDS]) };
        Mole::new(request, EntryPoint::FirstPoll, vec![TARGET], instance)
    }

    #[test]
    fn a_mole_replaces_only_those_for_the_same_instance() {
        let mut registry = Registry::default();
        let (for_all, _) = registry.attach(mole(0, None));
        let (for_fake, replaced) = registry.attach(mole(0, FAKE));
        assert_eq!(replaced, []);
        assert_eq!(registry.attach(mole(0, FAKE)).1, [for_fake]);
        assert_eq!(registry.newest(TARGET, Stage::FirstPoll, None), Some(for_all));
        assert!(!registry.has_mole(TARGET, Stage::Call));
    }

    #[test]
    fn a_scoped_mole_hides_an_earlier_mole_until_it_is_detached() {
        let (mut registry, real) = (Registry::default(), Some(ReceiverId::At(Address(8))));
        let (outer, _) = registry.attach(mole(0, real));
        let (scoped, replaced) = registry.attach(mole(flag::SCOPED, real));
        assert_eq!(replaced, []);
        assert_eq!(registry.newest(TARGET, Stage::FirstPoll, real), Some(scoped));
        assert!(registry.detach(scoped) && !registry.detach(scoped));
        assert_eq!(registry.newest(TARGET, Stage::FirstPoll, real), Some(outer));
        assert!(registry.has_mole_at(Address(8)));
        registry.detach(outer);
        assert!(!registry.has_mole_at(Address(8)) && !registry.has_mole(TARGET, Stage::FirstPoll));
    }

    #[test]
    fn a_closure_is_dropped_by_the_last_user_of_a_detached_mole() {
        let mut registry = Registry::default();
        let (id, _) = registry.attach(mole(0, None));
        (0..3).for_each(|_| registry.add_user(id));
        assert!(!registry.remove_user(id));
        registry.detach(id);
        assert_eq!([registry.remove_user(id), registry.remove_user(id)], [false, true]);
        assert_eq!(registry.id_of(id.handle()).unwrap(), id);
        assert!(registry.id_of(0).is_err() && registry.id_of(id.handle() + 1).is_err());
    }
}
