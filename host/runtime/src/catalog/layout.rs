//! Works out which calling convention a function has.

use molerun_rewriter::{FunctionId, ValKind};
use molerun_values::{Convention, DebugInfo, Kind, Layout, Ownership, Parameter, Register, Type};

use super::Catalog;

/// Works out how a guest function passes its arguments and its result, and whether that follows
/// Rust's or C's calling convention. None if DWARF has no types for the function, or neither
/// convention fits its WebAssembly type.
pub fn layout_of(
    catalog: &Catalog,
    debug: &DebugInfo,
    id: FunctionId,
) -> Option<(Layout, Convention)> {
    let source = catalog.source(id).filter(|source| source.has_types)?;
    let ty = debug.function_type(source.entry).ok()?;
    let signature = catalog.symbols.signature(id);
    let (params, results) = (registers(&signature.params)?, registers(&signature.results)?);
    let under =
        |convention| Some((Layout::new(debug, &ty, convention, &params, &results)?, convention));
    // Optimised code has no frame to tell the conventions apart by.
    if source.is_prebuilt {
        return under(Convention::Rust);
    }
    let (rust, c) = (under(Convention::Rust).filter(|_| source.is_rust), under(Convention::C));
    match rust {
        Some(rust)
            if rust.0.agrees_with_frame()
                || c.as_ref().is_none_or(|c| !c.0.agrees_with_frame()) =>
        {
            Some(rust)
        }
        _ => c,
    }
}

/// Works out how the body of an `Fn` or `FnMut` closure passes its arguments and its result. Its
/// first parameter points at the closure. DWARF leaves that parameter out if the closure has
/// captures, and this function puts it back.
pub(crate) fn layout_of_closure(
    catalog: &Catalog,
    debug: &DebugInfo,
    id: FunctionId,
) -> Option<Layout> {
    let source = catalog.source(id).filter(|source| source.has_types)?;
    let path = catalog.source_fn(id)?.path.split('<').next()?;
    let closure = path.rsplit_once('#').map(|(start, number)| format!("{start}_env#{number}"))?;
    let mut ty = debug.function_type(source.entry).ok()?;
    if !ty.params.first().is_some_and(|first| first.ty.path().ends_with(&closure)) {
        let kind = Kind::Pointer { pointee: None, ownership: Ownership::Mutable };
        let pointer = Type { name: format!("&mut {closure}"), size: 4, align: 4, kind };
        ty.params.insert(0, Parameter { name: None, ty: pointer.into(), in_frame: true });
    }
    let signature = catalog.symbols.signature(id);
    let (params, results) = (registers(&signature.params)?, registers(&signature.results)?);
    Layout::new(debug, &ty, Convention::Rust, &params, &results)
}

fn registers(kinds: &[ValKind]) -> Option<Vec<Register>> {
    (kinds.iter())
        .map(|kind| match kind {
            ValKind::I32 => Some(Register::I32),
            ValKind::I64 => Some(Register::I64),
            ValKind::F32 => Some(Register::F32),
            ValKind::F64 => Some(Register::F64),
            _ => None,
        })
        .collect()
}
