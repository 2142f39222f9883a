//! A module's machine code, and the indices of the exports that the rewriter has added.

use std::collections::HashMap;
use std::sync::Mutex;

use molerun_rewriter::{FunctionId, OffsetMap, Signature, Switch, abi};
use molerun_support::lock;
use wasmtime::{FuncType, ModuleExport, ValType};

use crate::numbers::val_types;

/// The globals for threads and exceptions, which the rewriter adds to a module of the Linux
/// platform.
#[derive(Clone, Copy)]
pub(super) enum ThreadGlobal {
    TlsBase,
    StackLimit,
    Budget,
    ExceptionTag,
    ExceptionPayload,
}

/// The export name of each [`ThreadGlobal`], in the order of the variants.
const THREAD_GLOBALS: [&str; 5] = {
    use abi::threads::*;
    [TLS_BASE, STACK_LIMIT, BUDGET, EXCEPTION_TAG, EXCEPTION_PAYLOAD]
};

/// A compiled module, with its exports looked up once for all of its instances.
pub(crate) struct Code {
    pub(super) thread_globals: [Option<ModuleExport>; 5],
    pub module: wasmtime::Module,
    pub(super) memory: Option<ModuleExport>,
    pub(super) stack_pointer: Option<ModuleExport>,
    pub(super) function_table: Option<ModuleExport>,
    /// The exported Wasm table of host functions through which rewritten code offers calls to moles
    /// and lets the scheduler switch threads.
    pub hooks: Option<ModuleExport>,
    /// The exported global that is set when the guest calls a function that was left uncompiled
    /// because it was not expected to run.
    pub(super) missed: Option<ModuleExport>,
    /// The exported globals in which instrumented functions each set a bit when they run. Each global
    /// covers a group of 64 functions, and is paired with that group's index.
    pub(super) marks: Vec<(u32, ModuleExport)>,
    /// The encoded map from offsets in the rewritten module to offsets in the original module.
    offsets: Box<dyn AsRef<[u8]> + Send + Sync>,
    /// A cache of export indices. The key is `(true, id)` for the global that turns on the
    /// interception of a function, and `(false, id)` for the export that calls a function.
    exports: Mutex<HashMap<(bool, u32), Option<ModuleExport>>>,
    /// A cache of the types of the two host functions that intercept calls (see
    /// [`Code::hook_types`]), by the type index of the intercepted function.
    hook_types: Mutex<HashMap<u32, Option<[FuncType; 2]>>>,
}

impl Code {
    pub fn new(
        module: wasmtime::Module,
        functions: usize,
        offsets: impl AsRef<[u8]> + Send + Sync + 'static,
    ) -> Self {
        let mark = |word| Some((word, module.get_export_index(&abi::mark_export(word))?));
        Code {
            missed: module.get_export_index(abi::MISSED),
            marks: (0..functions.div_ceil(64) as u32).filter_map(mark).collect(),
            thread_globals: THREAD_GLOBALS.map(|name| module.get_export_index(name)),
            memory: module.get_export_index(abi::MEMORY),
            stack_pointer: module.get_export_index(abi::STACK_POINTER),
            function_table: module.get_export_index(abi::FUNCTION_TABLE),
            hooks: module.get_export_index(abi::HOOKS),
            module,
            offsets: Box::new(offsets),
            exports: Mutex::default(),
            hook_types: Mutex::default(),
        }
    }

    pub fn offsets(&self) -> OffsetMap<'_> {
        OffsetMap((*self.offsets).as_ref())
    }

    pub fn switch_export(&self, switch: Switch) -> Option<ModuleExport> {
        let find = || self.module.get_export_index(&abi::switch_export(switch));
        *lock(&self.exports).entry((true, switch.0)).or_insert_with(find)
    }

    pub fn function_export(&self, id: FunctionId) -> Option<ModuleExport> {
        let find = || self.module.get_export_index(&abi::function_export(id));
        *lock(&self.exports).entry((false, id.0)).or_insert_with(find)
    }

    /// The types of `ask` and `answer`, the host functions through which a guest function with
    /// `signature` offers its calls to moles. `None` if the signature has a GC reference.
    pub fn hook_types(&self, type_index: u32, signature: &Signature) -> Option<[FuncType; 2]> {
        let create = || {
            let params = [val_types(&signature.params)?, vec![ValType::I32]].concat();
            let hook = |results| FuncType::new(self.module.engine(), params.clone(), results);
            Some([hook(vec![ValType::I32]), hook(val_types(&signature.results)?)])
        };
        lock(&self.hook_types).entry(type_index).or_insert_with(create).clone()
    }
}
