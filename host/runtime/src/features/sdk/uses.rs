//! Finds out from a function's code what it does with one of its arguments. The debug information
//! has the types, but does not say whether a closure changes its state or a method reads a field.

use std::ops::Range;
use std::sync::Arc;

use molerun_rewriter::{Followed, FrameSlots, FunctionId, Origin, Use};
use molerun_values::{DebugInfo, Kind, Layout, Ownership, Passing, Type};

use crate::catalog::layout_of_closure;
use crate::module::ModuleInfo;

/// When analysing what a function does with an argument, the most parts of one type that are searched
/// for pointers. This bounds the time that a large or a damaged type can cost.
const MAX_PARTS: usize = 2000;
/// When analysing what a function does with an argument, how many elements of an array are searched
/// for pointers.
const MAX_ELEMENTS: u32 = 8;
/// When analysing what a function does with an argument, how many levels of pointers into the stack
/// frame are followed, and how many nested closures are entered.
const MAX_DEPTH: u32 = 4;
/// When analysing what a function does with an argument, how many bytes of the stack frame a pointer
/// of unknown type is assumed to cover.
const UNKNOWN_EXTENT: i32 = 32;

/// A pointer at some offset inside a guest type, as found when analysing what a function does with an
/// argument.
struct Pointer {
    offset: u32,
    ownership: Ownership,
    /// Whether a function that is given the pointer can write through it.
    is_mutable: bool,
    /// The type that the pointer points at. None for a slice or a trait object.
    pointee: Option<Arc<Type>>,
}

/// One way in which the analysed function passes its argument, or an address inside that argument,
/// on to a callee.
struct Passed {
    /// When a function passes an address inside its argument on to a callee, the offset of that
    /// address from the start of the argument. None if it is not constant.
    offset: Option<u32>,
    is_mutable: bool,
    /// When a function passes an address inside its argument on to a callee, the type that the callee
    /// takes it to point at, if that is known.
    pointee: Option<Arc<Type>>,
    /// Set if a function passes an address inside its argument to a closure's body, as that closure
    /// or a part of it. The body must then be analysed too, since DWARF does not say whether it takes
    /// the closure by `&` or by `&mut`.
    closure: Option<Closure>,
}

/// A closure's body that is to be searched for writes to captured state, and whether the search also
/// follows the pointers that the closure has captured.
#[derive(Clone, Copy)]
struct Closure {
    body: FunctionId,
    through_loads: bool,
}

/// Whether the body of a closure may change what the closure has captured.
pub(super) fn changes_captures(module: &ModuleInfo, body: FunctionId, closure: &Type) -> bool {
    let owns = |pointer: &Pointer| pointer.is_mutable || pointer.ownership == Ownership::Boxed;
    let through_loads = pointers(module.debug(), closure).iter().any(owns);
    writes_through(module, Closure { body, through_loads }, MAX_DEPTH)
}

fn writes_through(module: &ModuleInfo, outer: Closure, depth: u32) -> bool {
    let writes = |inner: Closure| {
        let through_loads = inner.through_loads || outer.through_loads;
        depth == 0 || writes_through(module, Closure { through_loads, ..inner }, depth - 1)
    };
    has_use(module, outer.body, 0, outer.through_loads, |found| match found {
        Use::Write => true,
        Use::Call { callee, args, frame } => (passed(module, callee, args, frame).iter())
            .any(|passed| passed.is_mutable && passed.closure.is_none_or(writes)),
        Use::Read { .. } | Use::Escape | Use::Return { .. } => false,
    })
}

fn is_closure(module: &ModuleInfo, function: FunctionId) -> bool {
    module.catalog().source_fn(function).is_some_and(|it| it.own_name().starts_with("{closure#"))
}

fn layout(module: &ModuleInfo, function: FunctionId) -> Option<Arc<Layout>> {
    match is_closure(module, function) {
        true => layout_of_closure(module.catalog(), module.debug(), function).map(Arc::new),
        false => module.layout(function),
    }
}

/// Whether a function may do anything with the argument at `index`, other than drop it.
pub(super) fn uses_argument(module: &ModuleInfo, function: FunctionId, index: usize) -> bool {
    // `#[test]` makes a closure without arguments that has the name of the test's first closure.
    if layout(module, function).is_some_and(|layout| layout.params.len() == 1) {
        return false;
    }
    let is_drop = |id| module.catalog().source_fn(id).is_some_and(|it| it.dropped_type().is_some());
    has_use(module, function, index, false, |found| match found {
        Use::Call { callee, args, frame } => {
            !callee.is_some_and(is_drop) && !passed(module, callee, args, frame).is_empty()
        }
        Use::Read { .. } | Use::Write | Use::Escape | Use::Return { .. } => true,
    })
}

