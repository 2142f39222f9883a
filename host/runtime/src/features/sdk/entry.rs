//! The handler on a moled function, which leads each call to its mole's closure.

use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};

use super::{calls, deferred, target, unnamed};
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::machine::Guest;
use crate::moles::{CallArguments, EntryPoint, MoleId, Stage, Target};

/// Intercepts the function `moled`, so that each of its calls goes to the closure of a mole if one
/// applies.
pub(super) fn route(guest: &mut Guest<'_>, moled: Target) -> Result<(), Error> {
    target::route(guest, moled, Layer::GuestMole, Arc::new(MoledFunction(moled)))
}

struct MoledFunction(Target);

impl Handler for MoledFunction {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        calls::count_recursion(guest, self.0);
        let args = CallArguments::Registers(args.into());
        Ok(calls::select_and_wait(guest, self.0, &args)?.map(|mole| mole.0))
    }

    fn run(&self, call: &mut Call<'_>, mole: u32) -> Result<(), Error> {
        let (target, mole) = (self.0, MoleId(mole));
        match call.guest.moles().registry[mole].entry {
            EntryPoint::PartialShim(shim) => unnamed::forward(call, target, mole, shim),
            EntryPoint::Deferred(deferral) => deferred::answer(call, target, mole, deferral),
            EntryPoint::Shim(_) | EntryPoint::FirstPoll => calls::forward(call, target, mole),
        }
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        calls::could_take(guest, self.0, Stage::Call)
    }
}
