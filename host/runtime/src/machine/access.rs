//! Reading and writing the guest's memory, and making room in it.

use molerun_values::{Label, Scalar, Type};
use wasmtime::Val;

use super::guest::Guest;
use super::memory::{self, Access, Memory};
use crate::catalog::KnownFunction;
use crate::error::Error;
use crate::ids::Address;

/// The size of a page of linear memory.
const PAGE: u64 = 1 << 16;

#[expect(clippy::missing_errors_doc, reason = "each fails outside the guest's memory")]
impl Guest<'_> {
    /// The guest's whole linear memory. It is empty if the module has no memory.
    pub fn bytes(&self) -> &[u8] {
        self.0.data().process.memory.map_or(&[], |memory| memory.data(&self.0))
    }

    /// Lends `body` the guest's memory, and reports each access to the trace recorder and to the
    /// explorer.
    pub(crate) fn with_memory<T>(&mut self, body: impl FnOnce(&mut Memory<'_>) -> T) -> T {
        let (bytes, state) = match self.0.data().process.memory {
            Some(memory) => memory.data_and_store_mut(&mut self.0),
            None => (&mut [][..], self.0.data_mut()),
        };
        let touched = state.process.shadow.map(|_| std::cell::RefCell::default());
        let log = state.thread.accesses.as_ref();
        let result = body(&mut Memory { bytes, log, touched: touched.as_ref() });
        for (address, length, is_write) in
            touched.into_iter().flat_map(std::cell::RefCell::into_inner)
        {
            if is_write {
                self.mark_written(Address(address), length);
                self.set_label(Address(address), length, 0)
            } else {
                self.check_escape(Address(address), length)
            }
        }
        result
    }

    /// Reads `length` bytes of guest memory at `address`.
    pub fn read(&self, address: Address, length: u32) -> Result<&[u8], Error> {
        let bytes = memory::slice(self.bytes(), address.into(), length.into());
        let bytes = bytes.ok_or_else(|| out_of_bounds(address, length as usize))?;
        memory::note(self.0.data().thread.accesses.as_ref(), address.into(), bytes, false);
        Ok(bytes)
    }

    /// Reads `N` little-endian 32-bit words of guest memory at `address`.
    pub fn words<const N: usize>(&self, address: Address) -> Result<[u32; N], Error> {
        let words = self.read(address, 4 * N as u32)?.as_chunks().0;
        Ok(std::array::from_fn(|index| u32::from_le_bytes(words[index])))
    }

    /// Reads a UTF-8 string of `length` bytes from guest memory at `address`.
    pub fn text(&self, address: Address, length: u32) -> Result<&str, Error> {
        str::from_utf8(self.read(address, length)?)
            .map_err(|_| Error::trap(format!("the string at {address} is not UTF-8")))
    }

    /// Writes `bytes` to guest memory at `address`.
    pub fn write(&mut self, address: Address, bytes: &[u8]) -> Result<(), Error> {
        let stored = self.with_memory(|memory| memory.put(address.into(), bytes));
        stored.ok_or_else(|| out_of_bounds(address, bytes.len()))
    }

    /// Writes the bytes of an explorer's input to guest memory, and gives them a label (the taint tag
    /// by which the explorer follows that input).
    pub fn write_labelled(
        &mut self,
        address: Address,
        bytes: &[u8],
        label: Label,
    ) -> Result<(), Error> {
        self.write(address, bytes).map(|()| self.set_label(address, bytes.len() as u32, label))
    }

    /// Writes little-endian 32-bit `words` to guest memory at `address`.
    pub fn write_words(&mut self, address: Address, words: &[u32]) -> Result<(), Error> {
        self.write(address, &words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>())
    }

    /// Copies `size` bytes within guest memory, together with the taint tags by which the explorer
    /// ties those bytes to inputs.
    pub fn copy(&mut self, from: Address, to: Address, size: u32) -> Result<(), Error> {
        let bytes = self.read(from, size)?.to_vec();
        self.write(to, &bytes).map(|()| self.copy_labels(from, to, size))
    }

    /// Reads one scalar field of a value in guest memory, given the value's address and the field's
    /// offset and type, and widens it to the bits of the WebAssembly number that would pass it.
    pub fn load_piece(
        &self,
        address: Address,
        (offset, scalar): (u32, Scalar),
    ) -> Result<u64, Error> {
        let mut bytes = [0; 8];
        bytes[..scalar.size() as usize]
            .copy_from_slice(self.read(address + offset, scalar.size())?);
        let bits = u64::from_le_bytes(bytes);
        Ok(match scalar {
            Scalar::Signed(1 | 2) => u64::from(scalar.sign_extend(bits.into()) as u32),
            _ => bits,
        })
    }

    /// The bytes of the value of type `ty` at `address`. The slice is empty if the value is not
    /// wholly inside guest memory.
    pub fn bytes_of(&self, ty: &Type, address: Address) -> &[u8] {
        memory::slice(self.bytes(), address.into(), ty.size.into()).unwrap_or_default()
    }

    /// Allocates memory with the guest's allocator, so that the guest may free it. If the guest has
    /// no allocator, its memory grows by new pages instead.
    pub fn allocate(&mut self, size: u32, align: u32) -> Result<Address, Error> {
        let catalog = self.module().catalog();
        let address =
            match (catalog.known(KnownFunction::RustAlloc), catalog.known(KnownFunction::Malloc)) {
                (Some(alloc), _) => self.call_function(alloc, &[size.into(), align.into()])?[0],
                (None, Some(malloc)) => self.call_function(malloc, &[size.into()])?[0],
                (None, None) => {
                    let pages = u64::from(size).div_ceil(PAGE);
                    let grown = self
                        .0
                        .data()
                        .process
                        .memory
                        .and_then(|memory| memory.grow(&mut self.0, pages).ok());
                    grown.map_or(0, |before| before * PAGE)
                }
            };
        u32::try_from(address).ok().filter(|&address| address != 0).map(Address).ok_or_else(|| {
            Error::limit(format!("the guest has no room for {size} more bytes (--max-memory)"))
        })
    }

    /// Allocates and frees `size` bytes with the guest's allocator, so that the guest's memory need
    /// not grow soon.
    pub fn reserve_heap(&mut self, size: u32) -> Result<(), Error> {
        let known = |function| self.module().catalog().known(function);
        let both = known(KnownFunction::RustAlloc).zip(known(KnownFunction::RustDealloc));
        let Some((alloc, dealloc)) = both else { return Ok(()) };
        match self.call_function(alloc, &[size.into(), 1])?[0] {
            0 => Ok(()),
            address => self.call_function(dealloc, &[address, size.into(), 1]).map(drop),
        }
    }

    /// Grows the guest's memory to at least `pages` pages of 64 KiB.
    pub(crate) fn grow_to(&mut self, pages: u64) -> Result<(), Error> {
        let Some(memory) = self.0.data().process.memory else { return Ok(()) };
        let more = pages.saturating_sub(memory.size(&self.0));
        memory.grow(&mut self.0, more).map(drop).map_err(|error| self.explain(error))
    }

    /// Runs a closure with the address of some temporary bytes on the guest's stack, which calls into
    /// the guest leave alone. If the stack has too little room for the size asked for, the bytes are
    /// allocated on the heap and never freed.
    pub fn with_scratch<T>(
        &mut self,
        size: u32,
        body: impl FnOnce(&mut Self, Address) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let limit = self.0.data().thread.stack_limit;
        let has_room = |top: &u32| size < top.saturating_sub(limit) / 2;
        let Some(top) = self.stack_pointer().filter(has_room) else {
            let address = self.allocate(size.max(1), 16)?;
            return body(self, address);
        };
        let address = (top - size) & !15;
        self.set_stack_pointer(address)?;
        let result = body(self, Address(address));
        // After a trap the stack pointer is left as it is, since it shows whether the stack ran
        // out.
        if result.as_ref().err().is_none_or(Error::is_unwinding) {
            self.set_stack_pointer(top)?;
        }
        result
    }

    pub(crate) fn stack_pointer(&mut self) -> Option<u32> {
        Some(self.0.data().process.stack_pointer?.get(&mut self.0).i32()? as u32)
    }

    pub(super) fn set_stack_pointer(&mut self, top: u32) -> Result<(), Error> {
        let Some(pointer) = self.0.data().process.stack_pointer else { return Ok(()) };
        pointer.set(&mut self.0, Val::I32(top as i32)).map_err(|error| self.explain(error))
    }

    /// Starts to log the host's reads and writes of guest memory on this thread, for a trace.
    pub(crate) fn note_accesses(&mut self) {
        self.0.data_mut().thread.accesses = Some(Default::default());
    }

    /// Stops the log of the host's accesses to guest memory that [`Guest::note_accesses`] has
    /// started, and returns its entries.
    pub(crate) fn take_accesses(&mut self) -> Vec<Access> {
        self.0.data_mut().thread.accesses.take().unwrap_or_default().into_inner()
    }
}

fn out_of_bounds(address: Address, length: usize) -> Error {
    Error::trap(format!("{length} bytes at {address} are outside the guest's memory"))
}
