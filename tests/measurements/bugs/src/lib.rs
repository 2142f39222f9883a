//! Panics that were reported in published crates, and the call that reaches each.

mod list;
mod replay;

use std::panic::PanicHookInfo;

pub use list::BUGS;

pub struct Bug {
    /// The crate's, as Cargo.toml has it.
    pub name: &'static str,
    /// The address of the report.
    pub report: &'static str,
    pub target: Target,
    /// An input that panics at the target's place.
    pub witness: &'static [u8],
}

/// All that a contender's harness knows of a bug.
#[derive(Clone, Copy)]
pub struct Target {
    pub entry: Entry,
    pub place: Place,
}

#[derive(Clone, Copy)]
pub enum Entry {
    Text(fn(&str)),
    Bytes(fn(&[u8])),
}

/// Where the reported panic is raised.
#[derive(Clone, Copy)]
pub enum Place {
    /// The end of a file's path, and a line.
    Line(&'static str, u32),
    /// A file of std, whose lines move between releases. Only one call in the crate can panic there.
    Std(&'static str),
}

/// The longest input that a contender may try, in bytes.
pub const MAX_LENGTH: usize = 128;

/// The bug that `BUG` named at compile time, so that a harness links neither the other entries nor a witness.
#[macro_export]
macro_rules! chosen_target {
    () => {
        match option_env!("BUG") {
            Some(name) => $crate::named(name).expect("BUG names no bug").target,
            None => $crate::BUGS[0].target,
        }
    };
}

pub const fn named(name: &str) -> Option<&'static Bug> {
    let mut rest = BUGS;
    while let [bug, others @ ..] = rest {
        if bug.name.eq_ignore_ascii_case(name) {
            return Some(bug);
        }
        rest = others;
    }
    None
}

impl Entry {
    /// Text is the part of the input that is valid, as cargo-fuzz makes a `&str`.
    #[inline]
    pub fn call(self, input: &[u8]) {
        match self {
            Entry::Text(entry) => entry(valid_prefix(input)),
            Entry::Bytes(entry) => entry(input),
        }
    }
}

fn valid_prefix(input: &[u8]) -> &str {
    str::from_utf8(input).unwrap_or_else(|error| valid_prefix(&input[..error.valid_up_to()]))
}

impl Place {
    pub fn raised(self, panic: &PanicHookInfo<'_>) -> bool {
        panic.location().is_some_and(|location| match self {
            Place::Line(file, line) => location.line() == line && location.file().ends_with(file),
            Place::Std(file) => location.file().ends_with(file),
        })
    }
}
