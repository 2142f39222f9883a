//! The handlers that intercept a function's calls, and the chain of them that each function has.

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
    /// wasmtime's buffer for the call. It holds the arguments until the call is answered, and then
    /// the results.
    pub(crate) slots: &'a mut [ValRaw],
    /// The layer of the handler that is running. None before any handler has taken the call.
    pub(crate) layer: Option<Layer>,
    pub(super) answered: bool,
}

/// A handler's position in a function's chain, which has at most one handler in each layer. A call
/// meets the layers in this order, and then reaches the real function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layer {
    /// Reports the call to `--trace` or to an embedder's listener, and passes it on.
    Monitor,
    /// Notes a call of a generic function's instantiation while another instantiation has an unused
    /// mole, and passes the call on.
    Instantiation,
    /// Fails a call that a `never()` forbids but whose mole would not see it, such as a call of
    /// another instantiation.
    Prohibition,
    /// Takes the polls and the drop of a placeholder, which is a fake future that represents a
    /// mole's future.
    Future,
    /// Gives the call to a closure that the test has attached through the SDK.
    GuestMole,
    /// Redirects a file's or a socket's other ways of reading through its `read`, while that has a
    /// mole.
    Detour,
    /// Records what the rest of the chain does, or replays it.
    Trace,
    /// Answers with a closure of the embedding API, or with a value from `--mole` or a mole file.
    HostMole,
    /// Answers a call that leaves the explorer's isolated unit with a chosen result.
    Isolation,
    /// Applies the behaviour of a fake or of a path, such as panicking or returning a default.
    Behavior,
    /// Fails a call in which real code would read a fake's mark as data.
    FakeMark,
    /// Stops the explorer from tracking inputs through printing and hashing.
    Explorer,
    /// Notices panics, and supplies what Rust's standard library lacks on the platform.
    BuiltIn,
}

/// Intercepts the calls of a guest function, to answer them or to watch them.
#[expect(clippy::missing_errors_doc, reason = "an error ends the guest's run")]
pub trait Handler: Send + Sync {
    /// Decides whether to take a call. `Some(token)` takes it, and the token is passed to
    /// [`Handler::run`]. None leaves the call to the next handler.
    fn takes(
        &self,
        _guest: &mut Guest<'_>,
        _function: FunctionId,
        _args: &[u64],
    ) -> Result<Option<u32>, Error> {
        Ok(Some(0))
    }

    /// Answers a call that [`Handler::takes`] has taken, with the token that it returned.
    fn run(&self, call: &mut Call<'_>, token: u32) -> Result<(), Error>;

    /// Whether the test must fail because it has reached an inlined copy of the function, where
    /// this handler cannot intercept it. `switch` identifies the function.
    fn refuses_inlined_copy(&self, _guest: &mut Guest<'_>, _switch: Switch) -> bool {
        false
    }
}

impl<F: Fn(&mut Call<'_>) -> Result<(), Error> + Send + Sync> Handler for F {
    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        self(call)
    }
}

/// A handler that shows the arguments of each call to a closure, and takes no call.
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

/// The handlers of one function, in the order of their layers.
type Chain = Arc<[(Layer, Arc<dyn Handler>)]>;

/// The handlers on the functions of one process.
///
/// A handler's methods take the `Guest`, so the machine's state cannot name this type, and holds it as
/// a component. The maps are shared with a snapshot until either side changes them.
#[derive(Default)]
pub(super) struct Dispatcher {
    /// The chain of each function, and of the probes in each source function's inlined copies.
    chains: Arc<BTreeMap<Switch, Chain>>,
    /// The slots of the module's table of hooks that hold a host function.
    filled_hooks: Arc<BTreeSet<u32>>,
    /// What each imported function does when no handler takes its call.
    imports: Arc<[Arc<dyn Handler>]>,
    /// Carries a decision from a trampoline's `ask` to its `answer`. No guest code runs between the
    /// two, so one slot serves all threads.
    pending: Option<Result<Decision, Error>>,
}

impl Component for Dispatcher {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Keep(|dispatcher| Dispatcher {
        chains: Arc::clone(&dispatcher.chains),
        filled_hooks: Arc::clone(&dispatcher.filled_hooks),
        imports: Arc::clone(&dispatcher.imports),
        pending: None,
    });
}

impl Dispatcher {
    /// The handlers behind a switch, in the order of their layers. None if it has no handler.
    pub fn chain(&self, switch: Switch) -> Option<&Chain> {
        self.chains.get(&switch)
    }

    /// The layer of every handler in every chain.
    pub fn layers(&self) -> impl Iterator<Item = Layer> {
        self.chains.values().flat_map(|chain| chain.iter().map(|&(layer, _)| layer))
    }

    /// Sets or removes the handler of a switch in one layer. Returns whether the switch has any left.
    pub fn set(&mut self, switch: Switch, layer: Layer, handler: Option<Arc<dyn Handler>>) -> bool {
        let chains = Arc::make_mut(&mut self.chains);
        let others = chains.get(&switch).into_iter().flat_map(|chain| chain.iter());
        let mut chain: Vec<_> = others.filter(|(other, _)| *other != layer).cloned().collect();
        chain.extend(handler.map(|handler| (layer, handler)));
        chain.sort_by_key(|(layer, _)| *layer);
        let has_handlers = !chain.is_empty();
        match has_handlers {
            true => chains.insert(switch, chain.into()),
            false => chains.remove(&switch),
        };
        has_handlers
    }

    pub fn is_hook_filled(&self, slot: u32) -> bool {
        self.filled_hooks.contains(&slot)
    }

    pub fn note_hook_filled(&mut self, slot: u32) {
        Arc::make_mut(&mut self.filled_hooks).insert(slot);
    }

    pub fn set_imports(&mut self, imports: Arc<[Arc<dyn Handler>]>) {
        self.imports = imports;
    }

    /// What an imported function does when no handler takes its call. None for any other function.
    pub fn import(&self, function: FunctionId) -> Option<Arc<dyn Handler>> {
        self.imports.get(function.index()).cloned()
    }

    /// Stores what `ask` has decided, for [`Dispatcher::take_pending`].
    pub fn set_pending(&mut self, decision: Option<Result<Decision, Error>>) {
        self.pending = decision;
    }

    pub fn take_pending(&mut self) -> Option<Result<Decision, Error>> {
        self.pending.take()
    }
}

/// The handler that has taken a call, with the token that its `takes` returned.
pub(super) struct Decision {
    pub layer: Layer,
    pub handler: Arc<dyn Handler>,
    pub token: u32,
}
