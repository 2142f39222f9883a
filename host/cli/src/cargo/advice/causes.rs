//! Tells from one of rustc's errors that it comes of building under molerun.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Cause {
    NoSdk,
    NeedsUnix,
    OtherSystem,
    Processor,
    Needs64Bits,
}

/// Each cause, with words that an error of its kind has all of.
const SIGNS: &[(Cause, &[&str])] = &[
    (Cause::NoSdk, &["unresolved import `moles`"]),
    (Cause::NoSdk, &["crate `moles`", "unlinked"]),
    (Cause::NoSdk, &["can't find crate for `moles`"]),
    (Cause::NeedsUnix, &["`unix` in `os`"]),
    (Cause::NeedsUnix, &["`linux` in `os`"]),
    (Cause::NeedsUnix, &["cannot find", "in crate `libc`"]),
    (Cause::OtherSystem, &["`windows` in `os`"]),
    (Cause::OtherSystem, &["`macos` in `os`"]),
    (Cause::Processor, &["inline assembly is", "this"]),
    (Cause::Processor, &["invalid register"]),
    (Cause::Processor, &["`x86_64` in `arch`"]),
    (Cause::Processor, &["`aarch64` in `arch`"]),
    (Cause::Processor, &["_feature_detected`"]),
    (Cause::Processor, &["macro cannot be used on the current target"]),
    (Cause::Needs64Bits, &["literal out of range for `usize`"]),
    (Cause::Needs64Bits, &["literal out of range for `isize`"]),
    (Cause::Needs64Bits, &["transmute", "`usize` (32 bits)", "(64 bits)"]),
    (Cause::Needs64Bits, &["transmute", "type: `*", "(32 bits)", "(64 bits)"]),
    (Cause::Needs64Bits, &["attempt to shift", "usize"]),
    (Cause::Needs64Bits, &["assertion failed", "size_of::<usize>()"]),
    (Cause::Needs64Bits, &["64-bit"]),
    (Cause::NeedsUnix, &["configured out", "unix"]),
    (Cause::NeedsUnix, &["configured out", "wasi"]),
];

/// The messages that name neither the `cfg` nor the type that they are about.
const TOLD_BY_SOURCE: [&str; 2] = ["configured out", "attempt to shift"];

/// `error` is a diagnostic in rustc's JSON.
pub fn of(error: &Json) -> Option<Cause> {
    let mut words = String::new();
    add_words(error, &mut words);
    let found = SIGNS.iter().find(|(_, signs)| signs.iter().all(|sign| words.contains(sign)));
    found.map(|&(cause, _)| cause)
}

/// The compiler's own words, and only seldom the source that it quotes.
fn add_words(diagnostic: &Json, words: &mut String) {
    let all = |key: &str| diagnostic[key].as_array().into_iter().flatten();
    let labels = all("spans").map(|span| &span["label"]);
    for text in labels.chain([&diagnostic["message"]]).filter_map(Json::as_str) {
        words.extend([text, "\n"]);
    }
    let message = diagnostic["message"].as_str().unwrap_or_default();
    if TOLD_BY_SOURCE.iter().any(|words| message.contains(words)) {
        let lines = all("spans").filter_map(|span| span["text"].as_array()).flatten();
        words.extend(lines.filter_map(|line| line["text"].as_str()));
    }
    all("children").for_each(|child| add_words(child, words));
}
