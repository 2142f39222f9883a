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
    /// wasmtime's buffer for an intercepted guest call. It holds the arguments until the call is
    /// answered, and then the results.
    pub(crate) slots: &'a mut [ValRaw],
    /// The position, in the called function's chain of handlers, of the handler that is now running.
    /// None before any handler has accepted the call.
    pub(crate) layer: Option<Layer>,
    pub(super) answered: bool,
}

/// The position of a handler, such as a mole or a tracer, in the chain that intercepts a guest
/// function's calls. A chain has at most one handler in each layer. A call meets the layers in the
/// order of the variants, and then reaches the real function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layer {
    /// The handler that reports an intercepted call to `--trace` or to an embedder's listener, and
    /// passes the call on.
    Monitor,
    /// The handler that notes a call of one instantiation of a generic function while another
    /// instantiation has an unused mole, and passes the call on.
    Instantiation,
    /// The handler that fails a call which the test has forbidden with a mole's `never()` but which
    /// that mole would not see, such as a call of another instantiation of a generic function.
    Prohibition,
    /// The handler that intercepts the polls and the drop of a fake future, which the guest holds in
    /// place of the future that a mole has returned.
    Future,
    /// The handler that gives an intercepted call to a mole that the test has attached from inside
    /// the guest, through the `moles` SDK.
    GuestMole,
    /// The handler that redirects a file's or a socket's other reading methods through its `read`,
    /// while `read` has a mole.
    Detour,
    /// The handler that records to a trace how the later handlers or the real function answer a call,
    /// or that replays the answer from a trace.
    Trace,
    /// The handler that answers an intercepted call with a closure of the embedding API, or with a
    /// value from `--mole` or a mole file.
    HostMole,
    /// When the explorer tests some code in isolation, the handler that answers each call out of that
    /// code with a result of the explorer's choice.
    Isolation,
    /// The handler that applies the behaviour, such as panicking or returning a default, that a test
    /// has set for a fake value's methods or for the functions under a Rust path.
    Behavior,
    /// The handler that fails a call in which real code would read, as data, the bytes by which
    /// molerun recognises a fake value that it has built.
    FakeMark,
    /// The handler that stops the explorer from tracking inputs through functions that print or hash.
    Explorer,
    /// The handler that notices panics, and supplies what Rust's standard library lacks on the
    /// guest's platform.
    BuiltIn,
}

/// Intercepts the calls of a guest function, to answer them or to watch them.
#[expect(clippy::missing_errors_doc, reason = "an error ends the guest's run")]
pub trait Handler: Send + Sync {
    /// Decides whether this handler takes an intercepted call of a guest function. `Some(token)`
    /// takes the call, and the token is passed to [`Handler::run`]. None leaves it to the function's
    /// next handler.
    fn takes(
        &self,
        _guest: &mut Guest<'_>,
        _function: FunctionId,
        _args: &[u64],
    ) -> Result<Option<u32>, Error> {
        Ok(Some(0))
    }

    /// Answers an intercepted guest call that [`Handler::takes`] has accepted. `token` is the value
    /// that `takes` returned.
    fn run(&self, call: &mut Call<'_>, token: u32) -> Result<(), Error>;

    /// Whether the test must fail because it has reached an inlined copy of an intercepted function,
    /// where this handler cannot see the call. The `Switch` argument identifies the function.
    fn refuses_inlined_copy(&self, _guest: &mut Guest<'_>, _switch: Switch) -> bool {
        false
    }
}

impl<F: Fn(&mut Call<'_>) -> Result<(), Error> + Send + Sync> Handler for F {
    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        self(call)
    }
}

/// A handler for a guest function that shows the arguments of each call to a closure, and always lets
/// the call go on.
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

/// The handlers that intercept the calls of one guest function, in the order in which a call meets
/// them.
type Chain = Arc<[(Layer, Arc<dyn Handler>)]>;

/// The handlers, such as moles, that intercept calls of the functions of one guest process.
///
/// A handler's methods take the `Guest`, so the lower `machine` module cannot name this type, and
/// holds it as a type-erased `Component`. The maps are shared with a snapshot of the guest until
/// either side changes them.
#[derive(Default)]
pub(super) struct Dispatcher {
    /// The handlers that intercept each guest function, and those that are told when an inlined copy
    /// of a source function is reached. The key is the bit in the guest that turns the interception
    /// on.
    chains: Arc<BTreeMap<Switch, Chain>>,
    /// The slots that already hold a host function, in the Wasm table through which rewritten code
    /// calls the host.
    filled_hooks: Arc<BTreeSet<u32>>,
    /// What each imported function does when no handler takes its call.
    imports: Arc<[Arc<dyn Handler>]>,
    /// Carries the choice of a handler from the host function `ask` to `answer`, which an intercepted
    /// function calls in turn. No guest code runs between the two, so one slot serves all threads.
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
    /// The handlers that intercept the guest function that `switch` stands for, in the order in which
    /// a call meets them. None if there are none.
    pub fn chain(&self, switch: Switch) -> Option<&Chain> {
        self.chains.get(&switch)
    }

    /// The `Layer` (the kind and position in its chain) of every handler on every intercepted
    /// function of the process.
    pub fn layers(&self) -> impl Iterator<Item = Layer> {
        self.chains.values().flat_map(|chain| chain.iter().map(|&(layer, _)| layer))
    }

    /// Sets, or with None removes, the handler at position `layer` among those that intercept the
    /// guest function that `switch` stands for. Returns whether the function has any handlers left.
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

    /// Stores which handler the host function `ask` has chosen for an intercepted call, until
    /// [`Dispatcher::take_pending`] fetches it to answer the call.
    pub fn set_pending(&mut self, decision: Option<Result<Decision, Error>>) {
        self.pending = decision;
    }

    pub fn take_pending(&mut self) -> Option<Result<Decision, Error>> {
        self.pending.take()
    }
}

/// The handler that has accepted an intercepted guest call, with the token that its `takes` returned.
pub(super) struct Decision {
    pub layer: Layer,
    pub handler: Arc<dyn Handler>,
    pub token: u32,
}
