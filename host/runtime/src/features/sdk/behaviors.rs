//! What a call does when no mole takes it.

use std::sync::{Arc, LazyLock};

use molerun_rewriter::{FunctionId, Switch};
use molerun_values::{Defaults, Step, Type};
use moles_abi::behavior;

use super::async_fn::is_async;
use super::choices::{fresh_name, name_at};
use super::faker::Faker;
use super::loose::{self, is_opaque};
use super::placeholders::{self, FakeHandlers};
use super::receivers::{fake_at, fake_of_call, fake_of_untyped_call};
use super::target::trusted_sources;
use super::{calls, fakes, futures, swallowed};
use crate::catalog::SourceFunction;
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::moles::{Behavior, FakeId, MoleCall, Placeholder, Target};
use crate::values::Recipe;

/// The code by which the interceptor of calls without a mole tells itself that a call is `clone` on a
/// fake value, and must return that same fake. Its other codes are the constants of
/// `moles_abi::behavior`.
const CLONE: u32 = u32::MAX;

/// The call interceptors for `moles::fake` and `moles::behave`: one answers calls that have no mole,
/// and one answers polls of the dummy futures that the host returns in place of real ones.
pub(super) static HANDLERS: LazyLock<FakeHandlers> = LazyLock::new(|| FakeHandlers {
    methods: Arc::new(BehaviorHandler),
    polls: Arc::new(PlaceholderPoll),
});

pub fn behave_path(
    guest: &mut Guest<'_>,
    path: Address,
    length: u32,
    behavior: u32,
) -> Result<(), Error> {
    let module = guest.module().clone();
    let path = molerun_rewriter::names::without_generics(&name_at(guest, path, length)?);
    let sources = trusted_sources(&module, &format!("give `{path}` a behaviour"))?;
    let source_fns = module.source_fns_within(&path);
    if source_fns.is_empty() {
        return Err(sources.unknown_path(&path));
    }
    if !guest.moles_mut().path_behaviors.set(&path, Behavior::from_code(behavior)?) {
        return Ok(());
    }
    guest.limiter().count_record(path.len())?;
    source_fns
        .iter()
        .try_for_each(|&id| guest.route_source_fn(id, Layer::Behavior, &HANDLERS.methods))
}

pub fn behave_fake(
    guest: &mut Guest<'_>,
    witness: u32,
    address: Address,
    behavior: u32,
) -> Result<(), Error> {
    trusted_sources(guest.module(), "give a fake a behaviour")?;
    let ty = guest.witnessed_type(witness)?;
    let refuse =
        |reason| Error::unmoleable(format!("cannot give this `{}` a behaviour: {reason}", ty.name));
    let fake = fake_at(guest, Some(&ty), address);
    let fake = fake.ok_or_else(|| {
        refuse("it is not from `moles::fake`. For a whole type, give its path as a `&str`")
    })?;
    let fakes = &mut guest.moles_mut().fakes;
    if fakes.is_ambiguous(fake) {
        return Err(refuse(
            "the type has no field that could tell its fakes apart. Give the type's path",
        ));
    }
    fakes.set_behavior(fake, Behavior::from_code(behavior)?);
    Ok(())
}

pub fn behaved_value(
    guest: &mut Guest<'_>,
    witness: u32,
    out: Address,
    behavior: u32,
    name: Address,
    length: u32,
) -> Result<(), Error> {
    let (ty, name) = (guest.witnessed_type(witness)?, name_at(guest, name, length)?);
    let built = if behavior == behavior::CHOOSE {
        let path = [Step::Field(fresh_name(guest, &name)?)];
        faker(&|ty| ty.has_private_fields() && !ty.is_std()).choose(guest, &ty, out, &path)
    } else {
        guest.build(&ty, out, Recipe::of(&Defaults))
    };
    built.map_err(|error| error.within(format_args!("the result of `{name}`")))
}

pub fn fake(guest: &mut Guest<'_>, witness: u32, out: Address) -> Result<(), Error> {
    trusted_sources(guest.module(), "make a fake")?;
    fakes::create(guest, &*guest.witnessed_type(witness)?, out, None, &HANDLERS.methods).map(drop)
}

/// Writes into guest memory a fake (a value built without a constructor) whose methods return values
/// that the explorer chooses. Asking again for the same part of the test's input gives the same fake.
///
/// # Errors
/// When the type has no values.
pub fn chosen_fake(
    guest: &mut Guest<'_>,
    ty: &Type,
    address: Address,
    path: &[Step],
) -> Result<(), Error> {
    faker(&|_| true).fake(guest, ty, address, path)
}

/// A builder of explorer-chosen values. For each type for which `is_fake` holds, it makes a fake (a
/// dummy whose methods are intercepted) instead of choosing the fields.
pub(super) fn faker(is_fake: &dyn Fn(&Type) -> bool) -> Faker<'_> {
    Faker { is_fake, methods: &HANDLERS.methods }
}

/// Decides what a call without a mole does: panic, return a default or chosen value, or run. It
/// intercepts the methods of each type that has a fake value, and the functions under a Rust path
/// given to `moles::behave`.
struct BehaviorHandler;

