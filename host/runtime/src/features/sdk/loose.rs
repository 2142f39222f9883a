//! Answers calls under the behaviour `DefaultValue`, which other libraries call a loose mock.

use std::sync::Arc;

use molerun_values::{Defaults, Layout, Passing, Receiver, Step, Type};

use super::async_fn::{boxed_output, output_name};
use super::fakes;
use super::placeholders::{self, FakeHandlers};
use super::receivers::copy_arguments;
use crate::dispatch::Call;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::moles::{Behavior, LooseDefaults, Placeholder};
use crate::values::{NO_TYPES, Recipe};

/// Whether `ty` is defined in the crate `crate_name` and has private fields. A default value of such
/// a type must be a fake: a dummy whose methods are intercepted.
pub(super) fn is_opaque(ty: &Type, crate_name: &str) -> bool {
    ty.name.split("::").next() == Some(crate_name) && !ty.is_std() && ty.has_private_fields()
}

/// Builds the default values that calls return under `Behavior::DefaultValue`. A type with private
/// fields from the called function's crate becomes a fake (a dummy value) whose methods return
/// defaults too.
struct DefaultBuilder<'a> {
    defaults: &'a LooseDefaults,
    handlers: &'a FakeHandlers,
}

/// Answers an intercepted call with a default value, as `Behavior::DefaultValue` asks. A method whose
/// result has the type of its receiver returns that receiver.
pub(super) fn answer(
    call: &mut Call<'_>,
    layout: &Layout,
    handlers: &FakeHandlers,
) -> Result<(), Error> {
    let module = call.guest.module().clone();
    let source_fn = module.catalog().source_fn(call.function);
    let first = layout.ty.params.first().map(|param| &param.ty);
    let own = first.and_then(|first| Receiver::of(module.debug(), first).ty);
    let own = own.filter(|own| source_fn.is_some_and(|source_fn| source_fn.is_within(own.path())));
    let bytes = copy_arguments(call, layout).into_iter().next().unwrap_or_default();
    let mut others = layout.clone();
    if own.is_some() && first.is_some_and(|first| first.name == layout.ty.result.name) {
        (_, _) = (others.ty.params.remove(0), others.params.remove(0));
        call.drop_arguments(&others)?;
        return call.answer_by(layout, |guest, address| guest.write(address, &bytes));
    }
    let receiver = own.and_then(|own| Some((own.name.clone(), fake_receiver(call, layout, &own)?)));
    // A fake that is passed by value lives on in the result.
    if receiver.as_ref().is_some_and(|(name, _)| layout.ty.result.name.contains(name)) {
        (_, _) = (others.ty.params.remove(0), others.params.remove(0));
    }
    call.drop_arguments(&others)?;
    let crate_name =
        source_fn.map(|source_fn| source_fn.crate_name().to_owned()).unwrap_or_default();
    let defaults = &LooseDefaults { crate_name, receiver };
    DefaultBuilder { defaults, handlers }.answer(call, layout)
}

/// Answers a poll of a dummy future that a call has returned under `Behavior::DefaultValue`. The
/// default of a `Poll` is its first variant, `Ready`, so the future finishes at once.
pub(super) fn answer_poll(
    call: &mut Call<'_>,
    defaults: &LooseDefaults,
    handlers: &FakeHandlers,
) -> Result<(), Error> {
    let layout = call.guest.module().layout(call.function);
    let layout = layout.ok_or_else(|| Error::unmoleable(NO_TYPES))?;
    DefaultBuilder { defaults, handlers }.answer(call, &layout)
}

/// The bytes of the receiver of the method call `call`, if that receiver is a fake (a value that
/// molerun built without a constructor). `own` is the receiver's type.
fn fake_receiver(call: &mut Call<'_>, layout: &Layout, own: &Type) -> Option<Vec<u8>> {
    let (first, passing): (_, &Passing) = (&layout.ty.params[0].ty, &layout.params[0]);
    let mut bytes = passing.bytes(first, &call.args, call.guest.bytes())?;
    if let Some(beyond) = Receiver::of(call.guest.module().debug(), first).instance_offset {
        let address = Address(u32::from_le_bytes(*bytes.first_chunk()?)) + beyond;
        bytes = call.guest.bytes_of(own, address).to_vec();
    }
    call.guest.moles_mut().fakes.find(&own.name, &bytes, None).map(|_| bytes)
}

impl DefaultBuilder<'_> {
    fn answer(&self, call: &mut Call<'_>, layout: &Layout) -> Result<(), Error> {
        let substitute = |guest: &mut Guest<'_>, ty: &Type, address, _: &[Step]| {
            self.substitute(guest, ty, address)
        };
        call.answer_with(
            layout,
            Recipe { source: &Defaults, path: &[], substitute: Some(&substitute) },
        )
    }

    fn substitute(
        &self,
        guest: &mut Guest<'_>,
        ty: &Type,
        address: Address,
    ) -> Result<bool, Error> {
        let written = match &self.defaults.receiver {
            Some((name, bytes)) if *name == ty.name => guest.write(address, bytes),
            _ if ty.is_coroutine() => self.ready_future(guest, ty, address),
            _ if let Some(output) = boxed_output(ty) => {
                self.boxed_future(guest, ty, output, address)
            }
            _ if is_opaque(ty, &self.defaults.crate_name) => fakes::create(
                guest,
                ty,
                address,
                Some(Behavior::DefaultValue),
                &self.handlers.methods,
            )
            .map(drop),
            _ => return Ok(false),
        };
        written.map(|()| true)
    }

    fn ready_future(
        &self,
        guest: &mut Guest<'_>,
        ty: &Type,
        address: Address,
    ) -> Result<(), Error> {
        placeholders::place(
            guest,
            ty,
            address,
            self.handlers,
            Placeholder::Default(self.defaults.clone()),
        )
    }

    /// Writes into guest memory a `Pin<Box<dyn Future>>` that is ready at once with a default value.
    /// Any async block of the module with the same output type will do as the type behind the `dyn`,
    /// since its code never runs.
    fn boxed_future(
        &self,
        guest: &mut Guest<'_>,
        ty: &Type,
        output: &str,
        address: Address,
    ) -> Result<(), Error> {
        let module = guest.module().clone();
        let fits = |(block, _): &(Arc<Type>, u32)| {
            block.is_coroutine()
                && !block.is_std()
                && output_name(&module, block).as_deref() == Some(output)
        };
        let found =
            module.debug().implementors("core::future::future::Future").into_iter().find(fits);
        let (block, vtable) = found.ok_or_else(|| {
            Error::unmoleable(format!("cannot build a `{}`: give the function a mole", ty.brief()))
        })?;
        let inner = guest.without_moles(|guest| guest.allocate(block.size.max(1), block.align))?;
        self.ready_future(guest, &block, inner)?;
        guest.write_words(address, &[inner.0, vtable])
    }
}
