//! Makes values without a constructor, and keeps them from being dropped as real ones.

use std::ops::Range;
use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::{Identity, Type};

use super::receivers::fake_at;
use super::target::is_method_of;
use super::{calls, marks};
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::{Address, SourceId};
use crate::machine::Guest;
use crate::moles::{Behavior, CallArguments, FakeId, INDEX_ENTRY, Target};
use crate::values::BuildTarget;

/// Builds in guest memory a fake: a value made without a constructor, which the host can recognise
/// later. For the first fake of a type, it also intercepts the type's methods, and keeps the type's
/// drop glue from running on fakes.
pub(super) fn create(
    guest: &mut Guest<'_>,
    ty: &Type,
    address: Address,
    behavior: Option<Behavior>,
    methods: &Arc<dyn Handler>,
) -> Result<FakeId, Error> {
    let (module, serial) = (guest.module().clone(), guest.moles_mut().fakes.new_serial());
    let identity = BuildTarget::run(guest, None, |target| {
        Identity::build(module.debug(), target, ty, address.0, serial)
    })?;
    let is_first = !guest.moles().fakes.has_type(&ty.name);
    let (marks, bytes) = (identity.marks_in_data(), guest.bytes_of(ty, address).to_vec());
    let (fake, entries) = guest.moles_mut().fakes.add(&ty.name, identity, &bytes, behavior);
    guest.limiter().count_record(INDEX_ENTRY * entries)?;
    if is_first {
        route_type(guest, ty, behavior, &marks, methods)?;
    }
    Ok(fake)
}

fn route_type(
    guest: &mut Guest<'_>,
    ty: &Type,
    behavior: Option<Behavior>,
    marks: &[Range<u32>],
    methods: &Arc<dyn Handler>,
) -> Result<(), Error> {
    let module = guest.module().clone();
    // The explorer reports a failure under its own fakes as one that is not confirmed.
    if behavior != Some(Behavior::Choose) {
        marks::guard(guest, ty, marks)?;
    }
    let Some(sources) = &module.catalog().sources else { return Ok(()) };
    let source_fns = module.source_fns_within(ty.path());
    let destructors = source_fns
        .iter()
        .copied()
        .filter(|&index| sources.source_fns[index.index()].is_destructor());
    let handler: Arc<dyn Handler> =
        Arc::new(FakeDrop { ty: ty.clone(), destructors: destructors.collect() });
    for id in module.all_drop_glue(&ty.name) {
        guest.route(id, Layer::Behavior, Arc::clone(&handler))?;
    }
    source_fns
        .iter()
        .try_for_each(|&source_fn| guest.route_source_fn(source_fn, Layer::Behavior, methods))
}

/// Intercepts the drop glue of a type that has fakes (values built without a constructor). A fake's
/// fields are not dropped, and its `Drop::drop` runs only if that has a mole.
struct FakeDrop {
    ty: Type,
    destructors: Vec<SourceId>,
}

impl Handler for FakeDrop {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        Ok(args
            .first()
            .and_then(|&address| fake_at(guest, Some(&self.ty), Address::of(address)))
            .map(|_| 0))
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        let module = call.guest.module().clone();
        for target in self.destructors.iter().copied().map(Target::Source) {
            let is_for_this_type = target
                .source_fn(&module)
                .and_then(|source_fn| is_method_of(&module, source_fn, &self.ty))
                != Some(false);
            let args = CallArguments::Registers(call.args.clone());
            if is_for_this_type
                && let Some(mole) = calls::select_and_wait(&mut call.guest, target, &args)?
            {
                return calls::forward(call, target, mole);
            }
        }
        Ok(())
    }
}
