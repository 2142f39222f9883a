//! Tracks which descriptions each blocked system call depends on, so that the scheduler need not
//! retry a call whose answer cannot have changed.
//!
//! Alerting a waiter needlessly costs only a retry, while a missed alert leaves a thread asleep. So
//! a call that has named no description counts as depending on everything.

use std::collections::BTreeSet;

use crate::ids::DescriptionId;

/// Tracks what each blocked system call of a test depends on, so that it is retried only when its
/// answer may have changed. Each blocked call is known by a number that the caller chooses.
#[derive(Default)]
pub struct Waiters {
    /// The open file descriptions on whose state the current attempt at a system call depends.
    dependencies: Vec<DescriptionId>,
    /// Whether the current attempt at a system call depends on more than open file descriptions, so
    /// that if it blocks, it must be retried after any activity.
    depends_on_everything: bool,
    /// The open file descriptions whose flags or socket options the current attempt at a system call
    /// may have changed.
    touched: Vec<DescriptionId>,
    /// The number of each blocked system call, paired with every open file description that it
    /// depends on and that has not changed yet.
    registered: BTreeSet<(DescriptionId, u32)>,
    /// The numbers of the blocked system calls that have become worth retrying since the scheduler
    /// last asked.
    alerted: Vec<u32>,
}

/// The record of what one blocked system call depends on. It must be given back to [`Waiters`] when
/// the call stops waiting.
#[must_use]
pub struct Registration {
    waiter: u32,
    dependencies: Vec<DescriptionId>,
}

impl Waiters {
    /// Starts to collect the open file descriptions that a new attempt at a system call depends on.
    pub fn begin_attempt(&mut self) {
        self.alert_touched();
        self.dependencies.clear();
        self.depends_on_everything = false;
    }

    /// Registers the system call that has just blocked, under the number `waiter`. Returns `None` if
    /// it is not known what the call depends on, in which case the caller must retry it after any
    /// activity in the simulated machine.
    pub fn register(&mut self, waiter: u32) -> Option<Registration> {
        // An attempt that blocks has only read the flags and options.
        self.touched.clear();
        if self.depends_on_everything || self.dependencies.is_empty() {
            return None;
        }
        self.registered.extend(self.dependencies.iter().map(|&id| (id, waiter)));
        Some(Registration { waiter, dependencies: std::mem::take(&mut self.dependencies) })
    }

    /// Forgets what a blocked system call depended on, once its thread has been resumed.
    pub fn unregister(&mut self, Registration { waiter, dependencies }: Registration) {
        for &id in &dependencies {
            self.registered.remove(&(id, waiter));
        }
        // The next attempt reuses the allocation.
        self.dependencies = dependencies;
    }

    /// Notes that the result of the system call being tried depends on the state of the open file
    /// description `id`.
    pub(crate) fn depend_on(&mut self, id: DescriptionId) {
        if self.dependencies.last() != Some(&id) {
            self.dependencies.push(id);
        }
    }

    /// Notes that the result of the system call being tried depends on more than specific open file
    /// descriptions. If it blocks, it is retried after any activity.
    pub(crate) fn depend_on_everything(&mut self) {
        self.depends_on_everything = true;
    }

    /// Notes that the system call being tried may change the flags or options of the open file
    /// description `id`, so that calls blocked on it are retried.
    pub(crate) fn touch(&mut self, id: DescriptionId) {
        if !self.registered.is_empty() && self.touched.last() != Some(&id) {
            self.touched.push(id);
        }
    }

    /// Marks for a retry the blocked system calls that depend on the open file description `id`.
    pub(crate) fn alert(&mut self, id: DescriptionId) {
        let entries = self.registered.range((id, 0)..).take_while(|&&(other, _)| other == id);
        let first_new = self.alerted.len();
        self.alerted.extend(entries.map(|&(_, waiter)| waiter));
        for &waiter in &self.alerted[first_new..] {
            self.registered.remove(&(id, waiter));
        }
    }

    /// Marks every blocked system call for a retry. Each has the simulated machine's next timer as a
    /// deadline, so all must be retried when that timer changes.
    pub(crate) fn alert_all(&mut self) {
        self.depend_on_everything();
        self.alerted.extend(std::mem::take(&mut self.registered).iter().map(|&(_, waiter)| waiter));
    }

    /// Takes the numbers of the blocked system calls that have been marked for a retry. A number may
    /// come more than once.
    pub(crate) fn take_alerted(&mut self) -> impl Iterator<Item = u32> {
        self.alert_touched();
        self.alerted.drain(..)
    }

    fn alert_touched(&mut self) {
        while let Some(id) = self.touched.pop() {
            self.alert(id);
        }
    }
}
