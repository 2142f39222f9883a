//! What a closure captures and what it does with that, which the SDK cannot learn from its type.
//!
//! The SDK takes closures as `FnMut`, and the compiler then gives each that kind whatever its body does.

use std::collections::BTreeSet;
use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::{DebugInfo, Kind, Ownership, Type, TypeId};

use super::async_fn::UNRESUMED;
use super::uses;
use crate::catalog::SourceFunction;
use crate::error::Error;
use crate::machine::Guest;
use crate::module::ModuleInfo;

/// The search through a closure's captures for one that is not `Sync` gives up after this many types,
/// which bounds its cost.
const MAX_TYPES: usize = 2000;

/// In DWARF, rustc gives this prefix to the name of each field in which a future has captured a
/// variable by reference.
const BY_REFERENCE: &str = "_ref__";

/// The types of std that are not `Sync`, so that threads cannot share a closure that captures one.
const NOT_SYNC: [&str; 7] = [
    "core::cell::Cell",
    "core::cell::RefCell",
    "core::cell::once::OnceCell",
    "core::cell::lazy::LazyCell",
    "alloc::rc::Rc",
    "alloc::rc::Weak",
    "std::sync::mpsc::Receiver",
];

pub(super) const CHANGES_STATE: &str = "it changes a variable that it captures";

pub fn borrows_mutably(guest: &mut Guest<'_>, witness: u32) -> Result<u32, Error> {
    Ok(has_mutable_borrow(guest.module().debug(), &*guest.witnessed_type(witness)?).into())
}

/// Whether the future of an async closure borrows any of that closure's state mutably.
fn has_mutable_borrow(debug: &DebugInfo, future: &Type) -> bool {
    let Kind::Enum { variants, .. } = &future.kind else { return true };
    let Some(captured) = variants.iter().find(|variant| variant.tag == Some(UNRESUMED)) else {
        return true;
    };
    let mut borrows = captured.fields.iter().filter(|field| field.name.starts_with(BY_REFERENCE));
    borrows.any(|field| debug.ty(field.ty).map_or(true, |ty| ty.name.starts_with("&mut ")))
}

/// Why two threads must not run a test's closure at once, or None if they may. It is judged from the
/// closure's type and code, and for an async closure from the type of its future.
pub(super) fn obstacle_to_sharing(
    module: &ModuleInfo,
    closure: &Arc<Type>,
    future: Option<&Type>,
) -> Option<String> {
    if closure.size == 0 {
        return None;
    }
    if let Some(part) = part_that_is_not_sync(module.debug(), closure) {
        return Some(format!("it captures a `{}`, which is not `Sync`", part.brief()));
    }
    let changes_state = match future {
        Some(future) => has_mutable_borrow(module.debug(), future),
        None if is_fn_by_type(closure) => false,
        None => any_body(module, closure, |body| uses::changes_captures(module, body, closure)),
    };
    changes_state.then(|| CHANGES_STATE.to_owned())
}

/// Whether a callable value is a function pointer, a shared reference or a boxed `dyn Fn`.
fn is_fn_by_type(ty: &Type) -> bool {
    let boxed = ty.name.strip_prefix("alloc::boxed::Box<").unwrap_or_default();
    matches!(ty.kind, Kind::Pointer { ownership: Ownership::Function, .. })
        || ty.name.starts_with('&') && !ty.name.starts_with("&mut ")
        || boxed.trim_start_matches('(').starts_with("dyn core::ops::function::Fn<")
}

/// Finds a type among a closure's captures that is known not to be `Sync`. DWARF does not say which
/// types are, so whatever is behind a lock, an `Arc`, an `UnsafeCell` or a raw pointer is trusted.
fn part_that_is_not_sync(debug: &DebugInfo, closure: &Arc<Type>) -> Option<Arc<Type>> {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![Arc::clone(closure)]);
    while let Some(ty) = pending.pop().filter(|_| seen.len() < MAX_TYPES) {
        let is_object = ty.name.trim_start_matches('(').starts_with("dyn ");
        if NOT_SYNC.contains(&ty.path()) || is_object && !ty.name.contains("marker::Sync") {
            return Some(ty);
        }
        let is_trusted =
            ["std::sync::", "core::cell::UnsafeCell", "core::marker::PhantomData", "*"]
                .iter()
                .any(|start| ty.name.starts_with(start));
        if is_trusted || !seen.insert(ty.name.clone()) {
            continue;
        }
        let parts = parts_of(debug, &ty).into_iter().filter_map(|id| debug.ty(id).ok());
        let is_arc = ty.name.starts_with("alloc::sync::");
        pending.extend(parts.filter(|part| !is_arc || NOT_SYNC.contains(&part.path())));
    }
    None
}

