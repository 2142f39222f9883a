//! Arguments whose types are `_`. The mole never sees them, so the host drops them.

use molerun_values::{Kind, Layout, Ownership, Passing, Type};
use moles_abi::UNNAMED_TYPE;

use super::calls;
use super::receivers::copy_arguments;
use crate::dispatch::Call;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Callee, Guest};
use crate::moles::{CallArguments, MoleCall, MoleId, Target};
use crate::values::NO_TYPES;

/// When the host drops an argument whose type a mole has written as `_`, the most fields and elements
/// that it drops one by one. This bounds the time that damaged DWARF can cost.
const MAX_PARTS: u32 = 100_000;
const MAX_DEPTH: u32 = 100;

pub(super) fn is_unnamed(ty: &Type) -> bool {
    ty.name == UNNAMED_TYPE
}

/// Answers a call with a mole that has written some argument types as `_`. It passes the mole's
/// closure only the other arguments, and then drops the `_` ones.
pub(super) fn forward(
    call: &mut Call<'_>,
    target: Target,
    mole: MoleId,
    shim: Callee,
) -> Result<(), Error> {
    let module = call.guest.module().clone();
    let layouts = module.layout(call.function).zip(module.layout(shim.id()));
    let (real, declared) = layouts.ok_or_else(|| Error::unmoleable(NO_TYPES))?;
    let params = real.params.iter().zip(&declared.ty.params);
    let named = params.filter(|(_, param)| !is_unnamed(&param.ty)).map(|(passing, _)| passing);
    let place = Some(&real.result).filter(|result| matches!(result, Passing::Indirect(_)));
    let carry = |passing: &Passing| match passing {
        Passing::Indirect(index) => &call.args[*index..=*index],
        direct => direct.registers(&call.args),
    };
    let registers: Vec<_> = place.into_iter().chain(named).flat_map(carry).copied().collect();
    let values = copy_arguments(call, &real);
    call.guest.check_argument_escape(call.args.len());
    call.guest.moles_mut().registry.count_call(mole);
    calls::run(call, MoleCall::new(target, mole, CallArguments::Copied(values.clone())), |call| {
        let results =
            call.guest.call(shim, &registers).map(|bits| (bits, call.guest.result_label()));
        let (results, label) =
            calls::clean_up(results, || drop_unnamed(&mut call.guest, &real, &declared, &values))?;
        call.answer_labelled(&results, &[label])
    })
}

/// Drops those arguments of a moled call whose types the mole has written as `_`, and which its
/// closure therefore never gets. It is given the bytes of every argument of the call.
pub(super) fn drop_unnamed(
    guest: &mut Guest<'_>,
    real: &Layout,
    declared: &Layout,
    values: &[Vec<u8>],
) -> Result<(), Error> {
    let params = real.ty.params.iter().zip(values).zip(&declared.ty.params);
    let mut unnamed = params.filter(|(_, declared)| is_unnamed(&declared.ty)).rev();
    unnamed.try_for_each(|((param, bytes), _)| {
        guest.with_scratch(param.ty.size, |guest, address| {
            guest.write(address, bytes)?;
            drop_value(guest, &param.ty, address, 0, &mut { MAX_PARTS })
        })
    })
}

/// Drops a value in guest memory by calling its type's drop glue. A type that real code always
/// consumes, as it may a closure, has no drop glue in the module, so its parts are dropped one by
/// one.
fn drop_value(
    guest: &mut Guest<'_>,
    ty: &Type,
    address: Address,
    depth: u32,
    budget: &mut u32,
) -> Result<(), Error> {
    let module = guest.module().clone();
    if let Some(glue) = module.drop_glue(&ty.name) {
        return guest.call_function(glue, &[address.into()]).map(drop);
    }
    if *budget == 0 || depth == MAX_DEPTH {
        return Err(Error::unmoleable(format!("cannot drop a `{}`: it is too large", ty.name)));
    }
    *budget -= 1;
    let of_fields = |fields: &[molerun_values::Field]| {
        fields.iter().map(|field| (field.ty, address + field.offset)).collect()
    };
    let parts: Vec<_> = match &ty.kind {
        Kind::Struct { .. } if ty.is_std() && ty.short_name() == "ManuallyDrop" => Vec::new(),
        Kind::Struct { fields, .. } => of_fields(fields),
        Kind::Enum { tag, variants } => {
            let bytes = guest.bytes_of(ty, address);
            let held = tag.map_or(variants.first(), |tag| tag.variant_of(variants, bytes));
            held.map_or_else(Vec::new, |variant| of_fields(&variant.fields))
        }
        &Kind::Array { element, length } => {
            let each = module.debug().ty(element)?;
            let length =
                if matches!(each.kind, Kind::Scalar(_)) { 0 } else { length.min(MAX_PARTS) };
            (0..length).map(|index| (element, address + index.wrapping_mul(each.size))).collect()
        }
        &Kind::Pointer { pointee: Some(pointee), ownership: Ownership::Boxed } => {
            vec![(pointee, Address(guest.words::<1>(address)?[0]))]
        }
        _ => Vec::new(),
    };
    parts.into_iter().try_for_each(|(part, address)| {
        drop_value(guest, &*module.debug().ty(part)?, address, depth + 1, budget)
    })
}
