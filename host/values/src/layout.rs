//! Works out how a function's source-level arguments and result are passed as WebAssembly values.
//!
//! DWARF does not record this, so it is derived from the compilers' rules and then checked against
//! the function's WebAssembly type. A function that fails the check has no layout. A WebAssembly
//! parameter or result is called a register here.

use crate::{DebugInfo, FunctionType, Kind, Ownership, Scalar, Type};

/// The type of a WebAssembly parameter or result that carries a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are WebAssembly's")]
pub enum Register {
    I32,
    I64,
    F32,
    F64,
}

/// The calling convention of a function, which decides how its structs and enums are passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are the languages'")]
pub enum Convention {
    Rust,
    C,
}

/// How one argument or result is passed between a caller and a function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Passing {
    /// An argument or result is split into scalars, which are passed as consecutive WebAssembly
    /// parameters or results from the index `first` on. A value of size zero takes none.
    Direct {
        /// For a value that is passed as scalars, the index of the first of them among the function's
        /// WebAssembly parameters or results.
        first: usize,
        /// For a value that is passed as scalars, one for each WebAssembly parameter or result, the
        /// byte offset within the value and the type of each scalar.
        pieces: Vec<(u32, Scalar)>,
    },
    /// The value is in memory, and the WebAssembly parameter with this index holds its address.
    Indirect(usize),
}

/// How a function's source-level parameters and result map to its WebAssembly parameters and
/// results.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The function's source-level signature.
    pub ty: FunctionType,
    /// How each source-level parameter is passed, in order.
    pub params: Vec<Passing>,
    /// How the function's result is returned.
    pub result: Passing,
}

/// The scalars that a value is passed as, each with its byte offset in the value.
type Pieces = Vec<(u32, Scalar)>;

/// When working out how a type is passed in a call, how many nested fields are examined to find its
/// scalars. The limit ends a cycle in damaged DWARF.
const MAX_FIELDS_EXAMINED: u32 = 1000;
/// More bytes than any value has that is passed in WebAssembly parameters and not in memory. Damaged
/// DWARF can give a type any size.
const MAX_DIRECT_SIZE: u32 = 64;

impl Layout {
    /// Works out how a source-level signature maps to WebAssembly parameters and results under a
    /// calling convention. `None` if the outcome does not match the function's real WebAssembly type.
    pub fn new(
        debug: &DebugInfo,
        ty: &FunctionType,
        convention: Convention,
        wasm_params: &[Register],
        wasm_results: &[Register],
    ) -> Option<Layout> {
        Layout::exactly(debug, ty, convention, wasm_params, wasm_results).or_else(|| {
            // DWARF shows a function item, which has no bytes, as a function pointer.
            let mut ty = ty.clone();
            let types = ty.params.iter_mut().map(|param| &mut param.ty).chain([&mut ty.result]);
            for item in types.filter(|ty| {
                matches!(ty.kind, Kind::Pointer { ownership: Ownership::Function, .. })
            }) {
                *item =
                    Type { name: item.name.clone(), size: 0, align: 1, kind: Kind::Unit }.into();
            }
            Layout::exactly(debug, &ty, convention, wasm_params, wasm_results)
        })
    }

    fn exactly(
        debug: &DebugInfo,
        ty: &FunctionType,
        convention: Convention,
        wasm_params: &[Register],
        wasm_results: &[Register],
    ) -> Option<Layout> {
        let (mut registers, mut returned) = (Vec::new(), Vec::new());
        let result = match pieces(debug, &ty.result, convention) {
            Some(pieces) if pieces.len() <= 1 => pass(Some(pieces), &mut returned),
            _ => pass(None, &mut registers),
        };
        let params = (ty.params.iter())
            .map(|param| pass(pieces(debug, &param.ty, convention), &mut registers))
            .collect();
        // `#[track_caller]` adds a location, and C's `...` a pointer to the rest.
        let fits = matches!(wasm_params.strip_prefix(&*registers), Some([] | [Register::I32]));
        (fits && returned == wasm_results).then(|| Layout { ty: ty.clone(), params, result })
    }

