//! Futures of types that only real code can make, as that of an `impl Future`. A fake of the type
//! holds the place, wherever it is moved, and the host takes its polls and its drop.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};
use molerun_values::{Passing, Receiver, Type};

use super::async_fn::pollers;
use super::fakes;
use super::identity::Fakes;
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};

/// The marks of a small future repeat, and so may be taken. This many tries meet them all.
const MAX_TRIES: usize = 256;

/// What a placeholder stands for.
pub(super) trait Promise: Send + Sync {
    /// Answers a poll, which has the future's address in the register at `position`. Says whether
    /// that has finished it.
    fn poll(&self, call: &mut Call<'_>, position: usize) -> Result<bool, Error>;

    /// Is called once, when it has finished or is dropped.
    fn end(&self, _guest: &mut Guest<'_>) -> Result<(), Error> {
        Ok(())
    }
}

#[derive(Default)]
struct Placeholders {
    /// By the index of the fake.
    live: BTreeMap<usize, Arc<dyn Promise>>,
    routed: BTreeSet<String>,
}

impl Component for Placeholders {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Writes a placeholder, and puts `methods` on the other methods of its type.
pub(super) fn place(
    guest: &mut Guest<'_>,
    ty: &Type,
    address: Address,
    methods: &Arc<dyn Handler>,
    promise: Arc<dyn Promise>,
) -> Result<(), Error> {
    let refuse =
        |reason| Error::unmoleable(format!("cannot stand in for a `{}`: {reason}", ty.name));
    route(guest, ty)?;
    for _ in 0..MAX_TRIES {
        let fake = guest.state::<Fakes>().all.len();
        fakes::create(guest, ty, address, None, methods)?;
        if !guest.state::<Fakes>().all[fake].identity.is_sure() {
            return Err(refuse("it has no room for a mark. Use a plain closure that returns one"));
        }
        if find(guest, ty, address).is_none() {
            guest.state::<Placeholders>().live.insert(fake, promise);
            return Ok(());
        }
    }
    Err(refuse("it is too small to tell so many apart. Finish or drop some of them first"))
}

fn route(guest: &mut Guest<'_>, ty: &Type) -> Result<(), Error> {
    if !guest.state::<Placeholders>().routed.insert(ty.name.clone()) {
        return Ok(());
    }
    let module = guest.module().clone();
    let polled: Arc<dyn Handler> = Arc::new(Polled);
    pollers(&module, ty)
        .try_for_each(|(id, _)| guest.route_source_fn(id, Layer::Future, &polled))?;
    let mut glue = module.all_drop_glue(&ty.name).into_iter();
    glue.try_for_each(|id| guest.route(id, Layer::Future, Arc::new(Dropped(ty.clone()))))
}

fn find(guest: &Guest<'_>, ty: &Type, address: Address) -> Option<usize> {
    let (fakes, bytes) = (&guest.peek::<Fakes>()?.all, guest.bytes_of(ty, address));
    let mut live = guest.peek::<Placeholders>()?.live.keys().copied();
    live.find(|&index| fakes[index].identity.matches(bytes) && fakes[index].ty == ty.name)
}

fn end(guest: &mut Guest<'_>, fake: usize) -> Result<(), Error> {
    guest.state::<Placeholders>().live.remove(&fake).map_or(Ok(()), |promise| promise.end(guest))
}

/// The type of future that a function polls, and the register that has its address.
fn polled_future(guest: &Guest<'_>, function: FunctionId) -> Option<(Arc<Type>, usize)> {
    let layout = guest.module().layout(function)?;
    let &Passing::Direct { first, .. } = layout.params.first()? else { return None };
    Some((Receiver::of(guest.module().debug(), &layout.ty.params[0].ty).ty?, first))
}

struct Polled;

impl Handler for Polled {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let fake = polled_future(guest, function)
            .and_then(|(ty, position)| find(guest, &ty, Address::of(*args.get(position)?)));
        Ok(fake.map(|fake| fake as u32))
    }

    fn run(&self, call: &mut Call<'_>, fake: u32) -> Result<(), Error> {
        let promise = call.guest.state::<Placeholders>().live.get(&(fake as usize)).cloned();
        let Some((promise, (_, position))) = promise.zip(polled_future(&call.guest, call.function))
        else {
            return Err(Error::trap("a future was dropped while it was polled"));
        };
        if promise.poll(call, position)? { end(&mut call.guest, fake as usize) } else { Ok(()) }
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        !guest.state::<Placeholders>().live.is_empty()
    }
}

/// Stands on the drop glue. Further down the chain, the fake is kept from being dropped as a real value.
struct Dropped(Type);

impl Handler for Dropped {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let fake = args.first().and_then(|&address| find(guest, &self.0, Address::of(address)));
        Ok(fake.map(|fake| fake as u32))
    }

    fn run(&self, call: &mut Call<'_>, fake: u32) -> Result<(), Error> {
        end(&mut call.guest, fake as usize)
    }
}
