//! Moles on an `async fn`.
//!
//! Nothing but the real function can make a value of its future's type, so it runs, and only stores
//! its arguments. The mole takes over at the first poll, when the future is pinned and so known by
//! its address: the arguments move to the mole's future, and the real one is marked as finished.

use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};
use molerun_values::{Field, Kind, Parameter, Passing, Tag};
use moles_abi::Deferral;

use super::async_fn::{RETURNED, UNRESUMED, body};
use super::{calls, unnamed};
use crate::dispatch::{Call, Handler, Layer, Observer};
use crate::error::Error;
use crate::ids::{Address, SourceId};
use crate::machine::Guest;
use crate::moles::{CallArguments, MoleCall, MoleFuture, MoleId, Stage, Target};
use crate::values::NO_TYPES;

/// The code by which the interceptor of an `async fn`'s polls tells itself that a mole has already
/// taken the polled future over. Any other code is the id of the mole that takes a first poll.
const RESUMING: u32 = u32::MAX;

/// Intercepts the polls and the drop of the futures of the `async fn` `target`, so that an async mole
/// can take them over.
pub(super) fn route(guest: &mut Guest<'_>, target: Target) -> Result<(), Error> {
    let module = guest.module().clone();
    let refuse = |reason| {
        Error::unmoleable(format!("cannot give `{}` an async mole: {reason}", target.name(&module)))
    };
    let layout = target
        .first_copy(&module)
        .and_then(|id| module.layout(id))
        .ok_or_else(|| refuse(NO_TYPES))?;
    let future = &layout.ty.result;
    let (tag, captured) = match &future.kind {
        Kind::Enum { tag: Some(tag), variants } => {
            (*tag, variants.iter().find(|variant| variant.tag == Some(UNRESUMED)))
        }
        _ => return Err(refuse("its future is laid out in a way that molerun does not know")),
    };
    let is_argument = |(field, param): (&Field, &Parameter)| {
        module.debug().ty(field.ty).is_ok_and(|ty| ty.name == param.ty.name)
    };
    let fields = captured.map(|variant| &variant.fields).filter(|fields| {
        fields.len() == layout.ty.params.len()
            && fields.iter().zip(&layout.ty.params).all(is_argument)
    });
    let offsets = fields
        .ok_or_else(|| refuse("its future does not hold its arguments in order"))?
        .iter()
        .map(|f| f.offset)
        .collect();

    // The linker has dropped the body of a function that nothing awaits.
    let Some((index, body)) = body(&module, target) else { return Ok(()) };
    let layout = body.members.first().and_then(|&id| module.layout(id));
    let has_register = |index: usize| {
        body.members.iter().all(|&id| index < module.symbols().signature(id).params.len())
    };
    let position = match layout.as_ref().and_then(|layout| layout.params.first()) {
        Some(&Passing::Direct { first, .. }) if has_register(first) => first,
        _ => return Err(refuse("its body takes its future in a way that molerun does not know")),
    };
    guest.route_source_fn(
        index,
        Layer::GuestMole,
        &(Arc::new(AsyncBody { target, tag, offsets, position }) as _),
    )?;
    let source_fns = module.catalog().source_fns().iter().zip(SourceId::all());
    for (_, glue) in
        source_fns.filter(|(source_fn, _)| source_fn.dropped_type() == Some(&future.name))
    {
        guest.route_source_fn(glue, Layer::GuestMole, &drop_handler(target))?;
    }
    Ok(())
}

/// Intercepts the body of a moled `async fn`, which is the function that polls its future, and leads
/// the polls to the mole's future.
struct AsyncBody {
    target: Target,
    tag: Tag,
    /// The offset of each argument of a moled `async fn` within its future, before that future is
    /// first polled.
    offsets: Vec<u32>,
    /// Which Wasm parameter of the function that polls a moled `async fn`'s future holds that
    /// future's address.
    position: usize,
}

impl AsyncBody {
    fn captured(&self, future: Address) -> Vec<Address> {
        self.offsets.iter().map(|offset| future + *offset).collect()
    }

