//! The facts about a module that do not depend on which tier of machine code it has.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, OnceLock};

use molerun_rewriter::{FunctionId, Symbols};
use molerun_support::lock;
use molerun_values::{Convention, DebugInfo, Layout};

use super::binary::Binary;
use crate::catalog::{Catalog, SourceFunction, layout_of};
use crate::ids::SourceId;

/// A module's catalog of functions and its original bytes, with caches of the facts that are worked
/// out from them on demand.
pub struct ModuleInfo {
    binary: Binary,
    catalog: Catalog,
    memo: Memo,
}

#[derive(Default)]
struct Memo {
    matching: Mutex<HashMap<String, Arc<[FunctionId]>>>,
    called: OnceLock<BTreeSet<FunctionId>>,
    layouts: Mutex<HashMap<FunctionId, Option<Arc<Layout>>>>,
    source_fns_within: Mutex<HashMap<String, Arc<[SourceId]>>>,
    drop_glue: OnceLock<HashMap<String, Vec<FunctionId>>>,
}

impl ModuleInfo {
    pub(crate) fn new(binary: Binary, catalog: Catalog) -> Self {
        ModuleInfo { binary, catalog, memo: Memo::default() }
    }

    /// The catalog of the module's functions, with their names and sources.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// The module's functions, imports and exports, as its sections declare them.
    pub fn symbols(&self) -> &Symbols {
        &self.catalog.symbols
    }

    /// The module's DWARF debug information. The first call may have to read the module's file.
    pub fn debug(&self) -> &DebugInfo {
        self.binary.debug()
    }

    pub(crate) fn binary(&self) -> &Binary {
        &self.binary
    }

    /// How the source-level arguments and result of function `id` map to WebAssembly values. `None`
    /// if DWARF does not describe the function's types, or they do not fit its WebAssembly type.
    pub fn layout(&self, id: FunctionId) -> Option<Arc<Layout>> {
        let mut layouts = lock(&self.memo.layouts);
        let layout =
            || layout_of(self.catalog(), self.debug(), id).map(|(layout, _)| layout.into());
        layouts.entry(id).or_insert_with(layout).clone()
    }

    /// The calling convention of function `id`, if DWARF tells.
    pub(crate) fn convention(&self, id: FunctionId) -> Option<Convention> {
        Some(layout_of(self.catalog(), self.debug(), id)?.1)
    }

    /// The source functions that are affected when a test sets a behaviour, such as panicking or
    /// returning defaults, on the type, module or crate at the Rust path `path`. Closures are left
    /// out as part of the code around them, and so is `Debug` formatting, which stays real.
    pub(crate) fn source_fns_within(&self, path: &str) -> Arc<[SourceId]> {
        let applies = |source_fn: &SourceFunction| {
            source_fn.is_within(path)
                && (!source_fn.is_generated() || source_fn.is_async_body())
                && !source_fn.is_pure_std()
                && !source_fn.is_sdk()
                && !source_fn.name.contains("core::fmt::Debug")
        };
        let source_fns = self.catalog().source_fns().iter().zip(SourceId::all());
        let find = || {
            source_fns.filter(|(source_fn, _)| applies(source_fn)).map(|(_, index)| index).collect()
        };
        Arc::clone(lock(&self.memo.source_fns_within).entry(path.to_owned()).or_insert_with(find))
    }

    /// Every compiled copy of the drop glue of the type named `ty`. Only the first copy is exported
    /// for the host to call.
    pub(crate) fn all_drop_glue(&self, ty: &str) -> Vec<FunctionId> {
        let glue = self.memo.drop_glue.get_or_init(|| {
            let mut glue = HashMap::<_, Vec<_>>::new();
            for source_fn in self.catalog().source_fns() {
                if let Some(ty) = source_fn.dropped_type() {
                    glue.entry(ty.to_owned()).or_default().extend(&source_fn.members);
                }
            }
            glue
        });
        glue.get(ty).cloned().unwrap_or_default()
    }

    pub(crate) fn drop_glue(&self, ty: &str) -> Option<FunctionId> {
        self.all_drop_glue(ty).first().copied()
    }

    /// The functions whose names match `glob`. This caches the result of [`Catalog::matching`].
    pub fn matching(&self, glob: &str) -> Arc<[FunctionId]> {
        Arc::clone(
            lock(&self.memo.matching)
                .entry(glob.to_owned())
                .or_insert_with(|| self.catalog().matching(glob).into()),
        )
    }

    /// Whether a compiler optimised function `id`.
    pub fn is_optimised(&self, id: FunctionId) -> bool {
        self.symbols().is_compiled
            && !self.catalog().is_import(id)
            && self.symbols().looks_optimised(self.wasm(), id)
    }

    /// Whether any function calls function `id` directly, or the function table holds a pointer to
    /// it.
    pub(crate) fn has_callers(&self, id: FunctionId) -> bool {
        let called = self.memo.called.get_or_init(|| {
            let symbols = self.symbols();
            let direct = symbols.ids().flat_map(|id| symbols.callees(self.wasm(), id));
            direct.chain(symbols.table.values().copied()).collect()
        });
        called.contains(&id)
    }

    /// The functions that function `id` calls directly.
    pub fn callees(&self, id: FunctionId) -> BTreeSet<FunctionId> {
        self.symbols().callees(self.wasm(), id)
    }

    /// The module's bytes before rewriting. The first call may have to read the module's file.
    pub fn wasm(&self) -> &Arc<Vec<u8>> {
        self.binary.bytes()
    }

    /// A short hash of the module's bytes, in hexadecimal, which tells one build from another.
    pub fn fingerprint(&self) -> String {
        self.binary.hash.to_hex()[..16].to_owned()
    }
}
