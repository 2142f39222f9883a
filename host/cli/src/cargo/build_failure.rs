//! Recognises the errors of a build that come from building under molerun, and not natively.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

/// A compiler's failure in one package.
#[derive(Serialize, Deserialize)]
pub struct BuildFailure {
    pub package: String,
    pub failure: Failure,
}

#[derive(Serialize, Deserialize)]
pub enum Failure {
    Rust {
        /// Why a crate has failed to compile under molerun. None if rustc's errors show no sign of a
        /// known cause.
        cause: Option<Cause>,
        /// Whether the crate that has failed to compile is from a registry or a git repository, and
        /// so not the user's to edit.
        is_published: bool,
    },
    /// The C compiler has failed. The build script may well go on, as when it only tries a flag.
    C { advice: String },
}

/// Why a crate that builds natively may not build under molerun.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Cause {
    NoSdk,
    NeedsUnix,
    OtherSystem,
    Processor,
    Needs64Bits,
}

/// The known reasons why a crate may not build under molerun, each with phrases that must all be in a
/// rustc error for that reason to apply.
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

/// Phrases of the rustc errors that name neither the `cfg` nor the type at fault. To diagnose one of
/// these errors, molerun also searches the source lines that the error quotes.
const TOLD_BY_SOURCE: [&str; 2] = ["configured out", "attempt to shift"];

/// Recognises, from an error in rustc's JSON format, why a crate does not build under molerun. None
/// if the error has no known cause.
pub fn cause_of(error: &Json) -> Option<Cause> {
    let mut words = String::new();
    add_words(error, &mut words);
    let found = SIGNS.iter().find(|(_, signs)| signs.iter().all(|sign| words.contains(sign)));
    found.map(|&(cause, _)| cause)
}

/// Appends a rustc diagnostic's messages and span labels to `words`, to be searched for known causes
/// of build failures. Quoted source lines are left out where possible, since they may say anything.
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