    /// Whether DWARF locates in the function's stack frame every parameter that this layout passes
    /// directly and not by address, as it does for unoptimised code. This tells Rust's calling
    /// convention from C's when both give the same WebAssembly type.
    pub fn agrees_with_frame(&self) -> bool {
        self.ty.params.iter().zip(&self.params).all(|(param, passing)| match passing {
            Passing::Direct { pieces, .. } => pieces.is_empty() || param.in_frame,
            Passing::Indirect(_) => true,
        })
    }
}

impl Passing {
    /// The part of `all`, a call's WebAssembly arguments or results, that carries this one
    /// source-level value. Empty if the value is passed in memory or has size zero.
    pub fn registers<'a>(&self, all: &'a [u64]) -> &'a [u64] {
        match self {
            Passing::Direct { first, pieces } => {
                all.get(*first..first + pieces.len()).unwrap_or_default()
            }
            Passing::Indirect(_) => &[],
        }
    }

    /// Gathers the bytes of one argument or result of type `ty`, from `registers` (the call's
    /// WebAssembly values) or from the guest's `memory`. `None` if they are out of bounds.
    pub fn bytes(&self, ty: &Type, registers: &[u64], memory: &[u8]) -> Option<Vec<u8>> {
        match self {
            Passing::Indirect(index) => {
                let address = *registers.get(*index)? as u32 as usize;
                Some(memory.get(address..)?.get(..ty.size as usize)?.to_vec())
            }
            Passing::Direct { first, pieces } => {
                let mut bytes = vec![0; ty.size.min(MAX_DIRECT_SIZE) as usize];
                for (&(offset, scalar), register) in pieces.iter().zip(registers.get(*first..)?) {
                    let size = scalar.size() as usize;
                    let piece = bytes.get_mut(offset as usize..)?.get_mut(..size)?;
                    piece.copy_from_slice(&register.to_le_bytes()[..size]);
                }
                Some(bytes)
            }
        }
    }
}

/// Appends to `registers` the WebAssembly types that carry one argument or result: one for each
/// scalar in `pieces`, or one for the value's address if `pieces` is `None`.
fn pass(pieces: Option<Pieces>, registers: &mut Vec<Register>) -> Passing {
    let first = registers.len();
    let Some(pieces) = pieces else {
        registers.push(Register::I32);
        return Passing::Indirect(first);
    };
    registers.extend(pieces.iter().map(|(_, scalar)| match scalar {
        Scalar::F32 => Register::F32,
        Scalar::F64 => Register::F64,
        _ if scalar.size() == 8 => Register::I64,
        _ => Register::I32,
    }));
    Passing::Direct { first, pieces }
}

/// The scalars in which a value of `ty` is passed, one for each WebAssembly parameter or result.
/// `None` if it is passed in memory.
fn pieces(debug: &DebugInfo, ty: &Type, convention: Convention) -> Option<Pieces> {
    let whole = match (scalars(debug, ty, &mut { MAX_FIELDS_EXAMINED }), convention) {
        (Some(scalars), Convention::Rust) => scalars,
        (Some(scalars), Convention::C) if scalars.len() <= 1 => scalars,
        (None, Convention::Rust) if ty.size <= 4 => vec![(0, Scalar::Unsigned(ty.size as u8))],
        _ => return None,
    };
    let halves = |(offset, scalar): (u32, Scalar)| match scalar.size() {
        16 => vec![(offset, Scalar::Unsigned(8)), (offset.saturating_add(8), Scalar::Unsigned(8))],
        _ => vec![(offset, scalar)],
    };
    let pieces: Pieces = whole.into_iter().flat_map(halves).collect();
    // Damaged DWARF can give a scalar any size.
    pieces.iter().all(|(_, scalar)| scalar.size() <= 8).then_some(pieces)
}

