//! What a closure captures, where the guest's types cannot tell.

use std::collections::BTreeSet;

use molerun_values::{DebugInfo, Kind, Type, TypeId};

use super::async_fn::UNRESUMED;
use super::moles::{Moles, innermost};
use crate::error::Error;
use crate::machine::Guest;

/// How many types a search looks at.
const MAX_TYPES: usize = 2000;

/// rustc starts the name of what a future has captured by reference with this.
const BY_REFERENCE: &str = "_ref__";

pub fn borrows_mutably(guest: &mut Guest<'_>, witness: u32) -> Result<u32, Error> {
    let borrows = has_mutable_borrow(guest, witness)?;
    if let Ok(index) = innermost(guest).map(|(_, running)| running.mole) {
        guest.state::<Moles>().get(index).futures_take_turns = borrows;
    }
    Ok(borrows.into())
}

fn has_mutable_borrow(guest: &mut Guest<'_>, witness: u32) -> Result<bool, Error> {
    let future = guest.witnessed_type(witness)?;
    let Kind::Enum { variants, .. } = &future.kind else { return Ok(true) };
    let Some(captured) = variants.iter().find(|variant| variant.tag == Some(UNRESUMED)) else {
        return Ok(true);
    };
    let borrows = captured.fields.iter().filter(|field| field.name.starts_with(BY_REFERENCE));
    let mut types = borrows.map(|field| guest.module().debug().ty(field.ty));
    Ok(types.any(|ty| ty.map_or(true, |ty| ty.name.starts_with("&mut "))))
}

/// The compiler takes a lifetime inside an argument's type for `'static`, and so would let the closure
/// put that borrow in a collection, a cell or a channel.
pub fn check_captures(guest: &mut Guest<'_>, closure: u32, argument: u32) -> Result<(), Error> {
    let (closure, argument) = (guest.witnessed_type(closure)?, guest.witnessed_type(argument)?);
    let debug = guest.module().debug();
    let mut borrows = BTreeSet::new();
    for part in own_parts(debug, &argument) {
        let fields = parts_of(&part).into_iter().filter_map(|id| debug.ty(id).ok());
        let held: Vec<_> =
            fields.filter(|ty| ty.name.contains('&')).map(|ty| ty.name.clone()).collect();
        if !held.is_empty() && !part.name.starts_with('&') {
            borrows.extend(held.into_iter().chain([part.name.clone()]));
        }
    }
    let holds_one = |ty: &Type| {
        let arguments = ty.name.split_once('<').map_or("", |(_, arguments)| arguments);
        !ty.short_name().starts_with('{') && borrows.iter().any(|name| arguments.contains(name))
    };
    let Some(holder) = own_parts(debug, &closure).into_iter().find(|ty| holds_one(ty)) else {
        return Ok(());
    };
    Err(Error::unmoleable(format!(
        "this closure could keep a borrow out of its `{}` past the call, in the `{}` that it captures. Keep an owned copy, or give `mole!` a closure that spells all its types, as in `|view: View<'_>| -> usize {{ .. }}`, which the compiler checks",
        argument.brief(),
        holder.brief()
    )))
}

/// A type, and what is in it or behind its pointers, without the insides of std's types.
fn own_parts(debug: &DebugInfo, ty: &Type) -> Vec<Type> {
    let (mut found, mut next) = (vec![ty.clone()], 0);
    while next < found.len().min(MAX_TYPES) {
        let is_open = next == 0 || !found[next].is_std();
        for id in if is_open { parts_of(&found[next]) } else { Vec::new() } {
            let part = debug.ty(id).ok().filter(|part| found.iter().all(|it| it.name != part.name));
            found.extend(part.map(|part| Type::clone(&part)));
        }
        next += 1;
    }
    found
}

fn parts_of(ty: &Type) -> Vec<TypeId> {
    match &ty.kind {
        Kind::Struct { fields, .. } => fields.iter().map(|field| field.ty).collect(),
        Kind::Enum { variants, .. } => {
            variants.iter().flat_map(|variant| &variant.fields).map(|field| field.ty).collect()
        }
        Kind::Pointer { pointee, .. } => pointee.iter().copied().collect(),
        Kind::Array { element, .. } => vec![*element],
        Kind::Unit | Kind::Scalar(_) | Kind::Opaque => Vec::new(),
    }
}
