//! One row of the table of Linux's functions: how a guest reaches a function, and what handles it.

use molerun_rewriter::Signature;

use super::calls::{self, Selector};
use super::process::function as process;
use crate::abi::system_call::SystemCall;

/// The WebAssembly import module from which a guest imports each C function that it does not define.
const C_LIBRARY: &str = "env";
/// The WebAssembly import module of the host functions that only molerun's own C library
/// (`host/sysroot/libc`) calls.
const INTERNAL: &str = "molerun_linux";

/// Makes a `Vec<Row>` of anything that implements [`IntoRow`].
macro_rules! rows {
    ($($row:expr),* $(,)?) => { vec![$($row.into_row()),*] };
}
pub(super) use rows;

/// One entry in the table of Linux C library functions that the host provides: how a guest reaches
/// the function, and what implements it.
#[derive(Clone, Copy)]
pub(crate) struct Row {
    /// The WebAssembly import module of a C library function. None if the function can only be
    /// reached by number, through `syscall`.
    module: Option<&'static str>,
    /// The Linux system call number, as on i686, under which `syscall` reaches a C library function.
    /// None if it has no number.
    pub(super) number: Option<u32>,
    pub(super) handler: Handler,
}

/// The host's implementation of a function of Linux's C library.
#[derive(Clone, Copy)]
pub(super) enum Handler {
    /// A C function that is carried out on the simulated machine, without direct access to guest
    /// memory. Its calls can be recorded and replayed.
    World(calls::Function),
    /// A variadic C function that chooses its implementation by one of its arguments, as `fcntl` does
    /// by its command.
    Selector(&'static Selector),
    /// A C function that acts on the guest's threads, signals or child processes. Replaying a
    /// recorded run carries out its calls again.
    Process(process::Function),
}

/// Turns the implementation of a C library function into an entry of the table of Linux functions. By
/// default, a guest imports the function under its own name.
pub(super) trait IntoRow: Sized {
    fn into_row(self) -> Row;

    /// Lets a guest also reach this C library function through `syscall`, with the system call number
    /// `number`.
    fn number(self, number: u32) -> Row {
        Row { number: Some(number), ..self.into_row() }
    }

    /// Lets a guest reach this function only through `syscall`, with the system call number `number`,
    /// and not as an import.
    fn only_by_number(self, number: u32) -> Row {
        Row { module: None, ..self.number(number) }
    }

    /// Provides this host function only to molerun's own part of the guest's C library, through a
    /// separate import module.
    fn internal(self) -> Row {
        Row { module: Some(INTERNAL), ..self.into_row() }
    }
}

impl Row {
    fn new(handler: Handler) -> Row {
        Row { module: Some(C_LIBRARY), number: None, handler }
    }

    /// Returns the WebAssembly import module and name of this C library function. None if only
    /// `syscall` reaches it.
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

    /// Returns the implementation that carries out this C function on the simulated machine. None if
    /// the function always acts on the guest's own threads, signals or child processes.
    pub fn world_handler(&'static self) -> Option<&'static dyn SystemCall> {
        match &self.handler {
            Handler::World(function) => Some(function),
            Handler::Selector(selector) => Some(*selector),
            Handler::Process(_) => None,
        }
    }

    /// Returns the table entry of this C function's variant for a 64-bit `time_t`, if callers link
    /// that variant under another name.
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