/// The scalars that rustc's ABI sees in a type, of which there are at most two. `None` if rustc
/// treats the type as a block of memory.
fn scalars(debug: &DebugInfo, ty: &Type, budget: &mut u32) -> Option<Pieces> {
    *budget = budget.checked_sub(1)?;
    match &ty.kind {
        _ if ty.size == 0 => Some(Vec::new()),
        Kind::Scalar(scalar) => Some(vec![(0, *scalar)]),
        Kind::Pointer { .. } => Some(vec![(0, Scalar::Unsigned(4))]),
        // `repr(align)` makes a block of memory, and DWARF does not show it. Atomics use it.
        Kind::Struct { .. } if ty.name.starts_with("core::sync::atomic::private::Align") => None,
        Kind::Struct { fields, .. } => field_scalars(debug, fields, budget)
            .filter(|scalars| is_natural(scalars, ty.size) && ty.align <= largest(scalars)),
        // A coroutine looks like an enum, but is always a block of memory.
        Kind::Enum { .. } if ty.short_name().starts_with('{') => None,
        Kind::Enum { tag, variants } => {
            let mut payloads = Vec::new();
            for variant in variants {
                payloads.push((variant, field_scalars(debug, &variant.fields, budget)?));
            }
            payloads.retain(|(_, scalars)| !scalars.is_empty());
            let mut all = match payloads.iter().find(|(variant, _)| variant.tag.is_none()) {
                Some((_, owner_of_niche)) => {
                    let is_alike =
                        payloads.iter().all(|(_, other)| other.len() == owner_of_niche.len());
                    is_alike.then(|| owner_of_niche.clone())?
                }
                None => {
                    let tag = tag.map(|tag| (tag.offset, Scalar::Unsigned(tag.size as u8)));
                    let payload = payloads.first().map_or(&[][..], |(_, scalars)| scalars);
                    tag.into_iter().chain(payload.iter().copied()).collect()
                }
            };
            all.sort_by_key(|&(offset, _)| offset);
            let is_shared = |&(offset, scalar): &(u32, Scalar)| {
                all.iter().any(|&(at, other)| at == offset && same_register(scalar, other))
            };
            let agree = payloads.iter().flat_map(|(_, scalars)| scalars).all(is_shared);
            (agree && is_natural(&all, ty.size)).then_some(all)
        }
        Kind::Unit | Kind::Array { .. } | Kind::Opaque => None,
    }
}

fn field_scalars(debug: &DebugInfo, fields: &[crate::Field], budget: &mut u32) -> Option<Pieces> {
    let mut parts = Vec::new();
    for field in fields {
        let inner = scalars(debug, &*debug.ty(field.ty).ok()?, budget)?;
        let moved = inner.into_iter().map(|(at, scalar)| (at.saturating_add(field.offset), scalar));
        parts.push(moved.collect::<Pieces>());
    }
    let mut all = parts.concat();
    all.sort_by_key(|&(offset, _)| offset);
    (all.len() <= 2).then_some(all)
}

fn largest(scalars: &[(u32, Scalar)]) -> u32 {
    scalars.iter().map(|(_, scalar)| scalar.size()).max().unwrap_or(1).max(1)
}

/// Whether the scalars have the offsets, and the total `size`, that a plain struct of them would
/// have.
fn is_natural(scalars: &[(u32, Scalar)], size: u32) -> bool {
    match *scalars {
        [(0, only)] => only.size() == size,
        [(0, first), (offset, second)] => {
            offset == first.size().next_multiple_of(second.size().max(1))
                && size == (offset + second.size()).next_multiple_of(largest(scalars))
        }
        _ => false,
    }
}

fn same_register(a: Scalar, b: Scalar) -> bool {
    let is_float = |scalar| matches!(scalar, Scalar::F32 | Scalar::F64);
    a.size() == b.size() && is_float(a) == is_float(b)
}
