//! Decodes libtest's `TestDescAndFn`. Its layout is not stable, so what is read here is checked
//! against the module's own `--list` before it is believed.

use std::cell::Cell;

use crate::catalog::rust::layouts::Buffer;
use crate::catalog::rust::libtest::{DescriptorLayout, EnumLayout};
use crate::harness::suite::Test;
use crate::ids::Address;
use crate::machine::Guest;

/// The most bytes that are copied out of one module when its libtest records (`TestDescAndFn`) are
/// decoded. The records may share their strings, so without a limit a small guest memory could fill
/// the host's.
const MAX_DECODED: usize = 256 << 20;

pub(super) struct Decoder<'a, 'g> {
    guest: &'a Guest<'g>,
    layout: DescriptorLayout,
    /// How many more bytes may be copied out of guest memory while libtest's records of the tests are
    /// decoded.
    room: Cell<usize>,
}

impl<'a, 'g> Decoder<'a, 'g> {
    pub fn new(guest: &'a Guest<'g>) -> Self {
        let layout = DescriptorLayout::of(guest.module().debug());
        Decoder { guest, layout, room: MAX_DECODED.into() }
    }

    /// Decodes a `&[String]` of `count` elements at `address` in guest memory.
    pub fn strings(&self, address: u32, count: u32) -> Option<Vec<String>> {
        let string = |index: u32| {
            let words = self.guest.words(Address(element(address, index, Buffer::SIZE)?)).ok()?;
            let string = Buffer::from_words(words);
            self.text(string.address, string.length)
        };
        (0..count).map(string).collect()
    }

    /// Decodes a `&[&TestDescAndFn]`, up to the first test that does not decode.
    pub fn slice(&self, address: u32, count: u32) -> Vec<Test> {
        let test =
            |index| self.test(self.guest.words::<1>(Address(element(address, index, 4)?)).ok()?[0]);
        (0..count).map_while(test).collect()
    }

    /// Decodes the `Vec<TestDescAndFn>` at this address, up to the first test that does not decode.
    pub fn vector(&self, address: u32) -> Vec<Test> {
        let Ok(tests) = self.guest.words(Address(address)).map(Buffer::from_words) else {
            return Vec::new();
        };
        let test = |index| self.test(element(tests.address, index, self.layout.size)?);
        (0..tests.length).map_while(test).collect()
    }

    fn text(&self, address: u32, length: u32) -> Option<String> {
        self.spend(size_of::<String>().saturating_add(length as usize))?;
        self.guest.text(Address(address), length).ok().map(str::to_owned)
    }

    fn spend(&self, bytes: usize) -> Option<()> {
        self.room.get().checked_sub(bytes).map(|left| self.room.set(left))
    }

    fn test(&self, address: u32) -> Option<Test> {
        self.spend(size_of::<Test>())?;
        let (guest, layout) = (self.guest, &self.layout);
        let bytes = guest.read(Address(address), layout.size).ok()?;
        let text = |at: u32| self.text(word(bytes, at)?, word(bytes, at.checked_add(4)?)?);
        let ignored = *bytes.get(layout.ignore as usize).filter(|&&flag| flag <= 1)? == 1;
        let should_panic = variant(bytes, &layout.should_panic)?;
        let is_test = variant(bytes, &layout.function)? == 0;
        let function = word(bytes, layout.function.field)?;
        let signature = guest.module().symbols().signature(guest.function_at(function).ok()?);
        if is_test && (signature.params.len(), signature.results.len()) != (1, 0) {
            return None;
        }
        let text_if = |is_there: bool, at| if is_there { text(at).map(Some) } else { Some(None) };
        let (line, column) = (word(bytes, layout.line)?, word(bytes, layout.column)?);
        Some(Test {
            name: text(layout.name)?,
            ignored,
            ignore_reason: text_if(
                word(bytes, layout.ignore_message)? != 0,
                layout.ignore_message,
            )?,
            should_panic: should_panic != 0,
            expected_panic: text_if(should_panic == 2, layout.should_panic.field)?,
            is_bench: !is_test,
            location: Some(format!("{}:{line}:{column}", text(layout.source_file)?)),
            entry: is_test.then_some(function),
        })
    }
}

fn element(first: u32, index: u32, size: u32) -> Option<u32> {
    first.checked_add(index.checked_mul(size)?)
}

fn word(bytes: &[u8], at: u32) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at as usize..)?.first_chunk()?))
}

fn variant<const N: usize>(bytes: &[u8], choice: &EnumLayout<N>) -> Option<usize> {
    let tag = word(bytes, choice.tag)?;
    choice.variants.iter().position(|&value| value == tag)
}