/// Whether a function may read any of the given byte ranges of the value that one of its arguments
/// points at. Passing on a pointer to the whole value does not count as a read.
pub(super) fn reads_bytes(
    module: &ModuleInfo,
    function: FunctionId,
    index: usize,
    ty: &Type,
    bytes: &[Range<u32>],
) -> bool {
    let overlaps = |offset: Option<u32>, size: u32| {
        offset.is_none_or(|at| {
            bytes.iter().any(|it| at < it.end && it.start < at.saturating_add(size))
        })
    };
    let lends_part = |offset, pointee: &Option<Arc<Type>>| match pointee {
        Some(pointee) => pointee.name != ty.name && overlaps(offset, pointee.size),
        None => overlaps(offset, ty.size),
    };
    has_use(module, function, index, false, |found| match found {
        Use::Read { offset, size } => overlaps(offset, size),
        Use::Call { callee, args, frame } => {
            passed(module, callee, args, frame).iter().any(|it| lends_part(it.offset, &it.pointee))
        }
        Use::Return { offset } => module.layout(function).is_none_or(|layout| {
            let returned = pointers(module.debug(), &layout.ty.result);
            returned.iter().any(|pointer| lends_part(offset, &pointer.pointee))
        }),
        Use::Write | Use::Escape => false,
    })
}

/// Whether a predicate holds for any use (a read, a write, a call and so on) that a function's Wasm
/// code makes of one of its arguments. The answer is true for code that cannot be analysed.
fn has_use(
    module: &ModuleInfo,
    function: FunctionId,
    index: usize,
    through_loads: bool,
    matches: impl FnMut(Use<'_>) -> bool,
) -> bool {
    let layout = layout(module, function).filter(|_| !module.is_optimised(function));
    let params: Vec<_> = match layout.as_ref().and_then(|layout| layout.params.get(index)) {
        Some(Passing::Direct { first, pieces }) => (*first..first + pieces.len()).collect(),
        Some(Passing::Indirect(register)) => vec![*register],
        None => return true,
    };
    let followed = Followed { params: &params, through_loads };
    module.symbols().has_use(module.wasm(), function, followed, matches)
}

/// When analysing what a function does with one of its arguments, finds each way in which a call that
/// it makes passes that argument, or an address inside it, on to the callee.
fn passed(
    module: &ModuleInfo,
    callee: Option<FunctionId>,
    args: &[Origin],
    frame: &FrameSlots,
) -> Vec<Passed> {
    let mut search = Search { debug: module.debug(), frame, found: Vec::new() };
    let Some(layout) = callee.and_then(|callee| layout(module, callee)) else {
        let is_mutable = callee.is_none_or(|callee| takes_mutable_pointer(module, callee));
        args.iter().for_each(|&arg| search.pointer(arg, is_mutable, None, MAX_DEPTH));
        return search.found;
    };
    let register = |index: usize| args.get(index).copied().unwrap_or_default();
    if let Passing::Indirect(index) = layout.result
        && matches!(register(index), Origin::Followed(_))
    {
        search.pointer(register(index), true, Some(&layout.ty.result), 0);
    }
    let body = callee.filter(|&callee| is_closure(module, callee));
    for (position, (param, passing)) in layout.ty.params.iter().zip(&layout.params).enumerate() {
        match *passing {
            Passing::Direct { first, ref pieces }
                if let Some(body) = body.filter(|_| position == 0 && pieces.len() == 1) =>
            {
                let before = search.found.len();
                search.pointer(register(first), true, None, MAX_DEPTH);
                let through_loads = matches!(register(first), Origin::Frame(_));
                for passed in &mut search.found[before..] {
                    passed.closure = Some(Closure { body, through_loads });
                }
            }
            // The value is read from the argument itself, which leaves that as it was.
            Passing::Indirect(index) if matches!(register(index), Origin::Followed(_)) => {
                search.pointer(register(index), false, Some(&param.ty), 0);
            }
            Passing::Indirect(index) => {
                search.pointer(register(index), true, Some(&param.ty), MAX_DEPTH);
            }
            Passing::Direct { first, ref pieces } => {
                let word_at = |offset| {
                    let piece = pieces.iter().position(|&(at, _)| at == offset);
                    piece.map(|piece| register(first + piece)).unwrap_or_default()
                };
                search.value(&param.ty, &word_at, true, MAX_DEPTH);
            }
        }
    }
    search.found
}

/// Whether `function` may write through a pointer argument, judged by its parameter types alone. It
/// is for functions whose way of passing arguments is unknown, such as optimised ones of std.
fn takes_mutable_pointer(module: &ModuleInfo, function: FunctionId) -> bool {
    let source = module.catalog().source(function).filter(|source| source.has_types);
    let ty = source.and_then(|source| module.debug().function_type(source.entry).ok());
    let Some(ty) = ty.filter(|ty| !ty.params.is_empty() && !is_closure(module, function)) else {
        return true;
    };
    // `Fn::call` has no layout because it spreads its tuple. Only its first argument is the closure.
    let is_call = module.catalog().source_fn(function).is_some_and(|it| it.own_name() == "call");
    let params = ty.params.iter().take(if is_call { 1 } else { usize::MAX });
    params.flat_map(|param| pointers(module.debug(), &param.ty)).any(|pointer| pointer.is_mutable)
}

/// When analysing what a function does with one of its arguments, a search through the values that it
/// passes in one call for pointers to that argument.
struct Search<'a> {
    debug: &'a DebugInfo,
    frame: &'a FrameSlots,
    found: Vec<Passed>,
}

