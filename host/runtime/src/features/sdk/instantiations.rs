//! Fails a test whose mole on a generic function was never called while another instantiation of
//! that function was. Such a mole has the wrong type arguments, and so checks nothing.

use std::collections::BTreeMap;
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};

use super::describe::describe_mole;
use super::moles::{self, Mole, Moles};
use super::subject::{Arguments, instance_of};
use super::target::Target;
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::machine::{Component, Guest, Restart, Scope};

#[derive(Default)]
struct Misses {
    /// For each instantiation, the moles on its siblings that have neither taken nor missed a call.
    waiting: BTreeMap<Target, Vec<usize>>,
    /// For each mole, the first other instantiation that was called before the mole was.
    called: BTreeMap<usize, Target>,
}

impl Component for Misses {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Watches the instantiations of a new mole's function that the mole does not take.
pub(super) fn watch(guest: &mut Guest<'_>, mole: usize) -> Result<(), Error> {
    let (module, own) = (guest.module().clone(), guest.state::<Moles>().get(mole).targets.clone());
    let Some(first) = own.first() else { return Ok(()) };
    for other in first.instantiations(&module).into_iter().filter(|other| !own.contains(other)) {
        guest.state::<Misses>().waiting.entry(other).or_default().push(mole);
        for &id in other.source_fn(&module).iter().flat_map(|source_fn| &source_fn.members) {
            guest.route(id, Layer::Instantiation, Arc::new(Sibling(other)))?;
        }
    }
    Ok(())
}

/// Stands on an instantiation whose sibling has a mole, and takes no call.
struct Sibling(Target);

impl Handler for Sibling {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let (target, args) = (self.0, Arguments::Registers(args.into()));
        if !guest.are_moles_on() || moles::is_calling_original(guest, target) {
            return Ok(None);
        }
        let is_real = !moles::is_moled(guest, target, &args);
        let mut waiting = guest.state::<Misses>().waiting.remove(&target).unwrap_or_default();
        waiting.retain(|&index| {
            let Mole { is_attached, calls, instance, .. } = *guest.state::<Moles>().get(index);
            if !is_attached || calls > 0 {
                return false;
            }
            let layout = instance.and_then(|_| guest.module().layout(function));
            let is_missed =
                is_real && layout.and_then(|layout| instance_of(guest, &layout, &args)) == instance;
            if is_missed {
                guest.state::<Misses>().called.entry(index).or_insert(target);
            }
            !is_missed
        });
        // A function such as `Vec::push` should not leave the guest on each call for longer than needed.
        if waiting.is_empty() {
            guest.set_handler(Switch::of(function), Layer::Instantiation, None)?;
        }
        guest.state::<Misses>().waiting.insert(target, waiting);
        Ok(None)
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        call.proceed()
    }
}

/// Fails if a mole has missed a call in this way, and has taken none.
pub(super) fn verify(guest: &Guest<'_>) -> Result<(), Error> {
    let Some((misses, moles)) = guest.peek::<Misses>().zip(guest.peek::<Moles>()) else {
        return Ok(());
    };
    // A `never()` fails the calls of other instantiations itself, for as long as it is in force.
    let is_unused = |mole: &Mole| mole.calls == 0 && !mole.has_forbidden;
    let Some((&index, called)) =
        misses.called.iter().find(|(index, _)| is_unused(&moles.all[**index]))
    else {
        return Ok(());
    };
    Err(Error::unmoleable(format!(
        "the mole on {} was never called, but `{}` was, and ran its real code. Name the type arguments that the caller uses, or give the function's path as a string with `_` for the argument, which takes every instantiation",
        describe_mole(guest, &moles.all[index]),
        called.name(guest.module())
    )))
}
