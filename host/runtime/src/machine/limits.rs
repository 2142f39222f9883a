//! The limits on a test's memory and on the tables of its instances.

use molerun_support::show_size;

use crate::error::Error;

/// The most elements that all tables of one instance may have together.
pub(crate) const MAX_TABLE_ELEMENTS: usize = 1 << 20;
/// How many bytes each record that the host keeps of a guest's mole, fake or input counts against the
/// memory limit, besides its text.
const RECORD_SIZE: u64 = 256;

/// Limits the memory of all of a test's processes together, and the tables of each process. Growing
/// a memory past the limit fails as the guest expects it to, so that `try_reserve` works.
pub(crate) struct Limiter {
    max_memory: u64,
    /// The size in bytes of this guest process's linear memories, less the bytes that are exempt from
    /// the test's memory limit.
    memory: i64,
    /// The bytes of this process's stacks that its threads have used.
    stacks: i64,
    /// The bytes of linear memory and of thread stacks that the test's other processes count against
    /// its memory limit.
    others: i64,
    /// The bytes in the buffers of the test's pipes and sockets.
    buffers: i64,
    table_elements: usize,
    /// The bytes of the records that the host keeps of this process's moles, fakes and inputs.
    records: u64,
    /// Whether the guest was refused the memory that it last asked for.
    refused: bool,
}

impl Limiter {
    pub(super) fn new(max_memory: u64) -> Self {
        let (memory, stacks, others, buffers, table_elements, records, refused) =
            Default::default();
        Limiter { max_memory, memory, stacks, others, buffers, table_elements, records, refused }
    }

    /// Lets linear memory grow by `bytes` without counting them against the test's memory limit. This
    /// is for molerun's own data, and for stacks, which [`Limiter::count_stack`] counts as they are
    /// used.
    pub fn exempt(&mut self, bytes: u64) {
        self.memory -= bytes as i64;
    }

    /// Takes back `bytes` that [`Limiter::exempt`] excluded from the test's memory limit, for memory
    /// that could not be allocated after all.
    pub fn revoke_exemption(&mut self, bytes: u64) {
        self.memory += bytes as i64;
    }

    /// Counts `bytes` more of a thread's stack, and fails if that takes the test past its limit.
    pub(super) fn count_stack(&mut self, bytes: u64) -> Result<(), Error> {
        self.stacks += bytes as i64;
        if bytes == 0 { Ok(()) } else { self.check("the stacks of its threads") }
    }

    /// Stops counting `bytes` of a freed thread stack against the test's memory limit.
    pub(super) fn release_stack(&mut self, bytes: u64) {
        self.stacks -= bytes as i64;
        debug_assert!(self.stacks >= 0, "only what has been counted is released");
    }

    /// Notes that the test's pipes and sockets now hold `bytes`, and fails if they have grown past
    /// the test's limit.
    pub(super) fn count_buffers(&mut self, bytes: usize) -> Result<(), Error> {
        let has_grown = bytes as i64 > std::mem::replace(&mut self.buffers, bytes as i64);
        if has_grown { self.check("the buffers of its pipes and sockets") } else { Ok(()) }
    }

    /// Counts the memory that a new process starts with, and fails if that is past the test's limit.
    pub fn add_process(&mut self, new: &Limiter) -> Result<(), Error> {
        self.others += new.own();
        self.refused = !self.allows(0);
        self.refusal().map_or(Ok(()), |refusal| Err(Error::limit(refusal)))
    }

    /// Stops counting the memory of a process that has ended.
    pub fn remove_process(&mut self, ended: &Limiter) {
        self.others -= ended.own();
    }

    /// When another guest process starts to run, learns how much memory the rest of the test uses
    /// from `last`, the memory limiter of the process that ran last.
    pub(super) fn take_over_from(&mut self, last: &Limiter) {
        (self.others, self.buffers) = (last.own() + last.others - self.own(), last.buffers);
    }

    /// Resets the accounting of memory when the guest is restored from a snapshot. Only the sizes of
    /// the Wasm memories and tables are kept, since those cannot shrink.
    pub(super) fn restart(&mut self) {
        (self.stacks, self.others, self.buffers, self.records, self.refused) = Default::default();
    }

    /// Lowers the limit, so that the test's memory can grow by at most `growth` bytes from now on.
    pub(super) fn tighten(&mut self, growth: u64) {
        self.max_memory = self.max_memory.min(self.own().max(0) as u64 + growth);
    }

    /// Counts against the memory limit one record that the host keeps of a mole, a fake or an input
    /// until the Wasm instance ends. `text` is the number of bytes of text in the record.
    pub fn count_record(&mut self, text: usize) -> Result<(), Error> {
        self.records += RECORD_SIZE + text as u64;
        if self.records <= self.max_memory {
            return Ok(());
        }
        let limit = show_size(self.max_memory);
        Err(Error::limit(format!(
            "its moles, fakes and chosen values took more than {limit} (--max-memory)"
        )))
    }

    /// The message for a guest that was refused the memory that it last asked for. `None` if it was not.
    pub fn refusal(&self) -> Option<String> {
        self.refused.then(|| self.message())
    }

    fn message(&self) -> String {
        format!("it needed more than {} of memory (--max-memory)", show_size(self.max_memory))
    }

    /// Fails if the test is past its limit. `cause` names the kind of memory that has just grown.
    fn check(&self, cause: &str) -> Result<(), Error> {
        match self.allows(0) {
            true => Ok(()),
            false => Err(Error::limit(self.message()).with_note(&format!("that includes {cause}"))),
        }
    }

    fn own(&self) -> i64 {
        self.memory + self.stacks
    }

    fn allows(&self, growth: i64) -> bool {
        let total = (self.own() + self.others + self.buffers).saturating_add(growth);
        total < 0 || total as u64 <= self.max_memory
    }
}

impl wasmtime::ResourceLimiter for Limiter {
    fn memory_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        if maximum.is_some_and(|maximum| desired > maximum) {
            return Ok(false);
        }
        let growth = i64::try_from(desired.saturating_sub(current)).unwrap_or(i64::MAX);
        self.refused = !self.allows(growth);
        if !self.refused {
            self.memory = self.memory.saturating_add(growth);
        }
        Ok(!self.refused)
    }

    fn table_growing(
        &mut self,
        current: usize,
        desired: usize,
        maximum: Option<usize>,
    ) -> wasmtime::Result<bool> {
        if maximum.is_some_and(|maximum| desired > maximum) {
            return Ok(false);
        }
        let total = self.table_elements.saturating_add(desired.saturating_sub(current));
        if total <= MAX_TABLE_ELEMENTS {
            self.table_elements = total;
        }
        Ok(total <= MAX_TABLE_ELEMENTS)
    }
}

#[cfg(test)]
mod tests {
    use wasmtime::ResourceLimiter;

    use super::*;

    #[test]
    fn memory_stacks_buffers_and_children_share_one_limit() {
        let (mut parent, mut child) = (Limiter::new(100), Limiter::new(100));
        assert!(parent.memory_growing(0, 30, None).unwrap());
        assert!(child.memory_growing(0, 20, None).unwrap());
        parent.add_process(&child).unwrap();
        parent.count_buffers(25).unwrap();
        child.take_over_from(&parent);
        child.count_stack(25).unwrap();
        assert!(!child.memory_growing(20, 21, None).unwrap());
        parent.take_over_from(&child);
        assert!(parent.count_buffers(26).is_err() && parent.count_stack(1).is_err());
        parent.remove_process(&child);
        assert!(parent.memory_growing(30, 73, None).unwrap());
        assert!(!parent.memory_growing(73, 74, None).unwrap());
    }
}
