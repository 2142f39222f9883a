//! Watches calls and branches without changing them.

use std::collections::BTreeSet;
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch, abi};
use molerun_values::Value;
use wasmtime::{AsContextMut, Caller, Func};

use crate::dispatch::{Call, Layer, set_hook};
use crate::error::Error;
use crate::machine::{Component, Guest, Restart, Scope, State};

/// A call, a return or a branch of a guest function that the embedder has asked to monitor. In each
/// variant, `depth` counts the monitored calls in progress around it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants say what their fields are")]
pub enum Event {
    /// A guest function that the embedder monitors was called.
    #[non_exhaustive]
    Enter { function: String, depth: usize, arguments: Vec<GuestValue> },
    /// A call of a guest function that the embedder monitors has ended. `result` is None if the guest
    /// failed or exited during the call.
    #[non_exhaustive]
    Leave { function: String, depth: usize, result: Option<GuestValue> },
    /// A watched function took an arm of the conditional branch at this `offset` of the module's
    /// file: 0 for false and 1 for true, or the index in a `br_table`. Needs
    /// [`Loader::branch_events`](crate::Loader::branch_events).
    #[non_exhaustive]
    Branch { function: String, depth: usize, offset: u32, arm: u32 },
}

/// An argument or the result of a monitored call, read as the guest's own type if DWARF tells that
/// type. It prints as Rust would write it. A long value is cut short.
#[derive(Clone, Debug, PartialEq)]
pub struct GuestValue {
    name: Option<String>,
    value: Value,
}

impl GuestValue {
    /// The name of the parameter that this value was passed for, if it is an argument of a monitored
    /// call and the name is known.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// This argument or result of a monitored call as JSON text, in the form in which a mole file
    /// gives values.
    pub fn to_json(&self) -> String {
        self.value.to_json().to_string()
    }
}

impl std::fmt::Display for GuestValue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.value.fmt(f)
    }
}

/// For monitoring one guest process: the functions whose calls and branches are reported, and the
/// embedder's closure that receives them.
#[derive(Default)]
struct Monitor {
    listener: Option<Box<dyn FnMut(Event) + Send>>,
    functions: BTreeSet<FunctionId>,
}

impl Component for Monitor {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// How many calls of monitored functions a guest thread is inside.
#[derive(Default)]
struct CallDepth(usize);

impl Component for CallDepth {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Starts to monitor the guest functions that match a glob to include and no glob to exclude: their
/// calls are reported to a listener closure, which replaces any earlier listener.
pub(crate) fn watch(
    guest: &mut Guest<'_>,
    include: &[impl AsRef<str>],
    exclude: &[&str],
    listener: Box<dyn FnMut(Event) + Send>,
) -> Result<(), Error> {
    let module = guest.module().clone();
    let mut functions = BTreeSet::new();
    for glob in include.iter().map(AsRef::as_ref) {
        functions.extend(&*module.matching_some(glob)?);
    }
    for id in exclude.iter().flat_map(|glob| module.matching(glob).to_vec()) {
        functions.remove(&id);
    }
    for id in std::mem::take(guest.state::<Monitor>()).functions {
        guest.set_handler(Switch::of(id), Layer::Monitor, None)?;
        guest.set_switch(Switch::of_branches(id), false)?;
    }
    let (handler, hook) = (Arc::new(watch_call), Func::wrap(&mut guest.0, watch_branch));
    set_hook(guest, abi::BRANCH_SLOT, hook)?;
    for &id in &functions {
        guest.route(id, Layer::Monitor, handler.clone())?;
        guest.set_switch(Switch::of_branches(id), true)?;
    }
    *guest.state() = Monitor { listener: Some(listener), functions };
    guest.state::<CallDepth>().0 = 0;
    Ok(())
}

/// Sends an event about a monitored function to the embedder's listener. It takes a pair of changes
/// to the thread's depth of monitored calls: the first applies before the event is made, and the
/// second afterwards.
fn report(
    guest: &mut Guest<'_>,
    (before, after): (isize, isize),
    event: impl FnOnce(usize) -> Event,
) {
    let depth = guest.state::<CallDepth>().0.saturating_add_signed(before);
    if let Some(listener) = &mut guest.state::<Monitor>().listener {
        listener(event(depth));
    }
    guest.state::<CallDepth>().0 = depth.saturating_add_signed(after);
}

fn watch_call(call: &mut Call<'_>) -> Result<(), Error> {
    let (function, layout, args) =
        (call.name(), call.guest.module().layout(call.function), call.args.clone());
    let arguments = call.guest.arguments(call.function, layout.as_deref(), &args, false);
    let arguments = arguments.into_iter().map(|(name, value)| GuestValue { name, value }).collect();
    report(&mut call.guest, (0, 1), |depth| Event::Enter {
        function: function.clone(),
        depth,
        arguments,
    });
    let returned = call.proceed();
    let value =
        || call.guest.result(call.function, layout.as_deref(), &args, &call.results(), false);
    let result = returned.is_ok().then(|| GuestValue { name: None, value: value() });
    report(&mut call.guest, (-1, 0), |depth| Event::Leave { function, depth, result });
    returned
}

fn watch_branch(mut caller: Caller<'_, State>, offset: u32, condition: u32, last_arm: u32) {
    let mut guest = Guest(caller.as_context_mut());
    let catalog = guest.module().catalog();
    let function =
        catalog.symbols.function_at(offset).map(|id| catalog.name(id)).unwrap_or_default();
    report(&mut guest, (0, 0), |depth| Event::Branch {
        function,
        depth,
        offset,
        arm: condition.min(last_arm),
    });
}
