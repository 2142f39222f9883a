//! The one error of this crate.

use std::fmt;
use std::sync::Arc;

use molerun_world::Ending;

use crate::frame::{Frame, Symbolize};

/// What went wrong in the host, or how the guest failed.
#[derive(Clone)]
pub struct Error(Box<Inner>);

#[derive(Clone)]
struct Inner {
    kind: ErrorKind,
    message: String,
    notes: Vec<String>,
    /// The guest's call stack, innermost first, as offsets in the original module's file, with the
    /// module that can turn them into frames.
    stack: Option<(Arc<dyn Symbolize>, Vec<u32>)>,
    thrown: Option<Thrown>,
    /// The signal that would have ended a native process in this way.
    signal: Option<u8>,
    /// Whether the limit that the guest went past was its time limit.
    is_timeout: bool,
    /// Whether the guest may have failed only because its platform lacks something, such as threads.
    blames_platform: bool,
}

/// An exception of the guest that has reached the host, and that the host can rethrow into the
/// guest's frames above it.
#[derive(Clone, Copy)]
pub(crate) enum Thrown {
    /// An exception of WebAssembly's own exception handling, which wasmtime's store holds.
    Native,
    /// An exception of the Linux platform, which the rewriter has lowered to a tag and a payload in
    /// globals.
    Lowered { tag: i32, payload: i32 },
}

/// The kind of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be read or written.
    Io,
    /// The bytes are not a module that molerun can run.
    InvalidModule,
    /// The module has no function with the name that was asked for.
    UnknownName,
    /// A mole's closure, a call from the host or a value does not fit the signature of the guest
    /// function that it is for.
    Mismatch,
    /// A mole cannot be relied on to intercept its function, or a call has bypassed it.
    Unmoleable,
    /// A trace file, the recording of a guest's calls, cannot be read.
    InvalidTrace,
    /// A replayed guest did something other than its trace says.
    Divergence,
    /// A Rust guest panicked.
    Panic,
    /// The guest trapped, or a mole returned [`Error::trap`].
    Trap,
    /// The guest went past a limit of its [`Settings`](crate::Settings), or ran out of stack.
    Limit,
    /// The guest exited, with this code.
    Exit(i32),
    /// An assumption that a parameterized test makes about its inputs does not hold for the inputs
    /// that it was given.
    Assumption,
    /// A saved case (inputs that the explorer has stored) no longer fits the code under test.
    Stale,
    /// A fake or an input is needed of a type that has no values, such as `!` or an empty enum.
    Uninhabited,
    /// molerun cannot read what it needs from the module. This says nothing about whether the guest's
    /// code is right.
    Unsupported,
    /// Every thread of the guest waits, and nothing can wake one.
    Deadlock,
}

impl Error {
    /// An error that a mole can return to make the guest trap.
    pub fn trap(message: impl Into<String>) -> Self {
        Error::new(ErrorKind::Trap, message)
    }

    /// The kind of this error, by which callers should tell errors apart.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// What went wrong, without the notes. For a panic, this is the panic's own message.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Hints that may explain the error, such as a system call that failed before it.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// Where the guest was, innermost frame first; empty if it was not running.
    pub fn backtrace(&self) -> Vec<Frame> {
        self.0.stack.as_ref().map_or_else(Vec::new, |(module, stack)| module.frames(stack))
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Error(Box::new(Inner {
            kind,
            message: message.into(),
            notes: Vec::new(),
            stack: None,
            thrown: None,
            signal: None,
            is_timeout: false,
            blames_platform: false,
        }))
    }

    /// The exit code if this error only says that the guest has exited, and otherwise the error
    /// itself.
    pub(crate) fn into_exit_code(self) -> Result<i32, Error> {
        if let ErrorKind::Exit(code) = self.kind() { Ok(code) } else { Err(self) }
    }

    /// An error that says that a saved case (inputs that the explorer has stored) no longer fits the
    /// code under test, and not that the code is wrong.
    pub(crate) fn stale(cause: &str) -> Self {
        Error::new(ErrorKind::Stale, format!("the case is stale: {cause}"))
    }

    pub(crate) fn exit(code: i32) -> Self {
        Error::new(ErrorKind::Exit(code), format!("exited with code {code}"))
    }

    /// A trap by which a process ends as it would on Linux, with this signal.
    pub(crate) fn killed(signal: u8, message: impl Into<String>) -> Self {
        let mut error = Error::trap(message);
        error.0.signal = Some(signal);
        error
    }

