//! Puts an instance back as it was, which costs far less than making another.
//!
//! It needs a module with feedback, which marks the pages that it writes to. The world is made anew.
//! Tables, further memories and the unused part of the stack stay as they are, and memory does not
//! shrink, so what such a run finds must be confirmed in a fresh instance.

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

const PAGE: usize = 1 << PAGE_BITS;
/// A store that begins in one page can reach this far into the next.
const OVERHANG: usize = 16;

/// A moment in the life of one instance.
pub struct Snapshot {
    /// Where `memory` begins. Below is the unused stack.
    start: usize,
    memory: Arc<[u8]>,
    restore_globals: TypedFunc<(), ()>,
    /// The test's, the process's and the thread's.
    components: [Components; 3],
}

impl Snapshot {
    /// Its copy of the memory.
    pub fn memory(&self) -> &Arc<[u8]> {
        &self.memory
    }

    /// How large the guest's memory was.
    pub fn memory_size(&self) -> usize {
        self.start + self.memory.len()
    }
}

impl Guest<'_> {
    /// Takes a snapshot. `like` is the memory of one from another instance that has come to the same
    /// moment, which is then shared.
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

    /// Refuses to let its memory grow by more than this from now on.
    pub fn limit_growth(&mut self, bytes: u64) {
        self.limiter().tighten(bytes);
    }

    /// Whether it was refused the memory that it last asked for.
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

    /// The shadow memory of a module with feedback; empty for any other.
    pub fn feedback(&mut self) -> &mut [u8] {
        match self.0.data().process.shadow.filter(|shadow| shadow.has_feedback) {
            Some(shadow) => shadow.memory.data_mut(&mut self.0),
            None => &mut [],
        }
    }

    /// Marks pages that the host has written to, as the guest marks its own.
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
