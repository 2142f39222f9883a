//! Puts handlers on the function that a mole is attached to, and checks that a build allows that.

use std::sync::Arc;

use molerun_values::Type;

use crate::catalog::{SourceFunction, Sources};
use crate::dispatch::{Handler, Layer};
use crate::error::Error;
use crate::machine::Guest;
use crate::module::ModuleInfo;
use crate::moles::Target;
use crate::values::NO_TYPES;

/// Installs a call interceptor on each compiled copy of a function that is to be moled.
pub(super) fn route(
    guest: &mut Guest<'_>,
    target: Target,
    layer: Layer,
    handler: Arc<dyn Handler>,
) -> Result<(), Error> {
    match target {
        Target::Source(source_fn) => guest.route_source_fn(source_fn, layer, &handler),
        Target::Function(id) => guest.route(id, layer, handler),
    }
}

/// What DWARF says of a Wasm module's functions. If the build could hide calls from a mole, this
/// gives an error instead, which says that molerun cannot do the action that the caller describes.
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

/// Whether a function's first parameter is a `&mut` of the given type. None if DWARF has no types for
/// the function.
pub(super) fn is_method_of(
    module: &ModuleInfo,
    source_fn: &SourceFunction,
    ty: &Type,
) -> Option<bool> {
    let layout = module.layout(*source_fn.members.first()?)?;
    Some(layout.ty.params.first()?.ty.name.strip_prefix("&mut ") == Some(&ty.name))
}
