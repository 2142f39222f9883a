//! Watches calls and branches without changing them.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use molerun_rewriter::abi;
use molerun_values::Value;
use wasmtime::{AsContextMut, Caller, Func};

use crate::dispatch::Layer;
use crate::guest::Guest;
use crate::state::State;
use crate::workers::lock;
use crate::{Call, Error, Instance};

/// Something that a watched function did. `depth` counts the watched calls around it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants say what their fields are")]
pub enum Event {
    /// It was called.
    #[non_exhaustive]
    Enter { function: String, depth: usize, arguments: Vec<GuestValue> },
    /// It returned, or has no result because the guest failed or exited.
    #[non_exhaustive]
    Leave { function: String, depth: usize, result: Option<GuestValue> },
    /// The conditional branch at this offset of the module's file took an arm: 0 for false and 1 for
    /// true, or the index in a `br_table`. Needs [`Loader::branch_events`](crate::Loader::branch_events).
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

/// An instance's listener.
pub(crate) struct Watcher {
    listener: Mutex<Box<dyn FnMut(Event) + Send>>,
    functions: BTreeSet<u32>,
    depth: usize,
}

impl Instance {
    /// Reports the calls of every function that matches a glob of `include` and none of `exclude`,
    /// in place of any earlier watch. Calls that the compiler inlined are not seen.
    ///
    /// # Errors
    /// When a glob of `include` matches nothing, or a function that was not loaded as moleable.
    pub fn watch(
        &mut self,
        include: &[impl AsRef<str>],
        exclude: &[&str],
        listener: impl FnMut(Event) + Send + 'static,
    ) -> Result<(), Error> {
        let mut guest = self.guest();
        let module = guest.module().clone();
        let mut functions = BTreeSet::new();
        for glob in include.iter().map(AsRef::as_ref) {
            functions.extend(&*module.matching_some(glob)?);
        }
        for id in exclude.iter().flat_map(|glob| module.matching(glob).to_vec()) {
            functions.remove(&id);
        }
        for id in guest.state().watcher.take().into_iter().flat_map(|earlier| earlier.functions) {
            guest.set_handler(id, Layer::Monitor, None)?;
            guest.set_switch(abi::branch_switch(id), false)?;
        }
        let (handler, hook) = (Arc::new(watch_call), Func::wrap(&mut guest.0, watch_branch));
        guest.set_hook(abi::BRANCH_SLOT, hook)?;
        for &id in &functions {
            guest.route(id, Layer::Monitor, handler.clone())?;
            guest.set_switch(abi::branch_switch(id), true)?;
        }
        guest.state().watcher =
            Some(Watcher { listener: Mutex::new(Box::new(listener)), functions, depth: 0 });
        Ok(())
    }
}

/// Reports an event at the current depth, after `before` and before `after` are added to that.
fn report(
    guest: &mut Guest<'_>,
    (before, after): (isize, isize),
    event: impl FnOnce(usize) -> Event,
) {
    if let Some(watcher) = &mut guest.state().watcher {
        watcher.depth = watcher.depth.saturating_add_signed(before);
        lock(&watcher.listener)(event(watcher.depth));
        watcher.depth = watcher.depth.saturating_add_signed(after);
    }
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
