//! Switches threads and passes exceptions on, through the globals that the rewriter adds for both.

use std::ops::Range;

use wasmtime::{Global, ThrownException, Val};

use super::code::ThreadGlobal;
use super::components::{Component, Restart, Scope};
use super::guest::Guest;
use super::thread_context::ThreadContext;
use crate::error::{Error, Thrown};
use crate::ids::{Address, ThreadId};

/// The latest exception that any thread of a process has thrown. `None` if no thread has thrown
/// any.
#[derive(Default)]
struct LastException(Option<Error>);

impl Component for LastException {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

impl Guest<'_> {
    /// The id of the thread that is running on this instance.
    pub(crate) fn thread_id(&self) -> ThreadId {
        self.0.data().thread.id
    }

    /// The addresses of the running thread's stack in linear memory.
    pub(crate) fn stack_range(&self) -> Range<Address> {
        self.0.data().thread.stack_range()
    }

    /// Switches the Wasm instance to another guest thread by loading that thread's stack pointer and
    /// other state from `next`. Returns the state of the thread that was loaded before.
    pub(crate) fn switch_thread(&mut self, next: ThreadContext) -> Result<ThreadContext, Error> {
        let saved_stack_pointer = self.stack_pointer().ok_or_else(not_threaded)?;
        let saved_tls_base = self.get(ThreadGlobal::TlsBase)? as u32;
        self.set_stack_pointer(next.saved_stack_pointer)?;
        self.set(ThreadGlobal::TlsBase, Val::I32(next.saved_tls_base as i32))?;
        self.set(ThreadGlobal::StackLimit, Val::I32(next.stack_limit as i32))?;
        let previous = std::mem::replace(&mut self.0.data_mut().thread, next);
        Ok(ThreadContext { saved_stack_pointer, saved_tls_base, ..previous })
    }

    /// Has the guest call the host, which may then switch threads, after this many more iterations of
    /// its loops.
    pub(crate) fn set_budget(&mut self, iterations: u32) -> Result<(), Error> {
        self.set(ThreadGlobal::Budget, Val::I64(iterations.into()))
    }

    /// Sets the C library's `errno` for the running thread.
    pub(crate) fn set_errno(&mut self, code: u16) -> Result<(), Error> {
        let address = match self.0.data().thread.errno {
            Some(address) => address,
            None => self.call_export("__errno_location", &[]).map(Address::of)?,
        };
        self.0.data_mut().thread.errno = Some(address);
        self.write(address, &u32::from(code).to_le_bytes())
    }

    /// Records that the guest's exception with `payload` stands for `error`, for when that
    /// exception reaches the host.
    pub(crate) fn describe_exception(&mut self, payload: Address, error: Error) {
        self.state::<LastException>().0 = Some(error.clone());
        self.0.data_mut().thread.exceptions.insert(payload, error);
    }

    /// The latest exception that this process has thrown, even if the guest has caught it. `None`
    /// if the process has thrown none.
    pub(crate) fn last_exception(&self) -> Option<Error> {
        self.peek::<LastException>()?.0.clone()
    }

    /// Fails if the guest call that has just returned was left by an exception. The exception moves
    /// from the guest's globals into the error, so that the guest can be called again.
    pub(crate) fn catch_exception(&mut self) -> Result<(), Error> {
        let Some(global) = self.thread_global(ThreadGlobal::ExceptionTag) else { return Ok(()) };
        let tag = global.get(&mut self.0).i32().unwrap_or_default();
        if tag == 0 {
            return Ok(());
        }
        self.set(ThreadGlobal::ExceptionTag, Val::I32(0))?;
        let payload = self.get(ThreadGlobal::ExceptionPayload)?;
        let known = self.0.data().thread.exceptions.get(&Address(payload as u32)).cloned();
        let error = known.unwrap_or_else(|| Error::trap("it threw an exception"));
        Err(error.thrown_as(Thrown::Lowered { tag, payload }))
    }

    /// Converts `error` into what a host function returns to wasmtime. An exception of the Linux
    /// platform is thrown again in the guest. This then returns `Ok`, and the host function must
    /// still give its results.
    pub(crate) fn propagate(&mut self, error: Error) -> wasmtime::Result<()> {
        match error.thrown() {
            Some(Thrown::Lowered { tag, payload }) => {
                self.set(ThreadGlobal::ExceptionPayload, Val::I32(payload))?;
                Ok(self.set(ThreadGlobal::ExceptionTag, Val::I32(tag))?)
            }
            Some(Thrown::Native) if self.0.has_pending_exception() => Err(ThrownException.into()),
            _ => Err(self.trap_with(error.caught())),
        }
    }

    fn thread_global(&self, which: ThreadGlobal) -> Option<Global> {
        self.0.data().process.thread_globals[which as usize]
    }

    fn get(&mut self, which: ThreadGlobal) -> Result<i32, Error> {
        let value = self.thread_global(which).and_then(|global| global.get(&mut self.0).i32());
        value.ok_or_else(not_threaded)
    }

    fn set(&mut self, which: ThreadGlobal, value: Val) -> Result<(), Error> {
        let global = self.thread_global(which).ok_or_else(not_threaded)?;
        global.set(&mut self.0, value).map_err(|error| self.explain(error))
    }
}

fn not_threaded() -> Error {
    Error::trap("its module was not built for threads")
}
