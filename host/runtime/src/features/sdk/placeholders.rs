//! Futures of types that only real code can make, as that of an `impl Future`. A fake of the type
//! holds the place, wherever it is moved, and the host takes its polls and its drop.

use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::{Passing, Receiver, Type};

use super::async_fn::pollers;
use super::{calls, fakes};
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::moles::{FakeId, Placeholder};

/// How often the host tries to make a dummy future whose identifying serial number differs from those
/// of the live ones. A one-byte future has fewer than 256 such numbers, which repeat, so this many
/// tries go through all of them.
const MAX_TRIES: usize = 256;

/// The call interceptors to put on a type's functions when its first fake (dummy) value is made. They
/// make further fakes themselves, so the code that makes a fake gets them as an argument.
pub(super) struct FakeHandlers {
    /// Intercepts the methods of a type that has fake (dummy) values, and decides what a call without
    /// a mole does.
    pub methods: Arc<dyn Handler>,
    /// Intercepts the polls of a future type, and answers those of the dummy futures that the host
    /// has made of that type.
    pub polls: Arc<dyn Handler>,
}

/// Writes into guest memory a dummy value of a future type that only real code could make. The host
/// answers the dummy's polls, from an async mole's future or with a default value.
pub(super) fn place(
    guest: &mut Guest<'_>,
    ty: &Type,
    address: Address,
    handlers: &FakeHandlers,
    placeholder: Placeholder,
) -> Result<(), Error> {
    let refuse =
        |reason| Error::unmoleable(format!("cannot stand in for a `{}`: {reason}", ty.name));
    if guest.moles_mut().fakes.add_placeholder_type(&ty.name) {
        route(guest, ty, &handlers.polls)?;
    }
    for _ in 0..MAX_TRIES {
        let fake = fakes::create(guest, ty, address, None, &handlers.methods)?;
        if !guest.moles().fakes[fake].identity.is_distinctive() {
            return Err(refuse("it has no room for a mark. Use a plain closure that returns one"));
        }
        if find(guest, ty, address).is_none() {
            guest.moles_mut().fakes.begin_placeholder(fake, placeholder);
            return Ok(());
        }
    }
    Err(refuse("it is too small to tell so many apart. Finish or drop some of them first"))
}

fn route(guest: &mut Guest<'_>, ty: &Type, polls: &Arc<dyn Handler>) -> Result<(), Error> {
    let module = guest.module().clone();
    pollers(&module, ty).try_for_each(|(id, _)| guest.route_source_fn(id, Layer::Future, polls))?;
    let mut glue = module.all_drop_glue(&ty.name).into_iter();
    glue.try_for_each(|id| guest.route(id, Layer::Future, Arc::new(PlaceholderDrop(ty.clone()))))
}

/// The id of the future of type `ty` at `address`, if it is a live dummy whose polls the host
/// answers. None for a real future.
pub(super) fn find(guest: &Guest<'_>, ty: &Type, address: Address) -> Option<FakeId> {
    guest.moles().fakes.find_placeholder(&ty.name, guest.bytes_of(ty, address))
}

/// Forgets a dummy future that has finished or is being dropped, and drops the async mole's future
/// that its polls were forwarded to, if there is one.
pub(super) fn end(guest: &mut Guest<'_>, fake: FakeId) -> Result<(), Error> {
    match guest.moles_mut().fakes.end_placeholder(fake) {
        Some(Placeholder::Mole { future, .. }) => calls::drop_future(guest, future),
        Some(Placeholder::Default(_)) | None => Ok(()),
    }
}

/// The type of future that `function` polls, and the index of the Wasm argument that holds the
/// future's address.
pub(super) fn polled_future(guest: &Guest<'_>, function: FunctionId) -> Option<(Arc<Type>, usize)> {
    let layout = guest.module().layout(function)?;
    let &Passing::Direct { first, .. } = layout.params.first()? else { return None };
    Some((Receiver::of(guest.module().debug(), &layout.ty.params[0].ty).ty?, first))
}

/// Intercepts the drop glue of a future type of which the host has made dummies, and ends a live
/// dummy. One that has already ended is left to the next interceptor, which keeps any fake value from
/// being dropped as a real one.
struct PlaceholderDrop(Type);

impl Handler for PlaceholderDrop {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let fake = args.first().and_then(|&address| find(guest, &self.0, Address::of(address)));
        Ok(fake.map(|fake| fake.0))
    }

    fn run(&self, call: &mut Call<'_>, fake: u32) -> Result<(), Error> {
        end(&mut call.guest, FakeId(fake))
    }
}
