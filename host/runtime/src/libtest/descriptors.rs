//! Decodes libtest's `TestDescAndFn`. Its layout is not stable, so what is read here is checked
//! against the module's own `--list` before it is believed.

use std::cell::Cell;

use super::Test;
use crate::guest::Guest;

pub(super) const WORDS: usize = 19;

const STATIC_NAME: u32 = 0x8000_0001;
const STATIC_TEST: u32 = 0;
const STATIC_BENCH: u32 = 1;

/// Descriptors may share their texts, so a small memory can describe any amount of them.
const MAX_DECODED: usize = 256 << 20;

pub(super) struct Decoder<'a, 'g> {
    guest: &'a Guest<'g>,
    room: Cell<usize>,
}

impl<'a, 'g> Decoder<'a, 'g> {
    pub fn new(guest: &'a Guest<'g>) -> Self {
        Decoder { guest, room: MAX_DECODED.into() }
    }

    pub fn text(&self, address: u32, length: u32) -> Option<String> {
        self.spend(size_of::<String>().saturating_add(length as usize))?;
        self.guest.text(address, length).ok().map(str::to_owned)
    }

    fn spend(&self, bytes: usize) -> Option<()> {
        self.room.get().checked_sub(bytes).map(|left| self.room.set(left))
    }

    pub fn test(&self, address: u32) -> Option<Test> {
        self.spend(size_of::<Test>())?;
        let guest = self.guest;
        let [
            should_panic,
            expected,
            expected_length,
            name_kind,
            name,
            name_length,
            _,
            file,
            file_length,
            reason,
            reason_length,
            line,
            column,
            _,
            _,
            flags,
            function_kind,
            function,
            _,
        ] = guest.words::<WORDS>(address).ok()?;
        let text = |address, length| self.text(address, length);
        let ignored = flags & 0xff;
        if name_kind != STATIC_NAME
            || should_panic > 2
            || ignored > 1
            || function_kind > STATIC_BENCH
        {
            return None;
        }
        let signature = guest.module().symbols().signature(guest.function_at(function).ok()?);
        let is_test = function_kind == STATIC_TEST;
        if is_test && (signature.params.len(), signature.results.len()) != (1, 0) {
            return None;
        }
        Some(Test {
            name: text(name, name_length)?,
            ignored: ignored == 1,
            ignore_reason: if reason == 0 { None } else { Some(text(reason, reason_length)?) },
            should_panic: should_panic != 0,
            expected_panic: if should_panic == 2 {
                Some(text(expected, expected_length)?)
            } else {
                None
            },
            is_bench: !is_test,
            location: Some(format!("{}:{line}:{column}", text(file, file_length)?)),
            entry: is_test.then_some(function),
        })
    }
}
