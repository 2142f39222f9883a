//! A view of guest memory that checks every access, and logs accesses for a trace and for the
//! explorer.

use std::cell::RefCell;

/// One read or write of guest memory by the host, with the bytes that were read or written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Access {
    pub address: u32,
    pub bytes: Vec<u8>,
    pub is_write: bool,
}

pub(crate) type AccessLog = RefCell<Vec<Access>>;

/// Guest memory as a system call sees it. An access outside the memory gives `None`.
pub(crate) struct Memory<'a> {
    pub bytes: &'a mut [u8],
    /// Where the host's accesses to guest memory are logged for a trace (a recording for replay).
    /// `None` unless a trace is recording them.
    pub log: Option<&'a AccessLog>,
    /// Where the address and length of each host access to guest memory are logged, with whether it
    /// was a write, so that the explorer's taint tracking can account for them.
    pub touched: Option<&'a Touched>,
}

type Touched = RefCell<smallvec::SmallVec<[(u32, u32, bool); 4]>>;

impl Memory<'_> {
    pub fn get(&self, address: u64, length: u64) -> Option<&[u8]> {
        let bytes = slice(self.bytes, address, length)?;
        note(self.log, address, bytes, false);
        self.touched.iter().for_each(|touched| {
            touched.borrow_mut().push((address as u32, bytes.len() as u32, false))
        });
        Some(bytes)
    }

    pub fn put(&mut self, address: u64, bytes: &[u8]) -> Option<()> {
        let start = usize::try_from(address).ok()?;
        self.bytes.get_mut(start..)?.get_mut(..bytes.len())?.copy_from_slice(bytes);
        note(self.log, address, bytes, true);
        self.touched.iter().for_each(|touched| {
            touched.borrow_mut().push((address as u32, bytes.len() as u32, true))
        });
        Some(())
    }
}

pub(crate) fn slice(memory: &[u8], address: u64, length: u64) -> Option<&[u8]> {
    memory.get(usize::try_from(address).ok()?..)?.get(..usize::try_from(length).ok()?)
}

pub(crate) fn note(log: Option<&AccessLog>, address: u64, bytes: &[u8], is_write: bool) {
    if let Some(log) = log {
        log.borrow_mut().push(Access { address: address as u32, bytes: bytes.to_vec(), is_write });
    }
}
