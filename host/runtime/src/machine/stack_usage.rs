//! Counts the stacks of threads against the limit on memory, as far as the threads have used them.
//!
//! A stack is large and mostly untouched, so counting its size would fail a test with a few hundred
//! shallow threads. Instead a thread is measured each time that it stops running. The measure does
//! not ask the operating system, whose answer would depend on the machine and on earlier tests.

use super::guest::Guest;
use super::machine_stack::current_address;
use super::thread_context::{StackBlock, ThreadContext};
use crate::error::Error;

/// The granularity, the host's usual page size, in which the used part of a thread's stack counts
/// against the memory limit.
const PAGE: u32 = 4 << 10;
/// Each thread's stack in linear memory counts as at least this deep against the memory limit, so
/// that most stacks never have to be scanned for their real depth.
const LEAST_DEPTH: u32 = 8 << 10;
/// At each thread switch, how many bytes beyond a stack's known depth are checked for data left by
/// frames that have returned.
const PROBE: usize = 1 << 10;
/// When measuring how deep a thread's stack has been, the scan for data left by returned frames ends
/// after this many bytes of zeros.
const MAX_GAP: u32 = 64 << 10;

impl Guest<'_> {
    /// Has the running guest thread note where its native stack starts, if it has not started yet, so
    /// that its use of that stack can be measured. wasmtime does not tell where a fiber's stack is,
    /// so this brings the next epoch tick forward, whose callback then runs in the fiber's first
    /// frame.
    pub(crate) fn prepare_to_measure_fiber(&mut self) {
        if self.0.data().thread.stack_usage.machine_top.is_none() {
            self.0.set_epoch_deadline(0);
        }
    }

    /// Counts what the running guest thread has used of its native stack against the test's memory
    /// limit. Only a thread on a fiber, and so not the test's main thread, may call this.
    pub(crate) fn count_machine_stack(&mut self) -> Result<(), Error> {
        let usage = &mut self.0.data_mut().thread.stack_usage;
        let Some(top) = usage.machine_top else { return Ok(()) };
        let depth = top.saturating_sub(current_address()).next_multiple_of(PAGE as usize);
        let growth = depth.saturating_sub(usage.machine_counted);
        usage.machine_counted += growth;
        self.limiter().count_stack(growth as u64)
    }

    /// Counts what the running guest thread has used of its stack in linear memory against the test's
    /// memory limit.
    pub(crate) fn count_linear_stack(&mut self) -> Result<(), Error> {
        let (stack, pointer) = (self.stack_range(), self.stack_pointer());
        let ThreadContext { stack_usage: usage, stack_size, .. } = &self.0.data().thread;
        let most = usage.exempt.min(*stack_size);
        let in_use = pointer.map_or(0, |pointer| stack.end.0.saturating_sub(pointer).min(most));
        let known = in_use.next_multiple_of(PAGE).max(LEAST_DEPTH).max(usage.counted);
        let exempt_part = self.bytes().get((stack.end.0 - most) as usize..stack.end.0 as usize);
        let depth = exempt_part.map_or(0, |bytes| written_depth(bytes, known));
        let growth = depth.saturating_sub(usage.counted);
        self.0.data_mut().thread.stack_usage.counted += growth;
        self.limiter().count_stack(growth.into())
    }

    /// Stops counting the native stack of a thread that has ended against the memory limit, and keeps
    /// its stack in linear memory for another thread. Linear memory cannot shrink, so the used part
    /// of that stack still counts.
    pub(crate) fn release_stacks(&mut self, ended: ThreadContext) {
        let usage = ended.stack_usage;
        self.limiter().release_stack(usage.machine_counted as u64);
        let spare = |range| StackBlock { range, exempt: usage.exempt, counted: usage.counted };
        self.spare_stacks().extend(ended.block.map(spare));
    }
}

/// How far below its top `stack` has been written to, given that it has been used to depth `known`.
/// Frames that have returned leave their bytes behind, and a part that was never used is all zeros.
fn written_depth(stack: &[u8], known: u32) -> u32 {
    let is_zero = |bytes: &[u8]| bytes == &[0; PAGE as usize][..bytes.len()];
    let mut depth = known.min(stack.len() as u32);
    let beyond = &stack[..stack.len() - depth as usize];
    if is_zero(&beyond[beyond.len().saturating_sub(PROBE)..]) {
        return depth;
    }
    let mut searched = depth;
    for page in beyond.rchunks(PAGE as usize) {
        searched += page.len() as u32;
        if !is_zero(page) {
            depth = searched;
        } else if searched - depth >= MAX_GAP {
            break;
        }
    }
    depth
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The depth found in a stack of 1 MiB that has a byte written at each of these depths.
    fn depth_of(written: &[u32], known: u32) -> u32 {
        let mut stack = vec![0; 1 << 20];
        written.iter().for_each(|&depth| stack[(1 << 20) - depth as usize] = 1);
        written_depth(&stack, known)
    }

    #[test]
    fn frames_that_have_returned_are_found_across_small_gaps() {
        assert_eq!(depth_of(&[100], 2 * PAGE), 2 * PAGE);
        assert_eq!(depth_of(&[2 * PAGE + 1], 2 * PAGE), 3 * PAGE);
        assert_eq!(depth_of(&[2 * PAGE + 1, 9 * PAGE, 200 * PAGE], 2 * PAGE), 9 * PAGE);
        assert_eq!(depth_of(&(1..=1 << 20).collect::<Vec<_>>(), PAGE), 1 << 20);
        assert_eq!(depth_of(&[], 2 << 20), 1 << 20);
    }
}
