//! libFuzzer's harness. Only the reported panic ends the search.

#![no_main]

use std::panic;

const TARGET: bugs::Target = bugs::chosen_target!();

libfuzzer_sys::fuzz_target!(
    init: panic::set_hook(Box::new(|panic| {
        if TARGET.place.raised(panic) {
            std::process::abort();
        }
    })),
    |input: &[u8]| drop(panic::catch_unwind(|| TARGET.entry.call(input)))
);
