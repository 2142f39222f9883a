//! Reading and writing C structs by a table of their layouts.
//!
//! The methods are inlined, so that a field's constant size turns each copy into one store.

use molerun_world::Errno;
use smallvec::SmallVec;

/// Whether the caller's `time_t` has 32 bits (`Narrow`) or 64 (`Wide`). The symbol under which a
/// function is linked tells which.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Width {
    Narrow,
    Wide,
}

/// A size or an offset in a C struct. It has one number, or two if it depends on the [`Width`] of
/// `time_t`.
#[derive(Clone, Copy)]
pub struct Bytes(pub &'static [usize]);

#[derive(Clone, Copy)]
pub struct Field {
    pub offset: Bytes,
    pub size: Bytes,
}

/// A C struct that is being built for a system call to write to guest memory. Fields that are not set
/// are zero.
pub struct Record {
    /// A time fits without an allocation, since programs read the clock in tight loops.
    bytes: SmallVec<[u8; 16]>,
    width: Width,
}

/// Declares the layouts of C structs. Each struct becomes a module, with its `SIZE` and a [`Field`]
/// constant for each field.
macro_rules! layouts {
    ($($name:ident $($size:literal)|+ { $($field:ident $($offset:literal + $bytes:literal)|+),* $(,)? })*) => {$(
        #[expect(non_upper_case_globals, reason = "the names are C's")]
        pub mod $name {
            use $crate::abi::linux::calls::layout::{Bytes, Field};
            pub const SIZE: Bytes = Bytes(&[$($size),+]);
            $(pub const $field: Field =
                Field { offset: Bytes(&[$($offset),+]), size: Bytes(&[$($bytes),+]) };)*
        }
    )*};
}

macro_rules! constants {
    ($($name:ident = $value:expr),* $(,)?) => {
        $(#[allow(non_upper_case_globals, reason = "the names are C's")] pub const $name: u32 = $value;)*
    };
}

impl Bytes {
    #[inline(always)]
    pub fn at(self, width: Width) -> usize {
        self.0[(width as usize).min(self.0.len() - 1)]
    }
}

impl Field {
    /// Reads this field from the bytes of a whole struct, and extends its sign.
    #[inline(always)]
    pub fn get(self, record: &[u8], width: Width) -> i64 {
        let (size, mut word) = (self.size.at(width), [0; 8]);
        word[8 - size..].copy_from_slice(&record[self.offset.at(width)..][..size]);
        i64::from_le_bytes(word) >> (64 - 8 * size)
    }

    /// Returns this field's byte offset in a C struct whose layout does not depend on the width of
    /// `time_t`.
    pub fn place(self) -> u64 {
        self.offset.at(Width::Narrow) as u64
    }
}

impl Record {
    #[inline(always)]
    pub fn new(size: Bytes, width: Width) -> Record {
        Record { bytes: SmallVec::from_elem(0, size.at(width)), width }
    }

    #[inline(always)]
    pub fn with(self, field: Field, value: impl Into<i128>) -> Record {
        let size = field.size.at(self.width);
        self.with_bytes(field, &value.into().to_le_bytes()[..size])
    }

    #[inline(always)]
    pub fn with_bytes(mut self, field: Field, bytes: &[u8]) -> Record {
        self.bytes[field.offset.at(self.width)..][..bytes.len()].copy_from_slice(bytes);
        self
    }

    /// Sets a `time_t` field to the whole seconds of a time. Fails with `EOVERFLOW` if the field is
    /// too narrow.
    #[inline(always)]
    pub fn with_seconds(self, field: Field, nanoseconds: i128) -> Result<Record, Errno> {
        let seconds = nanoseconds.div_euclid(SECOND.into());
        let record = self.with(field, seconds);
        let fits = i128::from(field.get(&record.bytes, record.width)) == seconds;
        if fits { Ok(record) } else { Err(Errno::Overflow) }
    }

    #[inline(always)]
    pub fn with_time(
        self,
        seconds: Field,
        rest: Field,
        nanoseconds: i128,
    ) -> Result<Record, Errno> {
        Ok(self
            .with_seconds(seconds, nanoseconds)?
            .with(rest, nanoseconds.rem_euclid(SECOND.into())))
    }
}

impl AsRef<[u8]> for Record {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// The nanoseconds in a second.
pub const SECOND: u64 = 1_000_000_000;