impl Handler for BehaviorHandler {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let module = guest.module().clone();
        let Some(source) = module.catalog().source(function) else { return Ok(None) };
        let source_fn = &module.catalog().source_fns()[source.source_fn.index()];
        if !guest.are_moles_on()
            || calls::is_calling_original(guest, Target::Source(source.source_fn))
        {
            return Ok(None);
        }
        let layout = module.layout(function);
        // An `async fn` only stores its arguments. Its body has the behaviour.
        if layout.as_deref().is_some_and(is_async) {
            return Ok(None);
        }
        let of_path = guest.moles().path_behaviors.of(source_fn);
        let fake = match &layout {
            Some(layout) => fake_of_call(guest, source_fn, layout, args),
            None if source_fn.is_data_trait() || !source_fn.is_std() => None,
            None => fake_of_untyped_call(guest, function, source_fn, args),
        };
        let Some(fake) = fake else {
            return Ok(of_path.filter(|_| !source_fn.is_data_trait()).and_then(Behavior::token));
        };
        if source_fn.is_clone() {
            return Ok(Some(CLONE));
        }
        let behavior =
            guest.moles().fakes[fake].behavior.or(of_path).unwrap_or(Behavior::NotImplemented);
        // Of a chosen fake of std, what isolation has not taken is harmless, and ends at WASI.
        if behavior == Behavior::Choose && source_fn.is_std() {
            return Ok(None);
        }
        if behavior == Behavior::Fallthrough
            && let Some(&[address, ..]) =
                layout.as_ref().and_then(|layout| Some(layout.params.first()?.registers(args)))
        {
            guest.moles_mut().fakes.set_lent_address(fake, Some(Address::of(address)));
        }
        Ok(behavior.token())
    }

    fn run(&self, call: &mut Call<'_>, token: u32) -> Result<(), Error> {
        let module = call.guest.module().clone();
        let (layout, name) = (module.layout(call.function), call.source_name());
        if token == behavior::NOT_IMPLEMENTED {
            // `BufReader` calls it, and stable Rust cannot name it.
            let it = if name.ends_with("Read>::read_buf") { "`read`" } else { "it" };
            let message = format!(
                "`{name}` is not implemented: give {it} a mole, or another behaviour with `moles::behave`"
            );
            let panic = call.guest.panic(&message);
            return swallowed::watch(&mut call.guest, &panic).and(Err(panic));
        }
        let Some(layout) = layout else {
            return Err(Error::unmoleable(format!(
                "cannot make a result for `{name}`, whose types the debug information lacks: give it a mole"
            )));
        };
        if token == CLONE {
            return call.answer_with_copy(&layout);
        }
        let source_fn = module.catalog().source_fn(call.function);
        let crate_name = source_fn.map_or("", SourceFunction::crate_name);
        if token == behavior::CHOOSE {
            let site = call.guest.stack().get(1).copied().unwrap_or(0);
            return faker(&|ty| is_opaque(ty, crate_name)).answer(call, Some(layout), site);
        }
        loose::answer(call, &layout, &HANDLERS)
            .map_err(|error| error.within(format_args!("the result of `{name}`")))
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, switch: Switch) -> bool {
        let Some(source_fn) = guest.module().catalog().probed_by(switch) else { return false };
        // Without a rule it is here for a fake, whose instance an inlined copy does not show.
        let behavior = guest
            .moles()
            .path_behaviors
            .of(source_fn)
            .or((!source_fn.is_std()).then_some(Behavior::NotImplemented));
        guest.are_moles_on() && behavior.and_then(Behavior::token).is_some()
    }
}

/// Answers the polls of a dummy future that the host has returned in place of a real one, from an
/// async mole's future or with a default value. It intercepts each function that polls the dummy's
/// type.
struct PlaceholderPoll;

impl Handler for PlaceholderPoll {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let fake = placeholders::polled_future(guest, function).and_then(|(ty, position)| {
            placeholders::find(guest, &ty, Address::of(*args.get(position)?))
        });
        Ok(fake.map(|fake| fake.0))
    }

    fn run(&self, call: &mut Call<'_>, fake: u32) -> Result<(), Error> {
        let placeholder = call.guest.moles_mut().fakes.poll_placeholder(FakeId(fake));
        let polled = placeholder.zip(placeholders::polled_future(&call.guest, call.function));
        let is_finished = match polled {
            Some((Placeholder::Mole { future, deferral, args }, (_, position))) => {
                let moled = MoleCall::new(future.target, future.mole, args);
                calls::run(call, moled, |call| futures::poll(call, future, position))?;
                futures::is_finished(&mut call.guest, future, deferral)?
            }
            Some((Placeholder::Default(defaults), _)) => {
                loose::answer_poll(call, &defaults, &HANDLERS).map(|()| true)?
            }
            None => return Err(Error::trap("a future was dropped while it was polled")),
        };
        if is_finished { placeholders::end(&mut call.guest, FakeId(fake)) } else { Ok(()) }
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        guest.moles().fakes.has_placeholders()
    }
}
