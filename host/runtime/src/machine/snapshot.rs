//! Takes a snapshot of an instance and goes back to it, which costs far less than making a new
//! instance.
//!
//! Snapshots need a module that is instrumented for feedback, since such a module marks the pages
//! that it writes to. Going back makes a new world. Tables, further memories and the unused part of
//! the stack stay as they are, and memory does not shrink, so what a run from a snapshot finds must
//! be confirmed in a fresh instance.

use std::sync::Arc;

use molerun_rewriter::shadow::layout::feedback::{
    PAGE_BITS, RESTORE_GLOBALS, SAVE_GLOBALS, WRITTEN,
};
use wasmtime::{Extern, TypedFunc};

use super::components::Components;
use super::guest::Guest;
use super::state::State;
use crate::error::Error;
use crate::ids::Address;

/// The size of the pages in which writes to guest memory are tracked, so that restoring a snapshot
/// copies only those that changed.
const PAGE: usize = 1 << PAGE_BITS;
/// A store instruction that begins in one page can write this many bytes into the next page.
const OVERHANG: usize = 16;

/// The memory, globals and host-side feature state of one Wasm instance at one moment, to which that
/// instance can go back.
pub struct Snapshot {
    /// The guest address at which the snapshot's copy of memory begins. Below that address is only
    /// unused stack.
    start: usize,
    memory: Arc<[u8]>,
    restore_globals: TypedFunc<(), ()>,
    /// The states of optional runtime features that outlast restoring the snapshot: those of the
    /// test, of the process and of the thread.
    components: [Components; 3],
}

impl Snapshot {
    /// The snapshot's copy of guest memory, which snapshots of other instances can share.
    pub fn memory(&self) -> &Arc<[u8]> {
        &self.memory
    }

    /// The size of the guest's memory in bytes when the snapshot was taken.
    pub fn memory_size(&self) -> usize {
        self.start + self.memory.len()
    }
}

impl Guest<'_> {
    /// Takes a snapshot of this instance. `like` may be the memory of a snapshot that another
    /// instance took at the same point of its run, and is then shared and not copied.
    ///
    /// # Errors
    /// When the module has no feedback.
    pub fn snapshot(&mut self, like: Option<&Arc<[u8]>>) -> Result<Snapshot, Error> {
        let save = self.procedure(SAVE_GLOBALS)?;
        save.call(&mut self.0, ()).map_err(|error| self.explain(error))?;
        let top = self.stack_pointer().filter(|&top| self.module().symbols().has_stack_first(top));
        let start = (top.unwrap_or(0) as usize).min(self.bytes().len()) / PAGE * PAGE;
        let like = like.filter(|like| start + like.len() == self.bytes().len());
        let memory = like.map_or_else(|| self.bytes()[start..].into(), Arc::clone);
        let State { test, process, thread } = self.0.data();
        let components =
            [&test.components, &process.components, &thread.components].map(Components::restarted);
        Ok(Snapshot {
            start,
            memory,
            components,
            restore_globals: self.procedure(RESTORE_GLOBALS)?,
        })
    }

    /// Lowers the limit on memory, so that the guest's memory can grow by at most `bytes` from now
    /// on.
    pub fn limit_growth(&mut self, bytes: u64) {
        self.limiter().tighten(bytes);
    }

    /// Whether the limit on memory has refused the guest's latest request for more memory.
    pub fn was_refused_memory(&mut self) -> bool {
        self.limiter().refusal().is_some()
    }

    /// Goes back to a snapshot of this instance. No guest code and no other thread may be running.
    pub(crate) fn restore(&mut self, snapshot: &Snapshot) -> Result<(), Error> {
        self.renew_limits()?;
        snapshot.restore_globals.call(&mut self.0, ()).map_err(|error| self.explain(error))?;
        self.restore_memory(snapshot);
        self.0.data_mut().restart();
        let State { test, process, thread } = self.0.data_mut();
        [test.components, process.components, thread.components] =
            snapshot.components.each_ref().map(Components::restarted);
        Ok(())
    }

    fn restore_memory(&mut self, snapshot: &Snapshot) {
        let Some(memory) = self.0.data().process.memory else { return };
        let (mut page, pages) = (snapshot.start / PAGE, self.bytes().len() / PAGE);
        while let Some(marks) = self.feedback().get_mut(WRITTEN as usize..)
            && let Some(skipped) = memchr::memchr(1, &marks[page..pages])
        {
            page += skipped;
            marks[page] = 0;
            let rest = &mut memory.data_mut(&mut self.0)[page * PAGE..];
            let size = rest.len().min(PAGE + OVERHANG);
            let saved = snapshot.memory.get(page * PAGE - snapshot.start..).unwrap_or_default();
            let (kept, grown) = rest[..size].split_at_mut(saved.len().min(size));
            kept.copy_from_slice(&saved[..kept.len()]);
            grown.fill(0);
        }
    }

    /// The extra linear memory in which a module that is instrumented for the explorer's fuzzing
    /// keeps its counters. It is empty for any other module.
    pub fn feedback(&mut self) -> &mut [u8] {
        match self.0.data().process.shadow.filter(|shadow| shadow.has_feedback) {
            Some(shadow) => shadow.memory.data_mut(&mut self.0),
            None => &mut [],
        }
    }

    /// Marks the pages that the host has written to, as the guest does for its own writes, so that
    /// going back to a snapshot restores them.
    pub(super) fn mark_written(&mut self, address: Address, length: u32) {
        let [first, last] = [address.0, address.0.saturating_add(length)]
            .map(|address| (WRITTEN + (address >> PAGE_BITS)) as usize);
        self.feedback().get_mut(first..=last).unwrap_or_default().fill(1);
    }

    fn procedure(&mut self, name: &str) -> Result<TypedFunc<(), ()>, Error> {
        let found = self.export(name).and_then(Extern::into_func);
        let typed = found.and_then(|function| function.typed(&self.0).ok());
        typed.ok_or_else(|| Error::mismatch("the module has not been prepared for snapshots"))
    }
}
