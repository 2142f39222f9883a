//! What a mole is attached to.

use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::{Layout, Type};

use crate::catalog::{SourceFunction, Sources};
use crate::dispatch::{Handler, Layer};
use crate::error::Error;
use crate::ids::SourceId;
use crate::machine::Guest;
use crate::module::ModuleInfo;
use crate::values::NO_TYPES;

/// What a mole is attached to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Target {
    /// Every copy of a source function.
    Source(SourceId),
    /// An import, or a function that DWARF does not describe, such as one from a C library.
    Function(FunctionId),
}

impl Target {
    pub fn of(sources: &Sources, id: FunctionId) -> Target {
        sources.function(id).map_or(Target::Function(id), |source| Target::Source(source.source_fn))
    }

    pub fn source_fn(self, module: &ModuleInfo) -> Option<&SourceFunction> {
        match self {
            Target::Source(index) => module.catalog().source_fns().get(index.index()),
            Target::Function(_) => None,
        }
    }

    pub fn name(self, module: &ModuleInfo) -> String {
        match self {
            Target::Source(_) => self
                .source_fn(module)
                .map(|source_fn| source_fn.name.to_string())
                .unwrap_or_default(),
            Target::Function(id) => module.catalog().name(id),
        }
    }

    /// Each instantiation of a generic function, this one included. None for any other function.
    pub fn instantiations(self, module: &ModuleInfo) -> Vec<Target> {
        let generic = self.source_fn(module).filter(|source_fn| source_fn.path.contains('<'));
        let Some((own, family)) = generic.and_then(|own| Some((own, Some(own.family()?)))) else {
            return Vec::new();
        };
        let all = SourceId::all().zip(module.catalog().source_fns());
        let siblings = all.filter(|(_, other)| other.line == own.line && other.family() == family);
        siblings.map(|(id, _)| Target::Source(id)).collect()
    }

    /// Puts a handler on each of its copies.
    pub fn route(
        self,
        guest: &mut Guest<'_>,
        layer: Layer,
        handler: Arc<dyn Handler>,
    ) -> Result<(), Error> {
        match self {
            Target::Source(source_fn) => guest.route_source_fn(source_fn, layer, &handler),
            Target::Function(id) => guest.route(id, layer, handler),
        }
    }

    /// How it takes its arguments, if DWARF tells.
    pub fn layout(self, module: &ModuleInfo) -> Option<Arc<Layout>> {
        module.layout(self.example(module)?)
    }

    /// One of its copies.
    pub fn example(self, module: &ModuleInfo) -> Option<FunctionId> {
        match self {
            Target::Source(_) => self.source_fn(module)?.members.first().copied(),
            Target::Function(id) => Some(id),
        }
    }
}

/// The module's sources, unless its build makes moles unreliable.
pub(super) fn trusted_sources<'m>(
    module: &'m ModuleInfo,
    action: &str,
) -> Result<&'m Sources, Error> {
    let sources = module.catalog().sources.as_ref().ok_or_else(|| Error::unmoleable(NO_TYPES))?;
    match &sources.obstacle {
        Some(obstacle) => Err(obstacle.refuse(action)),
        None => Ok(sources),
    }
}

/// Whether a function's first parameter is a `&mut` of this type, if DWARF tells.
pub(super) fn is_method_of(
    module: &ModuleInfo,
    source_fn: &SourceFunction,
    ty: &Type,
) -> Option<bool> {
    let layout = module.layout(*source_fn.members.first()?)?;
    Some(layout.ty.params.first()?.ty.name.strip_prefix("&mut ") == Some(&ty.name))
}
