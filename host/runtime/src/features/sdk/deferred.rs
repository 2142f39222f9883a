//! Async moles on a function that is not an `async fn` and only returns a future, as one with
//! `impl Future` or under `#[async_trait]` does. The function does not run, and a placeholder is its result.

use std::sync::Arc;

use molerun_values::{Layout, Passing};
use moles_abi::{Deferral, flag};

use super::async_fn::boxed_output;
use super::receivers::copy_arguments;
use super::{behaviors, calls, futures, placeholders, unnamed};
use crate::dispatch::Call;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::moles::{CallArguments, MoleCall, MoleFuture, MoleId, Placeholder, Target};
use crate::values::NO_TYPES;

/// Answers a call of a function that returns a future but is not an `async fn`. It starts the async
/// mole's future, and returns a dummy future whose polls the host forwards to it.
pub(super) fn answer(
    call: &mut Call<'_>,
    target: Target,
    mole: MoleId,
    deferral: Deferral<u32>,
) -> Result<(), Error> {
    let module = call.guest.module().clone();
    let layout = module.layout(call.function).ok_or_else(|| Error::unmoleable(NO_TYPES))?;
    let values = copy_arguments(call, &layout);
    call.guest.check_argument_escape(call.args.len());
    call.guest.moles_mut().registry.count_call(mole);
    let args = CallArguments::Copied(values.clone());
    calls::run(call, MoleCall::new(target, mole, args.clone()), |call| {
        let future = start(call, &layout, (target, mole), &values)?;
        match finish_if_short_loan(&mut call.guest, future, deferral) {
            Ok(()) => return_placeholder(call, &layout, future, deferral, args),
            failed => calls::clean_up(failed, || calls::drop_future(&mut call.guest, future)),
        }
    })
}

/// Starts the future of an async mole, and moves into it the arguments of the intercepted call, which
/// are given as copies of their bytes.
fn start(
    call: &mut Call<'_>,
    layout: &Layout,
    (target, mole): (Target, MoleId),
    values: &[Vec<u8>],
) -> Result<MoleFuture, Error> {
    /// The bytes of scratch memory for each argument that is passed in Wasm values, when an async
    /// mole must get it by address. This is large enough and aligned for any such argument.
    const SLOT: u32 = 32;
    let (args, count) = (call.args.clone(), values.len() as u32);
    let future = call.guest.with_scratch(SLOT * count, |guest, slots| {
        let place = |((passing, bytes), index): ((&Passing, &Vec<u8>), u32)| match passing {
            Passing::Indirect(register) => Ok(Address::of(args[*register])),
            Passing::Direct { .. } => {
                let address = slots + SLOT * index;
                guest.write(address, bytes).map(|()| address)
            }
        };
        let addresses: Vec<_> =
            layout.params.iter().zip(values).zip(0..).map(place).collect::<Result<_, _>>()?;
        futures::start(guest, target, mole, &addresses)
    })?;
    let shim = call.guest.moles().registry[mole].request.shim;
    let declared = call.guest.module().layout(call.guest.function_at(shim)?);
    let declared = declared.ok_or_else(|| Error::unmoleable(NO_TYPES))?;
    unnamed::drop_unnamed(&mut call.guest, layout, &declared, values).map(|()| future)
}

/// Answers an intercepted call with a dummy value of the future type that it returns. The host
/// forwards the dummy's polls to the async mole's future.
fn return_placeholder(
    call: &mut Call<'_>,
    layout: &Layout,
    future: MoleFuture,
    deferral: Deferral<u32>,
    args: CallArguments,
) -> Result<(), Error> {
    let result = &layout.ty.result;
    call.answer_by(layout, |guest, mut address| {
        let mut ty = Arc::clone(result);
        if boxed_output(result).is_some() {
            let inner = guest
                .without_moles(|guest| guest.call_pointer(deferral.boxed, &[address.into()]))?;
            address = Address::of(inner.first().copied().unwrap_or_default());
            ty = guest.witnessed_type(deferral.placeholder)?;
        }
        let placeholder = Placeholder::Mole { future, deferral, args };
        placeholders::place(guest, &ty, address, &behaviors::HANDLERS, placeholder)
    })
}

/// Polls the mole's future at once if its closure uses a borrow that ends with the call, and fails
/// if the future does not finish then.
fn finish_if_short_loan(
    guest: &mut Guest<'_>,
    future: MoleFuture,
    deferral: Deferral<u32>,
) -> Result<(), Error> {
    if guest.moles().registry[future.mole].request.flags & flag::SHORT_LOAN == 0 {
        return Ok(());
    }
    guest.call_pointer(deferral.settle, &[future.address.into()])?;
    if futures::is_finished(guest, future, deferral)? {
        return Ok(());
    }
    Err(Error::unmoleable(format!(
        "the mole on `{}` waits while it has a borrowed argument, and the function's future may outlive that borrow. Give `mole!` a closure that writes `_` for the argument",
        future.target.name(guest.module())
    )))
}
