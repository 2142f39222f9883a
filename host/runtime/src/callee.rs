//! A handle on a guest function that the host can call.

use molerun_rewriter::FunctionId;
use wasmtime::Func;

/// A function of the guest, whose WebAssembly type has been checked against the module's symbols.
#[derive(Clone, Copy)]
pub(crate) struct Callee {
    pub(crate) func: Func,
    /// The id of a guest function with the same signature as the one that the host will call through
    /// this handle. It is usually that very function.
    pub(crate) like: FunctionId,
}

impl Callee {
    pub fn func(self) -> Func {
        self.func
    }

    pub fn id(self) -> FunctionId {
        self.like
    }
}
