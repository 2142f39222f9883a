//! Makes values without a constructor, and keeps them from being dropped as real ones.

use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::{Identity, Type};

use super::identity::{Behavior, Fake, Fakes, at};
use super::subject::Arguments;
use super::target::{Target, is_method_of};
use super::{marks, moles};
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::{Address, SourceId};
use crate::machine::Guest;
use crate::values::BuildTarget;

/// Builds a fake, and puts `methods` on those of its type.
pub(super) fn create(
    guest: &mut Guest<'_>,
    ty: &Type,
    address: Address,
    behavior: Option<Behavior>,
    methods: &Arc<dyn Handler>,
) -> Result<(), Error> {
    guest.limiter().count_record(ty.name.len())?;
    let (module, serial) = (guest.module().clone(), guest.state::<Fakes>().all.len() as u32);
    let identity = BuildTarget::run(guest, None, |target| {
        Identity::build(module.debug(), target, ty, address.0, serial)
    })?;
    let (fakes, marks) = (guest.state::<Fakes>(), identity.marks_in_data());
    fakes.all.push(Fake { ty: ty.name.clone(), identity, behavior, lent_at: None });
    if !fakes.routed.insert(ty.name.clone()) {
        return Ok(());
    }
    // The explorer reports a failure under its own fakes as one that is not confirmed.
    if behavior != Some(Behavior::Choose) {
        marks::guard(guest, ty, &marks)?;
    }
    let Some(sources) = &module.catalog().sources else { return Ok(()) };
    let source_fns = module.source_fns_within(ty.path());
    let destructors = source_fns
        .iter()
        .copied()
        .filter(|&index| sources.source_fns[index.index()].is_destructor());
    let handler: Arc<dyn Handler> =
        Arc::new(Dropped { ty: ty.clone(), destructors: destructors.collect() });
    for id in module.all_drop_glue(&ty.name) {
        guest.route(id, Layer::Behavior, Arc::clone(&handler))?;
    }
    source_fns
        .iter()
        .try_for_each(|&source_fn| guest.route_source_fn(source_fn, Layer::Behavior, methods))
}

/// Stands on a faked type's drop glue. A fake's fields are not dropped, and of destructors only a
/// mole's runs.
struct Dropped {
    ty: Type,
    destructors: Vec<SourceId>,
}

impl Handler for Dropped {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        Ok(args
            .first()
            .and_then(|&address| at(guest, Some(&self.ty), Address::of(address)))
            .map(|_| 0))
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        let module = call.guest.module().clone();
        for target in self.destructors.iter().copied().map(Target::Source) {
            let is_for_this_type = target
                .source_fn(&module)
                .and_then(|source_fn| is_method_of(&module, source_fn, &self.ty))
                != Some(false);
            let args = Arguments::Registers(call.args.clone());
            if is_for_this_type
                && let Some(mole) = moles::select_free(&mut call.guest, target, &args)?
            {
                return moles::forward(call, target, mole);
            }
        }
        Ok(())
    }
}
