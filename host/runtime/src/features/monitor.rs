//! Watches calls and branches without changing them.

use std::collections::BTreeSet;
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch, abi};
use molerun_values::Value;
use wasmtime::{AsContextMut, Caller, Func};

use crate::dispatch::{Call, Layer, set_hook};
use crate::error::Error;
use crate::machine::{Component, Guest, Restart, Scope, State};

/// Something that a watched function did. `depth` counts the watched calls around it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants say what their fields are")]
pub enum Event {
    /// A watched function was called.
    #[non_exhaustive]
    Enter { function: String, depth: usize, arguments: Vec<GuestValue> },
    /// A watched function's call has ended. `result` is None if the guest failed or exited during
    /// the call.
    #[non_exhaustive]
    Leave { function: String, depth: usize, result: Option<GuestValue> },
    /// A watched function took an arm of the conditional branch at this `offset` of the module's
    /// file: 0 for false and 1 for true, or the index in a `br_table`. Needs
    /// [`Loader::branch_events`](crate::Loader::branch_events).
    #[non_exhaustive]
    Branch { function: String, depth: usize, offset: u32, arm: u32 },
}

/// An argument or a result, in the guest's own type if DWARF tells it. It prints as Rust would write
/// it. A long value is cut short.
#[derive(Clone, Debug, PartialEq)]
pub struct GuestValue {
    name: Option<String>,
    value: Value,
}

impl GuestValue {
    /// The parameter's name, if it is known.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The value as JSON text, in the form that mole files take.
    pub fn to_json(&self) -> String {
        self.value.to_json().to_string()
    }
}

impl std::fmt::Display for GuestValue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.value.fmt(f)
    }
}

/// The closure that gets a process's events, and the functions that it watches.
#[derive(Default)]
struct Monitor {
    listener: Option<Box<dyn FnMut(Event) + Send>>,
    functions: BTreeSet<FunctionId>,
}

impl Component for Monitor {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// How many watched calls a thread is inside.
#[derive(Default)]
struct CallDepth(usize);

impl Component for CallDepth {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Sends `listener` the calls of the functions that match a glob in `include` and none in
/// `exclude`. It replaces any earlier listener.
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

/// Sends an event to the listener. `before` is added to the thread's depth of watched calls before
/// the event is made, and `after` afterwards.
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