    /// Moves the arguments out of an `async fn`'s real future, at the address `future`, into a new
    /// future of `mole`. It marks the real future as finished, so that its own code never uses or
    /// drops them.
    fn take_over(&self, guest: &mut Guest<'_>, future: Address, mole: MoleId) -> Result<(), Error> {
        let (module, captured) = (guest.module().clone(), self.captured(future));
        let started = start(guest, self.target, mole, &captured)?;
        guest.write(future + self.tag.offset, &RETURNED.to_le_bytes()[..self.tag.size as usize])?;
        if guest.moles_mut().taken_futures.insert(future, started) {
            guest.limiter().count_record(0)?;
        }
        guest.moles_mut().registry.count_call(mole);

        let shim = guest.moles().registry[mole].request.shim;
        let layouts = self.target.layout(&module).zip(module.layout(guest.function_at(shim)?));
        let (real, declared) = layouts.ok_or_else(|| Error::unmoleable(NO_TYPES))?;
        let params = real.ty.params.iter().zip(captured);
        let values: Vec<_> =
            params.map(|(param, at)| guest.bytes_of(&param.ty, at).to_vec()).collect();
        unnamed::drop_unnamed(guest, &real, &declared, &values)
    }
}

/// Starts the future of an async mole for one call of the moled function, given the addresses of that
/// call's arguments. The future keeps the mole's closure alive until it is dropped.
pub(super) fn start(
    guest: &mut Guest<'_>,
    target: Target,
    mole: MoleId,
    args: &[Address],
) -> Result<MoleFuture, Error> {
    /// The guest function that starts an async mole's future takes the addresses of the call's
    /// arguments in an array of this length.
    const MAX_ARGUMENTS: usize = 12;
    let request = guest.moles().registry[mole].request;
    let args: Vec<_> = args.iter().map(|address| address.0).collect();
    let started =
        guest.with_scratch(4 * args.len().max(MAX_ARGUMENTS) as u32, |guest, addresses| {
            guest.write_words(addresses, &args)?;
            let args = [request.closure.into(), addresses.into()];
            guest.without_moles(|guest| guest.call_pointer(request.start, &args))
        })?;
    guest.moles_mut().registry.add_user(mole);
    Ok(MoleFuture {
        target,
        mole,
        address: Address::of(started.first().copied().unwrap_or_default()),
    })
}

/// Answers a call of some future's `poll` by polling the mole's `future` instead. `position` is the
/// index of the call's Wasm argument that holds the polled future's address.
pub(super) fn poll(call: &mut Call<'_>, future: MoleFuture, position: usize) -> Result<(), Error> {
    let poll = call.guest.moles().registry[future.mole].request.poll;
    let (poll, mut registers) = (call.guest.pointee(poll)?, call.args.clone());
    registers[position] = future.address.into();
    call.restart(&registers)?;
    call.forward(poll)
}

/// Asks the SDK whether a mole's future has run to its end.
pub(super) fn is_finished(
    guest: &mut Guest<'_>,
    future: MoleFuture,
    deferral: Deferral<u32>,
) -> Result<bool, Error> {
    let args = [future.address.into()];
    let answer = guest.without_moles(|guest| guest.call_pointer(deferral.is_finished, &args))?;
    Ok(answer.first().is_some_and(|&bit| bit != 0))
}

impl Handler for AsyncBody {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let future = Address::of(args[self.position]);
        let is_fresh =
            guest.read(future + self.tag.offset, self.tag.size)?.iter().all(|&byte| byte == 0);
        if is_fresh {
            let args = CallArguments::InFuture(self.captured(future));
            return Ok(calls::select_and_wait(guest, self.target, &args)?.map(|mole| mole.0));
        }
        Ok(guest.moles().taken_futures.get(self.target, future).map(|_| RESUMING))
    }

    fn run(&self, call: &mut Call<'_>, token: u32) -> Result<(), Error> {
        let real = Address::of(call.args[self.position]);
        let taken = |guest: &Guest<'_>| {
            let future = guest.moles().taken_futures.get(self.target, real);
            future.ok_or_else(|| Error::trap("a future was dropped while it was polled"))
        };
        let (mole, args) = match token {
            RESUMING => (taken(&call.guest)?.mole, CallArguments::Consumed),
            mole => (MoleId(mole), CallArguments::InFuture(self.captured(real))),
        };
        calls::run(call, MoleCall::new(self.target, mole, args), |call| {
            if token != RESUMING {
                self.take_over(&mut call.guest, real, mole)?;
            }
            poll(call, taken(&call.guest)?, self.position)
        })
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        calls::could_take(guest, self.target, Stage::FirstPoll)
    }
}

/// Makes the interceptor for the drop glue of the future of the `async fn` `target`. It drops the
/// mole's future that has taken the real future over; the real glue then finds nothing left to drop.
fn drop_handler(target: Target) -> Arc<dyn Handler> {
    Arc::new(Observer(move |guest: &mut Guest<'_>, args: &[u64]| {
        let real = Address::of(args.first().copied().unwrap_or_default());
        let taken = guest.moles_mut().taken_futures.remove(target, real);
        taken.map_or(Ok(()), |future| calls::drop_future(guest, future))
    }))
}
