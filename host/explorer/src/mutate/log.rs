//! Logs the operands of a mutated run's comparisons, which the instrumented module passes to a hook.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use molerun_host::Error;
use molerun_host::tooling::guest::Guest;
use molerun_rewriter::shadow::layout::feedback::operands;
use molerun_rewriter::shadow::layout::{COMPARE, HOOKS};
use molerun_support::lock;
use wasmtime::{Caller, Extern, Func, Ref};

use super::hints::Hint;
use crate::expr::{Set, digest};

/// The most distinct comparisons whose operands the fuzzer logs for one run.
const MAX_LOGGED: usize = 1024;
/// The most bytes that are logged of each slice in a comparison.
const MAX_WORD: usize = 64;

#[derive(Default)]
pub struct Log {
    /// Whether the fuzzer logs the operands of this run's comparisons. The outcomes of comparisons
    /// with constant strings are noted in every run.
    pub is_on: bool,
    seen: Set<u64>,
    /// The run's distinct comparisons, in the order in which they were first made.
    pub comparisons: Vec<Hint>,
    /// A hash for each outcome of comparing a slice with a constant, such as a keyword. One function of
    /// the standard library compares all keywords, so its branch arms cannot tell them apart.
    pub keywords: Vec<u64>,
}

impl Log {
    pub fn restart(&mut self, is_on: bool) {
        self.is_on = is_on;
        self.seen.clear();
        self.comparisons.clear();
        self.keywords.clear();
    }

    fn is_new(&mut self, digest: u64) -> bool {
        self.seen.len() < 2 * MAX_LOGGED && self.seen.insert(digest)
    }

    fn note(&mut self, hint: Hint) {
        if self.comparisons.len() < MAX_LOGGED && self.is_new(digest(&hint)) {
            self.comparisons.push(hint);
        }
    }

    /// Logs for the fuzzer a comparison of two slices of Wasm memory, each given as `length << 32 |
    /// address`. `constants` are the addresses of the module's static data.
    fn note_slices(&mut self, memory: &[u8], constants: &Range<u32>, slices: [u64; 2]) {
        let bytes = |slice: u64| memory.get(slice as u32 as usize..)?.get(..(slice >> 32) as usize);
        let [Some(a), Some(b)] = slices.map(bytes) else { return };
        let keyword = match slices.map(|slice| constants.contains(&(slice as u32))) {
            [true, false] => Some((slices[0], a, b)),
            [false, true] => Some((slices[1], b, a)),
            _ => None,
        };
        if let Some((slice, keyword, other)) = keyword {
            let is_match =
                other.get(..keyword.len()).is_some_and(|start| start.eq_ignore_ascii_case(keyword));
            let outcome = digest((slice, is_match, is_match && other.len() == keyword.len()));
            if self.is_new(outcome) {
                self.keywords.push(outcome);
            }
        }
        if self.is_on && a != b {
            let [seen, wanted] = [a, b].map(|bytes| bytes[..bytes.len().min(MAX_WORD)].to_vec());
            self.note(Hint::Bytes { seen, wanted });
        }
    }
}

pub fn install(guest: &mut Guest<'_>, log: Arc<Mutex<Log>>) -> Result<(), Error> {
    let symbols = guest.module().symbols();
    let start = symbols.data_start.unwrap_or(0);
    let constants = start..start.saturating_add(symbols.data.len() as u32);
    let memory = guest.export(molerun_rewriter::abi::MEMORY).and_then(Extern::into_memory);
    let note = move |caller: Caller<'_, _>, kind: u32, a: u64, b: u64| {
        let (seen, wanted) = (a as i64, b as i64);
        match kind {
            _ if a == b => {}
            operands::I32 => lock(&log).note(Hint::Integer { seen, wanted, size: 4 }),
            operands::I64 => lock(&log).note(Hint::Integer { seen, wanted, size: 8 }),
            operands::FLOAT => lock(&log).note(Hint::Float { seen: a, wanted: b }),
            _ => {
                let memory = memory.map_or(&[][..], |memory| memory.data(&caller));
                lock(&log).note_slices(memory, &constants, [a, b]);
            }
        }
    };
    let hook = Ref::Func(Some(Func::wrap(&mut *guest, note)));
    let hooks = guest.export(HOOKS).and_then(Extern::into_table);
    let hooks = hooks.ok_or_else(|| Error::trap("the module has no feedback"))?;
    hooks.set(&mut *guest, COMPARE.into(), hook).map_err(|error| guest.explain(error))
}
