//! Finds the functions that a request for a mole names, and refuses those whose calls the mole
//! could miss.

use molerun_rewriter::{FunctionId, names};
use molerun_values::{Convention, FunctionType, Kind, Type};
use moles_abi::{Request, target};

use super::async_fn::output_name;
use super::target::{is_method_of, trusted_sources};
use super::unnamed::is_unnamed;
use crate::catalog::{SourceFunction, Sources};
use crate::error::Error;
use crate::ids::{Address, SourceId};
use crate::machine::Guest;
use crate::module::ModuleInfo;
use crate::moles::Target;
use crate::values::NO_TYPES;

/// The functions that a test's request to attach a mole names, of which there is at least one. There
/// are several only if a name given as a string matches several instantiations of a generic function
/// that fit the declared type.
pub(super) fn targets(guest: &mut Guest<'_>, request: &Request<u32>) -> Result<Vec<Target>, Error> {
    let module = &guest.module().clone();
    let catalog = module.catalog();
    let (name, ids) = match request.target_kind {
        target::NAME => {
            let name =
                super::choices::name_at(guest, Address(request.target), request.target_length)?;
            let ids = catalog.find(&name);
            (name, ids)
        }
        _ => {
            let id = guest.function_at(request.target)?;
            (catalog.name(id), Ok(vec![id]))
        }
    };
    // No optimiser can see into an import, so a mole on one is safe in any build.
    if let Some(imports) =
        ids.as_ref().ok().filter(|ids| ids.iter().all(|&id| catalog.is_import(id)))
    {
        return Ok(imports.iter().copied().map(Target::Function).collect());
    }
    let sources = trusted_sources(module, &format!("mole `{name}`"))?;
    let ids = ids.map_err(|error| super::children::explain_unknown(guest, &name, error))?;
    let mut targets: Vec<_> = ids.into_iter().map(|id| Target::of(sources, id)).collect();
    targets.sort();
    targets.dedup();
    if targets
        .iter()
        .filter_map(|it| it.source_fn(module))
        .any(SourceFunction::is_printing_machinery)
    {
        return Err(Error::unmoleable(format!(
            "cannot mole `{name}`: it is std's own way to the console. To see what is printed, use `moles::process::capture`"
        )));
    }
    match request.target_kind {
        target::DROP => {
            targets = vec![destructor(module, sources, &*guest.witnessed_type(request.target)?)?]
        }
        target::NAME => {
            targets = of_declared_type(
                module,
                &targets,
                guest.function_at(request.shim)?,
                request.start != 0,
            )?
        }
        _ => {}
    }
    targets.iter().filter_map(|target| target.source_fn(module)).try_for_each(check_is_called)?;
    Ok(targets)
}

fn destructor(module: &ModuleInfo, sources: &Sources, ty: &Type) -> Result<Target, Error> {
    let drops_it = |source_fn: &SourceFunction| {
        let by_name = || {
            names::split_trait_impl(&source_fn.name).is_some_and(|(owner, _, _)| owner == ty.name)
        };
        is_method_of(module, source_fn, ty).unwrap_or_else(by_name)
    };
    let index = sources
        .source_fns
        .iter()
        .position(|source_fn| source_fn.is_destructor() && drops_it(source_fn));
    index.map(|index| Target::Source(SourceId(index as u32))).ok_or_else(|| {
        Error::unmoleable(format!(
            "cannot find `Drop::drop` of `{}`: it exists only inlined",
            ty.name
        ))
    })
}

/// Refuses a function whose calls a mole would not see, such as one that has an address although
/// the compiler emits no calls of it.
fn check_is_called(source_fn: &SourceFunction) -> Result<(), Error> {
    let reason = if source_fn.members.is_empty() && source_fn.is_inlined {
        "it exists only as copies inlined into its callers. Build with `molerun test`, which keeps such calls"
    } else if source_fn.members.is_empty() {
        "calls through a `dyn` go straight to each implementation. Mole those: `<Type as Trait>::method`"
    } else if source_fn.is_constructor() {
        "the compiler builds a tuple struct or a variant without a call. Mole a function that makes it"
    } else if source_fn.is_built_in() {
        "the compiler does this for built-in types without a call. Mole a function that uses it"
    } else if source_fn.is_sdk() {
        "it is part of the SDK"
    } else {
        return Ok(());
    };
    Err(Error::unmoleable(format!("cannot mole `{}`: {reason}", source_fn.name)))
}

