//! Handlers, the calls that they take, and the chains that they stand in.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};
use wasmtime::ValRaw;

use crate::error::Error;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::numbers::Registers;

/// A call in progress, as a host mole sees it.
pub struct Call<'a> {
    pub(crate) guest: Guest<'a>,
    pub(crate) function: FunctionId,
    pub(crate) args: Registers,
    /// The arguments until the call has results, and then those.
    pub(crate) slots: &'a mut [ValRaw],
    /// The layer of the handler that has the call.
    pub(crate) layer: Option<Layer>,
    pub(super) answered: bool,
}

/// Where in a function's chain a handler stands. A call meets them in this order, and then its original.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layer {
    /// Watches, and passes the call on.
    Monitor,
    /// Notices a call of an instantiation whose sibling has an unused mole, and passes it on.
    Instantiation,
    /// A `never()` that holds for more than its own mole sees.
    Prohibition,
    /// A future that only holds the place of another.
    Future,
    /// A closure in the guest: for one instance, or else for all.
    GuestMole,
    /// Another way to the same end, which leads through a function that has such a closure.
    Detour,
    /// Records what the rest of the chain does, or replays it.
    Trace,
    /// A closure or a fixed value in the host.
    HostMole,
    /// A call that leaves the unit under test.
    Isolation,
    /// A fake's or a module's behaviour.
    Behavior,
    /// Fails a call in which real code would read a fake's mark as data.
    FakeMark,
    /// What the explorer changes to stay on track.
    Explorer,
    /// What makes std work here.
    BuiltIn,
}

/// Something that can take calls.
#[expect(clippy::missing_errors_doc, reason = "an error ends the guest's run")]
pub trait Handler: Send + Sync {
    /// Whether to take this call. What it returns is handed to [`Handler::run`].
    fn takes(
        &self,
        _guest: &mut Guest<'_>,
        _function: FunctionId,
        _args: &[u64],
    ) -> Result<Option<u32>, Error> {
        Ok(Some(0))
    }

    /// Gives the call its results.
    fn run(&self, call: &mut Call<'_>, token: u32) -> Result<(), Error>;

    /// Whether it is a failure, now, to reach an inlined copy of the function with this probe.
    fn refuses_inlined_copy(&self, _guest: &mut Guest<'_>, _switch: Switch) -> bool {
        false
    }
}

impl<F: Fn(&mut Call<'_>) -> Result<(), Error> + Send + Sync> Handler for F {
    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        self(call)
    }
}

/// Sees the arguments of each call, and takes none.
pub(crate) struct Observer<F>(pub F);

impl<F: Fn(&mut Guest<'_>, &[u64]) -> Result<(), Error> + Send + Sync> Handler for Observer<F> {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        self.0(guest, args).map(|()| None)
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        call.proceed()
    }
}

type Chain = Arc<[(Layer, Arc<dyn Handler>)]>;

/// The handlers of one process. A copy shares them until one of the two changes.
#[derive(Clone, Default)]
pub(crate) struct Routes {
    /// By the switch of a function, or of a source function's probes.
    pub(super) chains: Arc<BTreeMap<Switch, Chain>>,
    /// The slots of the hook table that have been filled.
    pub(super) hooked: Arc<BTreeSet<u32>>,
    /// The original of each imported function.
    pub imports: Arc<[Arc<dyn Handler>]>,
}

impl Component for Routes {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Keep(Self::clone);
}

/// Where one thread is in the dispatch of a call.
#[derive(Default)]
pub(crate) struct Dispatching {
    /// The function whose next entry is the host calling its original.
    pub original: Option<FunctionId>,
    /// Carries the decision from `ask` to the `answer` that follows it.
    pub(super) decided: Option<Result<Decision, Error>>,
    /// How many calls of `without_moles` it is inside.
    moles_off: u32,
}

impl Component for Dispatching {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

impl Dispatching {
    pub fn turn_moles_off(&mut self) {
        self.moles_off = self.moles_off.saturating_add(1);
    }

    pub fn turn_moles_on(&mut self) {
        self.moles_off = self.moles_off.saturating_sub(1);
    }

    pub(super) fn are_moles_on(&self) -> bool {
        self.moles_off == 0
    }
}

pub(crate) struct Decision {
    pub layer: Layer,
    pub handler: Arc<dyn Handler>,
    pub token: u32,
}
