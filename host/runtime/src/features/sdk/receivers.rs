//! Finds the value that a method is called on, and whether that value is a fake.

use molerun_rewriter::FunctionId;
use molerun_values::{FunctionType, Layout, Receiver, Type};

use super::async_fn::first_argument;
use crate::catalog::SourceFunction;
use crate::dispatch::Call;
use crate::ids::Address;
use crate::machine::Guest;
use crate::moles::{CallArguments, FakeId, ReceiverId};

/// Copies the bytes of each of a call's arguments.
pub(super) fn copy_arguments(call: &Call<'_>, layout: &Layout) -> Vec<Vec<u8>> {
    let params = layout.ty.params.iter().zip(&layout.params);
    let bytes =
        params.map(|(param, passing)| passing.bytes(&param.ty, &call.args, call.guest.bytes()));
    bytes.map(Option::unwrap_or_default).collect()
}

/// The id of the fake (a value that molerun built without a constructor) at an address in guest
/// memory. None if the value there is real, or if its type is not given.
pub(super) fn fake_at(
    guest: &mut Guest<'_>,
    ty: Option<&Type>,
    address: Address,
) -> Option<FakeId> {
    let ty = ty.filter(|ty| guest.moles().fakes.has_type(&ty.name))?;
    let bytes = guest.bytes_of(ty, address).to_vec();
    guest.moles_mut().fakes.find(&ty.name, &bytes, Some(address))
}

/// Identifies the value that a call's first argument is or points at. None for a real value that is
/// passed by value, which has no address of its own.
pub(super) fn receiver_of(
    guest: &mut Guest<'_>,
    layout: &Layout,
    args: &CallArguments,
) -> Option<ReceiverId> {
    let ty = &layout.ty.params.first()?.ty;
    let bytes = match args {
        CallArguments::Registers(args) => layout.params[0].bytes(ty, args, guest.bytes())?,
        CallArguments::InFuture(addresses) => guest.bytes_of(ty, *addresses.first()?).to_vec(),
        CallArguments::Copied(_) | CallArguments::Consumed => return None,
    };
    let receiver = Receiver::of(guest.module().debug(), ty);
    let Some(beyond) = receiver.instance_offset else {
        return guest.moles_mut().fakes.find(&ty.name, &bytes, None).map(ReceiverId::Fake);
    };
    let address = Address(u32::from_le_bytes(*bytes.first_chunk()?)) + beyond;
    let fake = fake_at(guest, receiver.ty.as_deref(), address);
    Some(fake.map_or(ReceiverId::At(address), ReceiverId::Fake))
}

/// The id of the fake (a value that molerun built without a constructor) that a method is called on,
/// if the receiver is one. For a poll of an `async fn`, the receiver is among the arguments stored in
/// its future.
pub(super) fn fake_of_call(
    guest: &mut Guest<'_>,
    source_fn: &SourceFunction,
    layout: &Layout,
    args: &[u64],
) -> Option<FakeId> {
    if guest.moles().fakes.is_empty() {
        return None;
    }
    if source_fn.is_async_body() {
        let (first, address) = first_argument(guest, layout, args)?;
        let ty = FunctionType { params: vec![first], ..layout.ty.clone() };
        let as_method = Layout { ty, ..layout.clone() };
        return receiver_of(guest, &as_method, &CallArguments::InFuture(vec![address]))?.fake();
    }
    fake_behind_reference(guest, layout, args)
        .or_else(|| receiver_of(guest, layout, &CallArguments::Registers(args.into()))?.fake())
}

/// The id of the fake (dummy) value behind the receiver of a method that is implemented for `&T`, as
/// in `impl Read for &File`. None if that value is real.
fn fake_behind_reference(guest: &mut Guest<'_>, layout: &Layout, args: &[u64]) -> Option<FakeId> {
    let debug = guest.module().debug();
    let reference = Receiver::of(debug, &layout.ty.params.first()?.ty)
        .ty
        .filter(|ty| ty.name.starts_with('&'))?;
    let ty = Receiver::of(debug, &reference).ty;
    let [address] =
        guest.words(Address::of(*layout.params.first()?.registers(args).first()?)).ok()?;
    fake_at(guest, ty.as_deref(), Address(address))
}

/// The id of the fake (dummy) value that a method of the precompiled standard library is called on,
/// found although DWARF has no types for that method. None for a real value.
pub(super) fn fake_of_untyped_call(
    guest: &Guest<'_>,
    function: FunctionId,
    source_fn: &SourceFunction,
    args: &[u64],
) -> Option<FakeId> {
    // Without a result in a register, the first argument is the place for one.
    let has_result = !guest.module().symbols().signature(function).results.is_empty();
    let this = *args.get(usize::from(!has_result && args.len() > 1))? as u32;
    let address = if source_fn.name.starts_with("<&") {
        guest.words::<1>(Address(this)).ok()?[0]
    } else {
        this
    };
    let is_own_type = |name: &str| source_fn.is_within(name.split('<').next().unwrap_or(name));
    let find = |bytes| guest.moles().fakes.find_in_any_type(is_own_type, bytes);
    // The receiver is behind the pointer, or is the register itself if it is passed by value.
    find(guest.bytes().get(address as usize..).unwrap_or_default()).max(find(&this.to_le_bytes()))
}