/// For a mole on a function named by a string, keeps those candidate functions whose types in DWARF
/// fit the `as fn(..)` type that the test has declared. It is an error if none is left.
fn of_declared_type(
    module: &ModuleInfo,
    targets: &[Target],
    shim: FunctionId,
    is_async: bool,
) -> Result<Vec<Target>, Error> {
    let declared = &module.layout(shim).ok_or_else(|| Error::unmoleable(NO_TYPES))?.ty;
    let (mut fitting, mut others) = (Vec::new(), Vec::new());
    for &target in targets {
        // A C function has other names for its types: its WebAssembly type is checked instead.
        if !target.first_copy(module).is_some_and(|id| module.catalog().is_rust(id)) {
            fitting.push(target);
            continue;
        }
        match written_type(module, target, is_async) {
            Some(real) if is_same(&real, declared) => fitting.push(target),
            Some(real) => others.push(format!("`{}` is `{}`", target.name(module), show(&real))),
            None => others.push(format!(
                "`{}` has no types in the debug information to check against",
                target.name(module)
            )),
        }
    }
    if fitting.is_empty() {
        return Err(Error::mismatch(format!(
            "the mole is declared as `{}`, but {}",
            show(declared),
            others.join(", and ")
        )));
    }
    Ok(fitting)
}

/// The type of `target` as a test would write it. For an async mole, the result is the future's
/// output.
fn written_type(module: &ModuleInfo, target: Target, is_async: bool) -> Option<FunctionType> {
    let mut ty = module.layout(target.first_copy(module)?)?.ty.clone();
    if is_async && let Some(name) = output_name(module, &ty.result) {
        ty.result = Type { name, size: 0, align: 1, kind: Kind::Opaque }.into();
    }
    Some(ty)
}

/// Whether a function's `real` type fits the type that a test has `declared` for a mole on it. A
/// declared `_` fits any type, and `*const ()` or `*mut ()` fits any thin pointer.
fn is_same(real: &FunctionType, declared: &FunctionType) -> bool {
    let same = |real: &Type, declared: &Type| {
        let is_any_pointer = matches!(&*declared.name, "*const ()" | "*mut ()");
        real.name == declared.name
            || is_unnamed(declared)
            || is_any_pointer && matches!(real.kind, Kind::Pointer { .. })
    };
    real.params.len() == declared.params.len()
        && real.params.iter().zip(&declared.params).all(|(a, b)| same(&a.ty, &b.ty))
        && same(&real.result, &declared.result)
}

fn show(ty: &FunctionType) -> String {
    let name = |ty: &Type| if is_unnamed(ty) { "_".to_owned() } else { ty.name.clone() };
    let params: Vec<_> = ty.params.iter().map(|param| name(&param.ty)).collect();
    format!("fn({}) -> {}", params.join(", "), ty.result.name)
}

/// A request to attach a mole has two wrapper functions that call its closure, with Rust's and with
/// C's calling convention. This picks the pointer to the one that matches the moled function.
pub(super) fn shim_for(
    guest: &Guest<'_>,
    target: Target,
    request: &Request<u32>,
) -> Result<u32, Error> {
    let module = guest.module();
    let function =
        target.first_copy(module).ok_or_else(|| Error::unmoleable("the function has no body"))?;
    let real = module.symbols().signature(function);
    let signature =
        |pointer| Ok::<_, Error>(module.symbols().signature(guest.function_at(pointer)?));
    let (rust, c) = (signature(request.shim)?, signature(request.c_shim)?);
    let is_rust = module.symbols().symbol(function).is_some_and(names::is_rust);
    let is_c = || match module.convention(function) {
        Some(convention) => convention == Convention::C,
        None => module.catalog().is_import(function) || !is_rust,
    };
    // `#[track_caller]` adds a last argument, which the mole does not see.
    let is_tracked = real.results == rust.results
        && real.params.split_last().is_some_and(|(_, rest)| rest == rust.params);
    if c == real && (rust != real && !is_tracked || is_c()) {
        Ok(request.c_shim)
    } else if rust == real || is_tracked && !module.catalog().is_import(function) {
        Ok(request.shim)
    } else {
        Err(Error::mismatch(format!(
            "`{}` is {real} in WebAssembly, but its mole is {c}",
            target.name(module)
        )))
    }
}
