//! Moles on an `async fn`.
//!
//! Nothing but the real function can make a value of its future's type, so it runs, and only stores
//! its arguments. The mole takes over at the first poll, when the future is pinned and so known by
//! its address: the arguments move to the mole's future, and the real one is marked as finished.

use std::collections::BTreeMap;
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};
use molerun_values::{Field, Kind, Parameter, Passing, Tag};

use super::async_fn::{RETURNED, UNRESUMED, body};
use super::moles::{self, Moles, Running};
use super::subject::Arguments;
use super::target::Target;
use super::unnamed;
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::{Address, SourceId};
use crate::machine::{Component, Guest, Restart, Scope};
use crate::values::NO_TYPES;

/// The token for a future that a mole has taken already.
const RESUMING: u32 = u32::MAX;

/// The mole and its boxed future, for each real future that was taken over.
#[derive(Default)]
struct Futures(BTreeMap<(Target, Address), (usize, u32)>);

impl Component for Futures {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

pub(super) fn route(guest: &mut Guest<'_>, target: Target) -> Result<(), Error> {
    let module = guest.module().clone();
    let refuse = |reason| {
        Error::unmoleable(format!("cannot give `{}` an async mole: {reason}", target.name(&module)))
    };
    let layout =
        target.example(&module).and_then(|id| module.layout(id)).ok_or_else(|| refuse(NO_TYPES))?;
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
        &(Arc::new(Polled { target, tag, offsets, position }) as _),
    )?;
    let source_fns = module.catalog().source_fns().iter().zip(SourceId::all());
    for (_, glue) in
        source_fns.filter(|(source_fn, _)| source_fn.dropped_type() == Some(&future.name))
    {
        guest.route_source_fn(glue, Layer::GuestMole, &(Arc::new(Dropped(target)) as _))?;
    }
    Ok(())
}

/// Stands on the body.
struct Polled {
    target: Target,
    tag: Tag,
    /// Of each argument, in a future that has not started.
    offsets: Vec<u32>,
    /// Of the future's address, among the body's registers.
    position: usize,
}

impl Polled {
    fn captured(&self, future: Address) -> Vec<Address> {
        self.offsets.iter().map(|offset| future + *offset).collect()
    }

    fn take_over(&self, guest: &mut Guest<'_>, future: Address, mole: usize) -> Result<(), Error> {
        let (module, captured) = (guest.module().clone(), self.captured(future));
        let started = start(guest, mole, &captured)?;
        guest.write(future + self.tag.offset, &RETURNED.to_le_bytes()[..self.tag.size as usize])?;
        guest.state::<Futures>().0.insert((self.target, future), (mole, started));
        guest.state::<Moles>().count_call(mole);

        let shim = guest.state::<Moles>().get(mole).request.shim;
        let layouts = self.target.layout(&module).zip(module.layout(guest.function_at(shim)?));
        let (real, declared) = layouts.ok_or_else(|| Error::unmoleable(NO_TYPES))?;
        let params = real.ty.params.iter().zip(captured);
        let values: Vec<_> =
            params.map(|(param, at)| guest.bytes_of(&param.ty, at).to_vec()).collect();
        unnamed::drop_unnamed(guest, &real, &declared, &values)
    }
}

/// Makes a future of a mole from the arguments at these addresses. It counts as a user of the closure.
pub(super) fn start(guest: &mut Guest<'_>, mole: usize, args: &[Address]) -> Result<u32, Error> {
    let request = guest.state::<Moles>().get(mole).request;
    let args: Vec<_> = args.iter().map(|address| address.0).collect();
    let started = guest.with_scratch(4 * args.len().max(12) as u32, |guest, addresses| {
        guest.write_words(addresses, &args)?;
        let args = [request.closure.into(), addresses.into()];
        guest.without_moles(|guest| guest.call_pointer(request.start, &args))
    })?;
    guest.state::<Moles>().get(mole).users += 1;
    Ok(started.first().copied().unwrap_or_default() as u32)
}

/// Answers a poll of the future in the register at `position` with one of the mole's future.
pub(super) fn poll(
    call: &mut Call<'_>,
    mole: usize,
    future: u32,
    position: usize,
) -> Result<(), Error> {
    let poll = call.guest.state::<Moles>().get(mole).request.poll;
    let (poll, mut registers) = (call.guest.pointee(poll)?, call.args.clone());
    registers[position] = future.into();
    call.restart(&registers)?;
    call.forward(poll)
}

impl Handler for Polled {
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
            let args = Arguments::Captured(self.captured(future));
            return Ok(moles::select_free(guest, self.target, &args)?.map(|index| index as u32));
        }
        Ok(guest.state::<Futures>().0.contains_key(&(self.target, future)).then_some(RESUMING))
    }

    fn run(&self, call: &mut Call<'_>, token: u32) -> Result<(), Error> {
        let future = Address::of(call.args[self.position]);
        let key = (self.target, future);
        let (mole, args) = match token {
            RESUMING => (call.guest.state::<Futures>().0[&key].0, Arguments::Gone),
            mole => (mole as usize, Arguments::Captured(self.captured(future))),
        };
        moles::run(call, Running::new(self.target, mole, args), |call| {
            if token != RESUMING {
                self.take_over(&mut call.guest, future, mole)?;
            }
            let boxed = call.guest.state::<Futures>().0.get(&key).map(|&(_, boxed)| boxed);
            let boxed =
                boxed.ok_or_else(|| Error::trap("a future was dropped while it was polled"))?;
            poll(call, mole, boxed, self.position)
        })
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        moles::could_take(guest, self.target, true)
    }
}

/// Stands on the future's drop glue, which has nothing to drop in a future that was taken over.
struct Dropped(Target);

impl Handler for Dropped {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let future = Address::of(args.first().copied().unwrap_or_default());
        if let Some((mole, boxed)) = guest.state::<Futures>().0.remove(&(self.0, future)) {
            moles::drop_future(guest, mole, boxed)?;
        }
        Ok(None)
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        call.proceed()
    }
}
