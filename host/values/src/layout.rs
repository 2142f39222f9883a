//! How a function's source-level arguments and result travel as WebAssembly values.
//!
//! DWARF does not record this, so it is worked out by the compilers' rules and then checked
//! against the function's real type. What does not check has no layout.

use crate::{DebugInfo, FunctionType, Kind, Ownership, Scalar, Type};

/// A WebAssembly number type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are WebAssembly's")]
pub enum Register {
    I32,
    I64,
    F32,
    F64,
}

/// A calling convention.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are the languages'")]
pub enum Convention {
    Rust,
    C,
}

/// How one value travels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Passing {
    /// In pieces, one in each register from `first` on: none, for a value without bytes.
    Direct {
        /// The index among the WebAssembly parameters or results.
        first: usize,
        /// Each piece's offset in the value, and its type.
        pieces: Vec<(u32, Scalar)>,
    },
    /// In memory, at the address in this WebAssembly parameter.
    Indirect(usize),
}

/// How a call's values travel.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The source-level signature.
    pub ty: FunctionType,
    /// For each parameter.
    pub params: Vec<Passing>,
    /// For the result.
    pub result: Passing,
}

type Pieces = Vec<(u32, Scalar)>;

impl Layout {
    /// The layout under a convention, if that gives these WebAssembly parameters and results.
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

    /// Whether the function is compiled as this layout says. Unoptimised code copies what arrives
    /// in registers to its frame, which tells the conventions apart where their types are equal.
    pub fn agrees_with_frame(&self) -> bool {
        self.ty.params.iter().zip(&self.params).all(|(param, passing)| match passing {
            Passing::Direct { pieces, .. } => pieces.is_empty() || param.in_frame,
            Passing::Indirect(_) => true,
        })
    }
}

impl Passing {
    /// The registers that carry the value; none if it travels in memory or has no bytes.
    pub fn registers<'a>(&self, all: &'a [u64]) -> &'a [u64] {
        match self {
            Passing::Direct { first, pieces } => {
                all.get(*first..first + pieces.len()).unwrap_or_default()
            }
            Passing::Indirect(_) => &[],
        }
    }

    /// The value's bytes, given the call's registers and the guest's memory.
    pub fn bytes(&self, ty: &Type, registers: &[u64], memory: &[u8]) -> Option<Vec<u8>> {
        match self {
            Passing::Indirect(index) => {
                let address = *registers.get(*index)? as u32 as usize;
                Some(memory.get(address..)?.get(..ty.size as usize)?.to_vec())
            }
            Passing::Direct { first, pieces } => {
                let mut bytes = vec![0; ty.size.min(64) as usize];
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

/// The registers that carry a value; nothing if it travels in memory.
fn pieces(debug: &DebugInfo, ty: &Type, convention: Convention) -> Option<Pieces> {
    let whole = match (scalars(debug, ty, &mut 1000), convention) {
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

/// The at most two scalars that rustc sees in a type; nothing if it sees a block of memory.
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

/// Whether the scalars lie as they would in a plain struct of them.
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
