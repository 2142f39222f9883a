//! Access to the parts of the state that run a test's threads and processes.

use molerun_world::{ClockId, ProcessId, System};

use super::guest::Guest;
use super::scheduling::{HeldLocks, Scheduler, SpinDetector};
use super::state::{Preemption, Processes, Test};
use super::thread_context::StackBlock;
use crate::ids::ThreadId;

impl Guest<'_> {
    /// The scheduler, which holds the state of all of the test's threads.
    pub(crate) fn scheduler(&self) -> &Scheduler {
        &self.0.data().test.scheduler
    }

    pub(crate) fn scheduler_mut(&mut self) -> &mut Scheduler {
        &mut self.0.data_mut().test.scheduler
    }

    /// The thread scheduler, after it has been told the virtual time and what has happened to
    /// simulated files and sockets. Only then is its list of threads that may run next up to date.
    pub(crate) fn updated_scheduler(&mut self) -> &mut Scheduler {
        let Test { world, scheduler, .. } = &mut self.0.data_mut().test;
        scheduler.expire_deadlines(world.clock.peek(ClockId::Monotonic));
        scheduler.note_activity(world.activity());
        world.take_alerted_waiters().for_each(|waiter| scheduler.alert(ThreadId(waiter)));
        scheduler
    }

    /// Seeds the order of the test's threads from its seed and its name, unless that has been done.
    pub(crate) fn seed_scheduler(&mut self) {
        let Test { settings, scheduler, .. } = &mut self.0.data_mut().test;
        scheduler.seed_once(|| {
            let text = format!("{} {}", settings.world.seed, settings.world.name);
            let key = blake3::derive_key("molerun schedule", text.as_bytes());
            u64::from_le_bytes(key.as_chunks().0[0])
        });
    }

    pub(crate) fn spin_detector(&mut self) -> &mut SpinDetector {
        &mut self.0.data_mut().test.spin_detector
    }

    /// The test's child processes, and the closures that it has registered to run in place of
    /// programs.
    pub(crate) fn processes(&self) -> &Processes {
        &self.0.data().test.processes
    }

    pub(crate) fn processes_mut(&mut self) -> &mut Processes {
        &mut self.0.data_mut().test.processes
    }

    /// For a child process `id` that is played by a closure of the test, that process's view of the
    /// simulated system, ready for one attempt at an operation. `None` if the process has ended or
    /// runs a real program.
    pub(crate) fn stand_in_system(&mut self, id: ProcessId) -> Option<System<'_>> {
        let Test { world, processes, .. } = &mut self.0.data_mut().test;
        let process = processes.stand_in_process(id)?;
        world.waiters.begin_attempt();
        Some(System { world, process })
    }

    /// The stacks of this process's threads that have ended, which new threads reuse.
    pub(crate) fn spare_stacks(&mut self) -> &mut Vec<StackBlock> {
        &mut self.0.data_mut().process.spare_stacks
    }

    /// Sets whether this process's loops let other threads run, and returns the previous setting.
    pub(crate) fn replace_preemption(&mut self, preemption: Preemption) -> Preemption {
        std::mem::replace(&mut self.0.data_mut().process.preemption, preemption)
    }

    /// The locks by which the host lets only one of this process's threads at a time run a mole's
    /// closure.
    pub(crate) fn held_locks(&mut self) -> &mut HeldLocks {
        &mut self.0.data_mut().process.locks
    }

    /// Any thread of this guest process whose fiber (its suspendable call into the guest) has not
    /// ended, if there is such a thread.
    pub(crate) fn any_suspended_fiber(&self) -> Option<ThreadId> {
        self.0.data().process.fibers.any_suspended()
    }
}