    pub(crate) fn is_kill(&self) -> bool {
        self.0.signal == Some(9)
    }

    /// The exit status of a child process that has ended with this error. None if the error fails the
    /// whole test, as a limit does.
    pub(crate) fn ending(&self) -> Option<Ending> {
        match self.kind() {
            ErrorKind::Exit(code) => Some(Ending::Exited(code as u8)),
            _ => self.0.signal.map(Ending::Killed),
        }
    }

    pub(crate) fn limit(message: String) -> Self {
        Error::new(ErrorKind::Limit, message)
    }

    /// The error of a guest that has gone past its time limit.
    pub(crate) fn timeout(message: String) -> Self {
        let mut error = Error::limit(message);
        error.0.is_timeout = true;
        error
    }

    pub(crate) fn is_timeout(&self) -> bool {
        self.kind() == ErrorKind::Limit && self.0.is_timeout
    }

    pub(crate) fn unmoleable(message: impl Into<String>) -> Self {
        Error::new(ErrorKind::Unmoleable, message)
    }

    pub(crate) fn mismatch(message: impl Into<String>) -> Self {
        Error::new(ErrorKind::Mismatch, message)
    }

    #[must_use]
    pub(crate) fn with_note(mut self, note: &str) -> Self {
        self.add_note(note);
        self
    }

    pub(crate) fn add_note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.0.notes.contains(&note) {
            self.0.notes.push(note);
        }
    }

    /// Adds a note to the error about something that the guest's platform lacks, such as threads on
    /// WASI, and marks that as possibly the failure's only cause.
    pub(crate) fn blame_platform(&mut self, note: impl Into<String>) {
        self.0.blames_platform = true;
        self.add_note(note);
    }

    pub(crate) fn blames_platform(&self) -> bool {
        self.0.blames_platform
    }

    /// Whether this error is an exception that is unwinding through the guest. The guest can still be
    /// called, and a mole or other handler that returns the error lets the unwinding go on.
    pub(crate) fn is_unwinding(&self) -> bool {
        self.0.thrown.is_some()
    }

    pub(crate) fn thrown(&self) -> Option<Thrown> {
        self.0.thrown
    }

    pub(crate) fn thrown_as(mut self, thrown: Thrown) -> Self {
        self.0.thrown = Some(thrown);
        self
    }

    /// Stops a guest's exception from unwinding further: returns the same failure as an error that
    /// nothing in the guest can catch.
    pub(crate) fn caught(mut self) -> Self {
        self.0.thrown = None;
        self
    }

    /// Puts `context` and a colon before the error's message.
    pub(crate) fn within(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// Replaces the error's kind and message, and keeps its backtrace and its notes.
    #[must_use]
    pub(crate) fn recast(mut self, kind: ErrorKind, message: impl Into<String>) -> Self {
        (self.0.kind, self.0.message) = (kind, message.into());
        self
    }

    pub(crate) fn stack(&self) -> &[u32] {
        self.0.stack.as_ref().map_or(&[], |(_, stack)| stack)
    }

    /// Records the guest's call stack, unless the error has one. The first record is made at the
    /// innermost call, and so is the most complete.
    pub(crate) fn locate(&mut self, stack: impl FnOnce() -> (Arc<dyn Symbolize>, Vec<u32>)) {
        self.0.stack.get_or_insert_with(stack);
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.kind() == ErrorKind::Panic {
            f.write_str("panicked: ")?;
        }
        f.write_str(self.message())?;
        self.notes().iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

/// Shows the guest's backtrace too, since this is what `unwrap` prints in a test.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}\n{}", self.kind(), Frame::show(&self.backtrace()))
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Error::new(ErrorKind::Io, error.to_string())
    }
}

impl From<molerun_rewriter::Error> for Error {
    fn from(error: molerun_rewriter::Error) -> Self {
        Error::new(ErrorKind::InvalidModule, error.to_string())
    }
}

impl From<molerun_values::Error> for Error {
    fn from(error: molerun_values::Error) -> Self {
        match error {
            molerun_values::Error::Stale(cause) => Error::stale(&cause),
            molerun_values::Error::Uninhabited(_) => {
                Error::new(ErrorKind::Uninhabited, error.to_string())
            }
            _ => Error::mismatch(error.to_string()),
        }
    }
}