/// The types of the fields of `ty`, or of what it points at. For a collection of std, its type
/// arguments stand for its elements.
fn parts_of(debug: &DebugInfo, ty: &Type) -> Vec<TypeId> {
    match &ty.kind {
        // A wide pointer holds a raw pointer to its slice's element or to its trait object.
        Kind::Struct { fields, .. }
            if ty.name.starts_with('&') || ty.path() == "alloc::boxed::Box" =>
        {
            let data = fields.first().and_then(|field| debug.ty(field.ty).ok());
            match data.as_ref().map(|data| &data.kind) {
                Some(Kind::Pointer { pointee, .. }) => pointee.iter().copied().collect(),
                _ => Vec::new(),
            }
        }
        Kind::Struct { fields, generics } => {
            let generics = generics.iter().filter(|_| ty.is_std());
            fields.iter().map(|field| &field.ty).chain(generics).copied().collect()
        }
        Kind::Enum { variants, .. } => {
            variants.iter().flat_map(|variant| &variant.fields).map(|field| field.ty).collect()
        }
        Kind::Pointer { pointee, .. } => pointee.iter().copied().collect(),
        Kind::Array { element, .. } => vec![*element],
        Kind::Unit | Kind::Scalar(_) | Kind::Opaque => Vec::new(),
    }
}

/// The functions that may be the body of the closure whose type is `closure`, going by their names in
/// DWARF. There are several if two items share a Rust path, as a test does with the constant that
/// `#[test]` makes.
fn bodies<'m>(module: &'m ModuleInfo, closure: &Type) -> impl Iterator<Item = &'m SourceFunction> {
    let (path, arguments) = closure.name.split_at(closure.path().len());
    let body = path.rsplit_once("_env#").map(|(start, end)| format!("{start}#{end}{arguments}"));
    let source_fns = module.catalog().source_fns().iter();
    source_fns.filter(move |source_fn| Some(&*source_fn.path) == body.as_deref())
}

/// Whether `matches` holds for any compiled copy of the body of the closure whose type is `closure`.
/// If the body is not found, the answer is true, to be safe.
fn any_body(module: &ModuleInfo, closure: &Type, matches: impl Fn(FunctionId) -> bool) -> bool {
    let mut copies = bodies(module, closure).flat_map(|body| &body.members).copied().peekable();
    copies.peek().is_none() || copies.any(matches)
}

/// A closure as messages name it: "the closure at src/lib.rs:7".
pub(super) fn describe(module: &ModuleInfo, closure: &Type) -> String {
    match bodies(module, closure).max_by_key(|body| body.line) {
        Some(body) => format!("the closure at {}:{}", module.catalog().file(body), body.line),
        None => format!("the closure `{}`", closure.name),
    }
}

/// Fails the test if a mole's closure uses an argument with a borrow that the compiler has treated as
/// `'static`. The closure and the argument come as function pointers whose DWARF gives their types.
/// The closure's is 0 if the `moles` macros have already seen that it uses the argument.
pub fn check_borrow(
    guest: &mut Guest<'_>,
    closure: u32,
    argument: u32,
    index: u32,
) -> Result<(), Error> {
    let (module, index) = (guest.module(), index as usize);
    let fix = if closure == 0 {
        "Write out the closure's types with `'_` for each lifetime, even a hidden or a `'static` one, as in `|view: &View<'_>| -> usize { .. }`"
    } else if any_body(module, &*guest.witnessed_type(closure)?, |body| {
        // A closure's first parameter is the closure itself.
        uses::uses_argument(module, body, index.saturating_add(1))
    }) {
        "Write out the function's type with `'_` for each lifetime, as in `expect!(show as fn(View<'_>) -> usize)`; if the borrow is behind a `&mut`, use `mole!`"
    } else {
        return Ok(());
    };
    Err(Error::unmoleable(format!(
        "this closure could keep a borrow out of its `{}` argument past the call, which the compiler has not checked. {fix}",
        guest.witnessed_type(argument)?.brief()
    )))
}
