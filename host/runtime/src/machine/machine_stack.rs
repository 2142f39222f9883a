//! The size of the machine stack on which guest code runs, and the check that keeps a guest inside it.
//!
//! wasmtime traps when guest code has used `max_wasm_stack` bytes below the point where the host
//! called it. On a fiber it starts that count afresh each time the host calls back into the guest,
//! as it does for a mole or a signal handler. Unchecked, nested calls would run off the end of the
//! fiber, which aborts the whole process. So a fiber's stack has three parts of `max_wasm_stack`
//! bytes each:
//!
//! 1. the guest's frames above the thread's outermost call from the host, which wasmtime limits;
//! 2. the frames between that call and the innermost one, which [`Guest::with_stack_check`] limits;
//! 3. the guest's frames below the innermost call, which wasmtime limits again.

use super::guest::Guest;
use crate::error::Error;

/// Bytes of a guest thread's native stack that are reserved for the host's own frames, below the
/// deepest frame of the guest.
const HOST_FRAMES: usize = 1 << 20;

/// The size of the native stack for a guest thread, under a wasmtime engine with this
/// `max_wasm_stack`. Untouched pages cost only address space.
pub(crate) fn fiber_stack_size(max_wasm_stack: usize) -> usize {
    3 * max_wasm_stack + HOST_FRAMES
}

/// An address near the current end of the native stack that the caller runs on.
pub(super) fn current_address() -> usize {
    let marker = 0_u8;
    (&raw const marker).addr()
}

pub(super) fn overflow() -> Error {
    Error::limit("stack overflow: its calls nest deeper than the machine stack allows".into())
}

impl Guest<'_> {
    /// Runs a closure that enters guest code, or fails with a stack overflow if this thread's calls
    /// from the host into the guest are already nested too deeply.
    pub(super) fn with_stack_check<T>(
        &mut self,
        call: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let here = current_address();
        let Some(outermost) = self.0.data().thread.outermost_call else {
            self.replace_outermost_call(Some(here));
            let result = call(self);
            self.replace_outermost_call(None);
            return result;
        };
        if outermost.saturating_sub(here) > self.0.engine().get_max_wasm_stack() {
            return Err(overflow());
        }
        call(self)
    }

    /// Sets the address on the native stack from which the depth of nested calls into the guest is
    /// measured, and returns the previous address. The address must be cleared whenever the running
    /// thread moves to another native stack.
    pub(crate) fn replace_outermost_call(&mut self, address: Option<usize>) -> Option<usize> {
        std::mem::replace(&mut self.0.data_mut().thread.outermost_call, address)
    }
}
