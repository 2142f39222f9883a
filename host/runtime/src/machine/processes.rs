//! Lets the instances of several processes share one test. Each instance has a store of its own,
//! and the test's state moves to the store of the process that runs.

use molerun_world::{Process, ProcessId};

use super::guest::Guest;
use super::thread_context::StackUsage;
use crate::error::Error;
use crate::ids::ThreadId;

/// A simulated `fork` saves guest memory in chunks of this many bytes, so that the chunks which are
/// all zeros cost nothing.
const PIECE: usize = 4096;

/// A guard for the time in which one guest process has lent the test's shared state to another
/// process's Wasm instance. Dropping it moves the state back, even during a panic.
struct Loan<'g, 'a, 'b> {
    lender: &'g mut Guest<'a>,
    borrower: &'g mut Guest<'b>,
}

impl Drop for Loan<'_, '_, '_> {
    fn drop(&mut self) {
        hand_over(self.borrower, self.lender);
    }
}

fn hand_over(from: &mut Guest<'_>, to: &mut Guest<'_>) {
    std::mem::swap(&mut from.0.data_mut().test, &mut to.0.data_mut().test);
    to.limiter().take_over_from(from.limiter());
    if from.0.engine().get_consume_fuel() {
        // One loader has compiled both modules, so both count fuel and this cannot fail.
        let _ = from.0.get_fuel().and_then(|fuel| to.0.set_fuel(fuel));
    }
}

impl Guest<'_> {
    /// The id of the process that this instance runs.
    pub(crate) fn process_id(&self) -> ProcessId {
        self.0.data().process.in_world.id()
    }

    /// Makes this fresh Wasm instance act as `process`, a child process that a test in another
    /// instance has started.
    pub(crate) fn become_child(&mut self, process: Process) {
        let state = self.0.data_mut();
        state.thread.id = ThreadId::main_of(process.id());
        // A child's main thread runs on a fiber, so its machine stack has yet to be found.
        let exempt = state.thread.stack_size;
        state.thread.stack_usage = StackUsage { exempt, ..StackUsage::default() };
        state.process.limiter.exempt(exempt.into());
        state.process.in_world = process;
    }

    /// Moves the state that all of a test's processes share into the Wasm instance of another
    /// process, runs a closure on that instance, and then moves the state back.
    pub(crate) fn lend_test<T>(
        &mut self,
        borrower: &mut Guest<'_>,
        body: impl FnOnce(&mut Guest<'_>) -> T,
    ) -> T {
        hand_over(self, borrower);
        let loan = Loan { lender: self, borrower };
        body(loan.borrower)
    }

    /// Moves the test's time-out later, so that work which was molerun's own does not count against
    /// the test.
    pub(crate) fn extend_deadline(&mut self, by: std::time::Duration) {
        let deadline = &mut self.0.data_mut().test.deadline;
        *deadline = deadline.and_then(|deadline| deadline.checked_add(by));
    }

    /// Whether the running thread acts as a child between `fork` and `exec`, and so must not let
    /// another thread run.
    pub(crate) fn is_forked(&self) -> bool {
        self.0.data().thread.is_forked
    }

    /// Runs a closure as the child of a `fork` would run: no other thread runs meanwhile, and
    /// afterwards guest memory and the stack pointer are put back as they were, however the closure
    /// has ended.
    pub(crate) fn with_forked_memory<T>(
        &mut self,
        body: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (top, size) = (self.stack_pointer().unwrap_or(0), self.bytes().len());
        let unused = (self.stack_range().start.0 as usize).div_ceil(PIECE)..top as usize / PIECE;
        let used = || (0..size / PIECE).filter(|index| !unused.contains(index));
        let place = |index: usize| index * PIECE..(index + 1) * PIECE;
        let saved: Vec<Option<Box<[u8]>>> = used()
            .map(|index| &self.bytes()[place(index)])
            .map(|piece| (piece != [0; PIECE]).then(|| piece.into()))
            .collect();
        let was_forked = std::mem::replace(&mut self.0.data_mut().thread.is_forked, true);
        let result = body(self);
        self.0.data_mut().thread.is_forked = was_forked;
        if let Some(memory) = self.0.data().process.memory {
            let bytes = memory.data_mut(&mut self.0);
            for (index, saved) in used().zip(&saved) {
                let (now, before) = (&mut bytes[place(index)], saved.as_deref());
                if now != before.unwrap_or(&[0; PIECE]) {
                    now.copy_from_slice(before.unwrap_or(&[0; PIECE]));
                }
            }
        }
        self.set_stack_pointer(top).and(result)
    }
}
