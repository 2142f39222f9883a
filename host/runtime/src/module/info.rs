//! What is known of a module, whatever machine code it has.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, OnceLock};

use molerun_rewriter::{FunctionId, Symbols};
use molerun_values::{Convention, DebugInfo, Layout};

use super::binary::Binary;
use crate::catalog::{Catalog, SourceFunction, layout_of};
use crate::ids::SourceId;
use crate::support::lock;

/// A module's catalog, and what is worked out from its bytes when it is first needed.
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

    /// Its functions.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// What its sections say.
    pub fn symbols(&self) -> &Symbols {
        &self.catalog.symbols
    }

    /// Its DWARF.
    pub fn debug(&self) -> &DebugInfo {
        self.binary.debug()
    }

    pub(crate) fn binary(&self) -> &Binary {
        &self.binary
    }

    /// How function `id` takes and returns the guest's own types, if DWARF says what they are.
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

    /// The source functions that a behaviour of a type, module or crate applies to. Closures are
    /// part of the code around them, and formatting with `Debug` stays real.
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

    /// Every copy of a type's drop glue. The first can be called.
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

    /// [`Catalog::matching`], remembered.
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

    /// Whether anything in the module can call function `id`.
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

    /// Its original bytes.
    pub fn wasm(&self) -> &Arc<Vec<u8>> {
        self.binary.bytes()
    }

    /// Tells one build of a module from another.
    pub fn fingerprint(&self) -> String {
        self.binary.hash.to_hex()[..16].to_owned()
    }
}
