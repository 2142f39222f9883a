//! Classifies a failure as a likely bug, or as a panic that the code raises on purpose.

use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind, Frame, Module};
use molerun_rewriter::names::without_generics;
use molerun_support::read_source;
use serde::{Deserialize, Serialize};

use crate::source::Declarations;
use crate::subject::Subject;

/// A saved case holds this many characters of the source line at which it fails.
const MAX_SOURCE_CHARS: usize = 200;

/// Why a case fails. The variants are ordered with the likeliest bugs first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    /// The run did not fail, but its result differs from the one that its saved case expects.
    Changed,
    /// An arithmetic operation overflowed.
    Overflow,
    /// The code divided by zero.
    Division,
    /// An index or a range is outside a slice, or splits a character of a string.
    Bounds,
    /// `unwrap` was called on `None` or `Err`.
    Unwrap,
    /// The code reached `unreachable!`.
    Unreachable,
    /// A test's own assertion, or a `debug_assert!`, does not hold.
    Assertion,
    /// The Wasm code trapped without a panic.
    Trap,
    /// Every thread waits, and nothing can wake any of them.
    Deadlock,
    /// The code exited the process.
    Exit,
    /// The run exceeded a limit, such as that on its time, its memory or its stack.
    Limit,
    /// A function that the explored code calls has panicked, so the explored code broke that function's
    /// contract.
    Callee,
    /// The explored function's own `panic!`, `assert!` or `expect` has fired.
    Deliberate,
    /// The run ended in a panic that the explored function's documentation announces.
    Documented,
}

impl Cause {
    /// The cause's name in saved cases, in reports and in the selectors of `molerun accept`.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Whether the code raises this kind of failure on purpose, so that it is unlikely to be a bug.
    pub fn is_on_purpose(self) -> bool {
        self >= Cause::Deliberate
    }
}

/// The cause and the place of a run's failure.
#[derive(Clone, Debug)]
pub struct Failure {
    /// The kind of failure.
    pub cause: Cause,
    /// The innermost frame outside the standard library. None for an exceeded limit, since the place
    /// where that happens is arbitrary.
    pub frame: Option<Frame>,
}

impl Failure {
    /// Classifies the error that ended a run of `subject`.
    pub fn of(module: &Module, subject: &Subject, error: &Error) -> Failure {
        let frames = error.backtrace();
        let start = frames.iter().position(|frame| !frame.is_library()).unwrap_or(frames.len());
        let (library, own) = frames.split_at(start);
        let cause = match error.kind() {
            ErrorKind::Limit => return Failure { cause: Cause::Limit, frame: None },
            ErrorKind::Deadlock => Cause::Deadlock,
            ErrorKind::Exit(_) => Cause::Exit,
            ErrorKind::Panic => {
                let cause = slip(error.message(), !library.is_empty())
                    .unwrap_or_else(|| raised(module, subject, library, own));
                let is_documented = documentation(module, subject)
                    .is_some_and(|documentation| announces(&documentation, cause));
                if is_documented { Cause::Documented } else { cause }
            }
            _ => Cause::Trap,
        };
        Failure { cause, frame: own.first().cloned() }
    }

    /// The failing line's text as a case saves it. None without debug information or source.
    pub fn source(&self) -> Option<String> {
        let frame = self.frame.as_ref()?;
        Some(identifying_text(&source_line(frame.file.as_deref()?, frame.line)?))
    }
}

/// The innermost frame of an error's backtrace that is outside the standard library and the SDK.
pub(crate) fn own_frame(error: &Error) -> Option<Frame> {
    error.backtrace().into_iter().find(|frame| !frame.is_library())
}

/// The part of a source line by which a case recognises the line after it has moved.
pub(crate) fn identifying_text(line: &str) -> String {
    line.trim().chars().take(MAX_SOURCE_CHARS).collect()
}

/// The text of a source file's line, counted from 1, without its indentation. None if the file cannot
/// be read.
pub fn source_line(file: &str, line: u32) -> Option<String> {
    Some(read_source(file)?.lines().nth((line as usize).checked_sub(1)?)?.trim().to_owned())
}

/// Recognises by its message a panic from one of the compiler's or the standard library's own checks. A
/// panic carries nothing else that tells which check failed. None for any other panic.
fn slip(message: &str, is_from_std: bool) -> Option<Cause> {
    let starts = |starts: &[&str]| starts.iter().any(|start| message.starts_with(start));
    let std_says = |words: &[&str]| is_from_std && words.iter().any(|word| message.contains(word));
    Some(if starts(&["called `Option::unwrap", "called `Result::unwrap"]) {
        Cause::Unwrap
    } else if starts(&["attempt to divide by zero", "attempt to calculate the remainder with a"]) {
        Cause::Division
    } else if starts(&["attempt to "]) && message.ends_with("overflow") {
        Cause::Overflow
    } else if starts(&["index out of bounds: the len is"])
        || std_says(&["out of range for", "index starts at", "byte index", "begin > end"])
        || std_says(&["begin <= end", "char boundary", "char_boundary", "index (is", "mid > len"])
    {
        Cause::Bounds
    } else if starts(&["internal error: entered unreachable code"]) {
        Cause::Unreachable
    } else if starts(&["overflow in ", "overflow when ", "capacity overflow"]) && is_from_std {
        Cause::Overflow
    } else {
        return None;
    })
}

