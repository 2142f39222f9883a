//! The function that a mole is attached to.

use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::Layout;

use crate::catalog::{SourceFunction, Sources};
use crate::ids::SourceId;
use crate::module::ModuleInfo;

/// The function that a mole is attached to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Target {
    /// A mole is attached to a function of the source code, and so to every compiled copy of it in
    /// the Wasm module.
    Source(SourceId),
    /// A mole is attached to a single Wasm function: an import, or one that DWARF does not describe,
    /// such as one from a C library.
    Function(FunctionId),
}

impl Target {
    /// What a mole on the Wasm function `id` is attached to: all compiled copies of the same source
    /// function if DWARF describes it, and otherwise that function alone.
    pub fn of(sources: &Sources, id: FunctionId) -> Target {
        sources.function(id).map_or(Target::Function(id), |source| Target::Source(source.source_fn))
    }

    pub fn source_fn(self, module: &ModuleInfo) -> Option<&SourceFunction> {
        match self {
            Target::Source(id) => Some(&module.catalog().source_fns()[id.index()]),
            Target::Function(_) => None,
        }
    }

    pub fn name(self, module: &ModuleInfo) -> String {
        match self {
            Target::Source(id) => module.catalog().source_fns()[id.index()].name.to_string(),
            Target::Function(id) => module.catalog().name(id),
        }
    }

    /// Every instantiation of the generic function that this moled function is an instantiation of,
    /// including itself. Empty if the function is not generic.
    pub fn instantiations(self, module: &ModuleInfo) -> Vec<Target> {
        let Target::Source(id) = self else { return Vec::new() };
        module.catalog().instantiations(id).into_iter().map(Target::Source).collect()
    }

    /// How the function takes its arguments and returns its result. None if DWARF does not say.
    pub fn layout(self, module: &ModuleInfo) -> Option<Arc<Layout>> {
        module.layout(self.first_copy(module)?)
    }

    /// One of this function's compiled copies in the Wasm module. None if the function exists only
    /// inlined.
    pub fn first_copy(self, module: &ModuleInfo) -> Option<FunctionId> {
        match self {
            Target::Source(_) => self.source_fn(module)?.members.first().copied(),
            Target::Function(id) => Some(id),
        }
    }
}
