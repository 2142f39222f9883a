//! Turns a trap into an [`Error`] that says what happened and why.

use molerun_rewriter::abi;
use molerun_support::show_size;
use molerun_world::Stream;
use wasmtime::{ThrownException, Trap, WasmBacktrace};

use super::components::{Component, Restart, Scope};
use super::guest::Guest;
use super::{absent, machine_stack};
use crate::error::{Error, ErrorKind, Thrown};
use crate::ids::ThreadId;

/// A memory fault while the stack pointer is this close to zero counts as a stack overflow.
const STACK_MARGIN: u32 = 1 << 16;

/// wasmtime's backtrace of the latest error that [`Guest::explain`] has converted, which
/// [`Guest::trap_with`] reuses.
#[derive(Default)]
struct SpentBacktrace(Option<WasmBacktrace>);

impl Component for SpentBacktrace {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

impl Guest<'_> {
    /// Converts wasmtime's error for a failed call into the guest to molerun's error, with its
    /// cause and the guest's backtrace.
    pub fn explain(&mut self, error: wasmtime::Error) -> Error {
        let mut explained = match (error.downcast_ref::<Error>(), error.downcast_ref::<Trap>()) {
            (Some(ours), _) => ours.clone(),
            (None, Some(Trap::MemoryOutOfBounds)) if let Some(it) = self.explain_fault(&error) => {
                it
            }
            (None, Some(&trap)) => self.explain_trap(trap),
            (None, None) if error.is::<ThrownException>() => {
                Error::trap("it threw an exception that nothing caught").thrown_as(Thrown::Native)
            }
            (None, None) => Error::trap(error.root_cause().to_string()),
        };
        if let Ok(backtrace) = error.downcast::<WasmBacktrace>() {
            explained.locate(|| (self.module().clone() as _, self.offsets(&backtrace)));
            self.state::<SpentBacktrace>().0 = Some(backtrace);
        }
        explained
    }

    /// Wraps `error` as the wasmtime error with which a host function makes the guest trap.
    ///
    /// wasmtime walks the whole stack for any error that carries no backtrace of its own type. An
    /// error that leaves many nested calls from the host would have that done at each of them, in
    /// quadratic time that no time-out can interrupt. So an error that already has its guest stack is
    /// given an old wasmtime backtrace, whose frames [`Guest::explain`] then ignores.
    pub(super) fn trap_with(&mut self, error: Error) -> wasmtime::Error {
        match self.state::<SpentBacktrace>().0.take_if(|_| !error.stack().is_empty()) {
            Some(spent) => wasmtime::Error::from(error).context(spent),
            None => error.into(),
        }
    }

    /// Makes the guest panic with `message`, and returns the resulting error. On Linux this is a
    /// real panic, which unwinds. On WASI the message is only printed to standard error.
    pub(crate) fn panic(&mut self, message: &str) -> Error {
        if self.is_linux() {
            let raised = self.with_scratch(message.len() as u32, |guest, text| {
                guest.write(text, message.as_bytes())?;
                guest.call_export("molerun_panic", &[text.into(), message.len() as u64])
            });
            return raised.err().unwrap_or_else(|| Error::new(ErrorKind::Panic, message));
        }
        let _ = self.world().console.write(Stream::Stderr, format!("{message}\n").as_bytes());
        Error::new(ErrorKind::Panic, message)
    }

    /// The backtrace of the running thread, as file offsets in the original module, innermost frame
    /// first.
    pub fn stack(&self) -> Vec<u32> {
        self.offsets(&WasmBacktrace::capture(&self.0))
    }

    fn offsets(&self, backtrace: &WasmBacktrace) -> Vec<u32> {
        let map = self.code().offsets();
        let frames = backtrace.frames().iter();
        let offsets =
            frames.filter_map(|frame| frame.module_offset()).flat_map(|at| map.frames(at as u32));
        // Beneath the frames of a thread on a fiber are the frames of the main thread, which has
        // resumed it.
        let symbols = self.module().symbols();
        let entry = (self.thread_id() != ThreadId::MAIN)
            .then(|| symbols.exported_function(abi::threads::ENTRY))
            .flatten();
        offsets
            .take_while(|&offset| entry.is_none() || symbols.function_at(offset) != entry)
            .collect()
    }

    fn explain_fault(&mut self, error: &wasmtime::Error) -> Option<Error> {
        // A stack pointer that has wrapped around is among the addresses of absent variables.
        if !self.is_linux() || self.is_main_stack_exhausted() {
            return None;
        }
        let backtrace = error.downcast_ref::<WasmBacktrace>()?;
        let instruction = *self.offsets(backtrace).first()?;
        absent::explain(self, error, instruction)
    }

    /// Whether the main thread has overflowed its stack. That stack comes first in memory, so its
    /// pointer then wraps past address zero.
    fn is_main_stack_exhausted(&mut self) -> bool {
        let memory_size = self.bytes().len();
        self.stack_pointer().is_some_and(|top| top < STACK_MARGIN || top as usize > memory_size)
    }

    fn explain_trap(&mut self, trap: Trap) -> Error {
        match trap {
            Trap::StackOverflow => machine_stack::overflow(),
            Trap::MemoryOutOfBounds if self.is_main_stack_exhausted() => {
                let size = show_size(self.0.data().thread.stack_size.into());
                Error::limit(format!(
                    "stack overflow: it used up its stack of {size} (link with `-z stack-size` for more)"
                ))
            }
            Trap::UnreachableCodeReached | Trap::MemoryOutOfBounds
                if self.stack_pointer().is_some_and(|top| top < self.stack_range().start.0) =>
            {
                let size = show_size((self.0.data().thread.stack_size >> 12 << 12).into());
                Error::limit(format!("stack overflow: a thread used up its stack of {size}"))
            }
            Trap::UnreachableCodeReached if self.catch_exception().is_err() => {
                Error::killed(6, "aborted: panic in a destructor during cleanup")
            }
            Trap::OutOfFuel => {
                let fuel = self.settings().fuel.unwrap_or_default();
                Error::limit(format!("ran out of fuel after {fuel} units (--fuel)"))
            }
            Trap::UnreachableCodeReached if let Some(refusal) = self.limiter().refusal() => {
                Error::limit(refusal)
            }
            Trap::UnreachableCodeReached => {
                Error::trap("aborted: it reached an `unreachable` instruction")
            }
            other => Error::trap(other.to_string()),
        }
    }
}
