//! Tracks which descriptions each blocked system call depends on, so that the scheduler need not
//! retry a call whose answer cannot have changed.
//!
//! Alerting a waiter needlessly costs only a retry, while a missed alert leaves a thread asleep. So
//! a call that has named no description counts as depending on everything.

use std::collections::BTreeSet;

use crate::ids::DescriptionId;

/// The blocked system calls of a world. Each waiter is known by a number that the caller chooses.
#[derive(Default)]
pub struct Waiters {
    /// The descriptions whose state the current attempt at a system call depends on.
    dependencies: Vec<DescriptionId>,
    /// Whether the current attempt also depends on something that is not a description.
    depends_on_everything: bool,
    /// The descriptions whose flags or options the current attempt may have changed.
    touched: Vec<DescriptionId>,
    /// Each waiter, under every description that it depends on and that has not changed yet.
    registered: BTreeSet<(DescriptionId, u32)>,
    /// The waiters that have been alerted since the scheduler last asked.
    alerted: Vec<u32>,
}

/// A waiter's entries in [`Waiters`], which it must give back when it stops waiting.
#[must_use]
pub struct Registration {
    waiter: u32,
    dependencies: Vec<DescriptionId>,
}

impl Waiters {
    /// Starts to collect the dependencies of a new attempt at a system call.
    pub fn begin_attempt(&mut self) {
        self.alert_touched();
        self.dependencies.clear();
        self.depends_on_everything = false;
    }

    /// Registers the attempt that has just blocked. Returns `None` if its dependencies are not
    /// known, in which case the caller must retry it after any activity in the world.
    pub fn register(&mut self, waiter: u32) -> Option<Registration> {
        // An attempt that blocks has only read the flags and options.
        self.touched.clear();
        if self.depends_on_everything || self.dependencies.is_empty() {
            return None;
        }
        self.registered.extend(self.dependencies.iter().map(|&id| (id, waiter)));
        Some(Registration { waiter, dependencies: std::mem::take(&mut self.dependencies) })
    }

    /// Forgets a waiter that has been resumed.
    pub fn unregister(&mut self, Registration { waiter, dependencies }: Registration) {
        for &id in &dependencies {
            self.registered.remove(&(id, waiter));
        }
        // The next attempt reuses the allocation.
        self.dependencies = dependencies;
    }

    /// Notes that the answer to the current attempt depends on the state of description `id`.
    pub(crate) fn depend_on(&mut self, id: DescriptionId) {
        if self.dependencies.last() != Some(&id) {
            self.dependencies.push(id);
        }
    }

    /// Notes that the answer to the current attempt depends on more than the descriptions it names.
    pub(crate) fn depend_on_everything(&mut self) {
        self.depends_on_everything = true;
    }

    /// Notes that the current attempt may change the flags or options of description `id`.
    pub(crate) fn touch(&mut self, id: DescriptionId) {
        if !self.registered.is_empty() && self.touched.last() != Some(&id) {
            self.touched.push(id);
        }
    }

    /// Alerts the waiters that depend on description `id`.
    pub(crate) fn alert(&mut self, id: DescriptionId) {
        let entries = self.registered.range((id, 0)..).take_while(|&&(other, _)| other == id);
        let first_new = self.alerted.len();
        self.alerted.extend(entries.map(|&(_, waiter)| waiter));
        for &waiter in &self.alerted[first_new..] {
            self.registered.remove(&(id, waiter));
        }
    }

    /// Alerts every waiter. Each blocked call has the world's next timer as a deadline, so all must
    /// be retried when that timer changes.
    pub(crate) fn alert_all(&mut self) {
        self.depend_on_everything();
        self.alerted.extend(std::mem::take(&mut self.registered).iter().map(|&(_, waiter)| waiter));
    }

    /// Takes the waiters that have been alerted. A waiter may come more than once.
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
