//! One row of the table of Linux's functions: how a guest reaches a function, and what handles it.

use molerun_rewriter::Signature;

use super::calls::{self, Selector};
use super::process::function as process;
use crate::abi::system_call::SystemCall;

/// The module from which a guest imports each C function that it does not define.
const C_LIBRARY: &str = "env";
/// The module of the functions that only `host/sysroot/libc` imports.
const INTERNAL: &str = "molerun_linux";

/// A function of the Linux platform.
#[derive(Clone, Copy)]
pub(crate) struct Row {
    /// The module that a guest imports the function from. None if only `syscall` reaches the function.
    module: Option<&'static str>,
    /// The function's number for `syscall`, as on i686. None if `syscall` does not reach the function.
    pub(super) number: Option<u32>,
    pub(super) handler: Handler,
}

/// The code that carries out a function's calls.
#[derive(Clone, Copy)]
pub(super) enum Handler {
    /// Answers from the world, and sees no guest memory. Traces record these calls.
    World(calls::Function),
    /// Chooses a `World` handler by one of the arguments, as `fcntl` does by its command.
    Selector(&'static Selector),
    /// Acts on the guest's threads, signals or children. A replay runs these calls again.
    Process(process::Function),
}

/// Makes a handler a row of the table. By default, a guest imports it as a C function of its name.
pub(super) trait IntoRow: Sized {
    fn into_row(self) -> Row;

    /// Lets a guest also call the function through `syscall`, with this number.
    fn number(self, number: u32) -> Row {
        Row { number: Some(number), ..self.into_row() }
    }

    /// Lets a guest call the function only through `syscall`, with this number.
    fn only_by_number(self, number: u32) -> Row {
        Row { module: None, ..self.number(number) }
    }

    /// Provides the function only to molerun's own part of the guest's C library.
    fn internal(self) -> Row {
        Row { module: Some(INTERNAL), ..self.into_row() }
    }
}

impl Row {
    fn new(handler: Handler) -> Row {
        Row { module: Some(C_LIBRARY), number: None, handler }
    }

    /// Returns the module and the name under which a guest imports the function, if it can.
    pub(super) fn import(&self) -> Option<(&'static str, &'static str)> {
        let name = match &self.handler {
            Handler::World(function) => function.name,
            Handler::Selector(selector) => selector.name,
            Handler::Process(function) => function.name,
        };
        Some((self.module?, name))
    }

    pub fn signature(&self) -> Signature {
        match &self.handler {
            Handler::World(function) => function.signature(),
            Handler::Selector(selector) => selector.signature(),
            Handler::Process(function) => function.signature(),
        }
    }

    /// Returns the handler that answers from the world. None if the function always acts on the process.
    pub fn world_handler(&'static self) -> Option<&'static dyn SystemCall> {
        match &self.handler {
            Handler::World(function) => Some(function),
            Handler::Selector(selector) => Some(*selector),
            Handler::Process(_) => None,
        }
    }

    /// Returns the row for callers with a 64-bit `time_t`, if they link the function under another name.
    pub(super) fn wide_twin(&self) -> Option<Row> {
        let Handler::World(function) = &self.handler else { return None };
        Some(Row { number: None, handler: Handler::World(function.wide_twin()?), ..*self })
    }
}

impl IntoRow for Row {
    fn into_row(self) -> Row {
        self
    }
}

impl IntoRow for calls::Function {
    fn into_row(self) -> Row {
        Row::new(Handler::World(self))
    }
}

impl IntoRow for &'static Selector {
    fn into_row(self) -> Row {
        Row::new(Handler::Selector(self))
    }
}

impl IntoRow for process::Function {
    fn into_row(self) -> Row {
        Row::new(Handler::Process(self))
    }
}