/// Classifies an explicit panic, such as a `panic!` or an `expect`, by the function that raised it.
/// `library` are the backtrace's innermost frames, which are in the standard library, and `own` are
/// the frames that follow them.
fn raised(module: &Module, subject: &Subject, library: &[Frame], own: &[Frame]) -> Cause {
    let Some(frame) = own.first() else { return Cause::Callee };
    let is_expect = |frame: &Frame| {
        let name = without_generics(&frame.function);
        name.ends_with("::expect") || name.ends_with("::expect_err")
    };
    // Before the edition of 2021, `panic!` is a call of std's.
    let is_macro = |frame: &Frame| frame.function.starts_with("std::panic");
    if library.last().is_some_and(|called| !is_expect(called) && !is_macro(called)) {
        return Cause::Callee;
    }
    let line = frame.file.as_deref().and_then(|file| source_line(file, frame.line));
    if line.is_some_and(|line| line.contains("debug_assert")) {
        return Cause::Assertion;
    }
    let is_in = |frame: &Frame, function: &str| {
        let name = without_generics(&frame.function);
        name.strip_prefix(function).is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
    };
    let Some(function) = subject.function() else {
        // The function that a test calls takes the role of the explored function.
        let test = own.last().map(|frame| without_generics(&frame.function));
        let test = test.unwrap_or_default().replace(moles_abi::EXPLORE_PREFIX, "");
        let is_tests = |frame: &Frame| {
            is_in(frame, &test) || frame.function.contains(moles_abi::EXPLORE_PREFIX)
        };
        let called = own.iter().take_while(|frame| !is_tests(frame)).last();
        return match called {
            None => Cause::Assertion,
            Some(called) if is_in(frame, &without_generics(&called.function)) => Cause::Deliberate,
            Some(_) => Cause::Callee,
        };
    };
    match is_in(frame, &without_generics(&module.info().catalog().name(function))) {
        true => Cause::Deliberate,
        false => Cause::Callee,
    }
}

/// The doc comment of an explored function. None for a test or a program, or if the source cannot be
/// read.
fn documentation(module: &Module, subject: &Subject) -> Option<String> {
    let catalog = module.info().catalog();
    let source_fn = catalog.source_fn(subject.function()?)?;
    Some(Declarations::default().of(catalog, source_fn)?.documentation)
}

/// Whether a doc comment says that its function panics, in words that could cover a panic with this
/// cause.
fn announces(documentation: &str, cause: Cause) -> bool {
    let prose: String = documentation.split("```").step_by(2).collect::<String>().to_lowercase();
    let words: Vec<_> =
        prose.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let is_denied = |at: usize| {
        let denials = ["not", "never", "t", "no", "without", "cannot", "instead", "than"];
        words[at.saturating_sub(2)..at].iter().any(|word| denials.contains(word))
    };
    let panics = (0..words.len()).any(|at| words[at].starts_with("panic") && !is_denied(at));
    let mentions = |stems: &[&str]| stems.iter().any(|stem| prose.contains(stem));
    panics
        && match cause {
            Cause::Overflow => mentions(&["overflow", "underflow"]),
            Cause::Division => mentions(&["zero", " 0", "`0`"]),
            Cause::Bounds => mentions(&["bound", "range", "index", "empty", "length"]),
            Cause::Unreachable => false,
            _ => true,
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_compiler_and_std_make_slips() {
        for (message, is_from_std, cause) in [
            ("attempt to multiply with overflow", false, Some(Cause::Overflow)),
            ("overflow in Duration::new", true, Some(Cause::Overflow)),
            ("overflow in the tank", false, None),
            ("attempt to divide by zero", false, Some(Cause::Division)),
            ("index out of bounds: the len is 0 but the index is 0", false, Some(Cause::Bounds)),
            ("range end index 4 out of range for slice of length 3", true, Some(Cause::Bounds)),
            ("called `Option::unwrap()` on a `None` value", true, Some(Cause::Unwrap)),
            ("There is no general section", true, None),
        ] {
            assert_eq!(slip(message, is_from_std), cause, "{message}");
        }
    }

    #[test]
    fn documentation_announces_only_what_it_speaks_of() {
        let bounds = " Sets a bit.\n\n **Panics** if `bit` is out of bounds.";
        assert!(announces(bounds, Cause::Bounds) && announces(bounds, Cause::Deliberate));
        assert!(!announces(bounds, Cause::Overflow));
        for silent in [" It never panics.", " It doesn't panic.", " ```\n panic!()\n ```", ""] {
            assert!(!announces(silent, Cause::Deliberate), "{silent}");
        }
    }
}