impl Search<'_> {
    /// Searches each pointer in a value of type `ty` for one to the function argument that is being
    /// analysed. `word_at` tells where the word at an offset in the value came from. `is_mutable` is
    /// false behind a shared reference.
    fn value(&mut self, ty: &Type, word_at: &dyn Fn(u32) -> Origin, is_mutable: bool, depth: u32) {
        for pointer in pointers(self.debug, ty) {
            let is_mutable = is_mutable && pointer.is_mutable;
            self.pointer(word_at(pointer.offset), is_mutable, pointer.pointee.as_ref(), depth);
        }
    }

    fn pointer(&mut self, word: Origin, is_mutable: bool, pointee: Option<&Arc<Type>>, depth: u32) {
        let frame = self.frame;
        match (word, pointee) {
            (Origin::Followed(offset), _) => {
                self.found.push(Passed {
                    offset,
                    is_mutable,
                    pointee: pointee.cloned(),
                    closure: None,
                });
            }
            (Origin::Frame(at), Some(pointee)) if depth > 0 => {
                let word_at = |offset| frame.get(at.wrapping_add_unsigned(offset));
                self.value(pointee, &word_at, is_mutable, depth - 1);
            }
            (Origin::Frame(at), None) if depth > 0 => {
                for offset in (0..UNKNOWN_EXTENT).step_by(4) {
                    self.pointer(frame.get(at.wrapping_add(offset)), is_mutable, None, 0);
                }
            }
            _ => {}
        }
    }
}

/// The pointers that a value of type `ty` can hold, in any variant of its enums.
fn pointers(debug: &DebugInfo, ty: &Type) -> Vec<Pointer> {
    let (mut found, mut parts) = (Vec::new(), vec![(0_u32, Arc::new(ty.clone()))]);
    for _ in 0..MAX_PARTS {
        let Some((offset, ty)) = parts.pop() else { break };
        let is_mutable = ty.name.starts_with("&mut ") || ty.name.starts_with("*mut ");
        let mut add_wide =
            |ownership| found.push(Pointer { offset, ownership, is_mutable, pointee: None });
        let fields: Vec<_> = match &ty.kind {
            Kind::Pointer { pointee, ownership } => {
                let pointee = pointee.and_then(|id| debug.ty(id).ok());
                found.push(Pointer { offset, ownership: *ownership, is_mutable, pointee });
                continue;
            }
            Kind::Struct { .. } if ty.name.starts_with(['&', '*']) => {
                add_wide(if is_mutable { Ownership::Mutable } else { Ownership::Shared });
                continue;
            }
            Kind::Struct { .. } if ty.path() == "alloc::boxed::Box" => {
                add_wide(Ownership::Boxed);
                continue;
            }
            Kind::Struct { fields, .. } => fields.iter().map(|it| (it.offset, it.ty)).collect(),
            Kind::Enum { variants, .. } => {
                variants.iter().flat_map(|it| &it.fields).map(|it| (it.offset, it.ty)).collect()
            }
            &Kind::Array { element, length } => {
                let size = ty.size.checked_div(length).unwrap_or_default();
                (0..length.min(MAX_ELEMENTS)).map(|index| (index * size, element)).collect()
            }
            Kind::Unit | Kind::Scalar(_) | Kind::Opaque => continue,
        };
        let part = |(at, id)| Some((offset.wrapping_add(at), debug.ty(id).ok()?));
        parts.extend(fields.into_iter().filter_map(part));
    }
    found
}
