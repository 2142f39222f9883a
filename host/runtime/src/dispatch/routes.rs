//! Puts handlers on functions, and finds the one that takes a call.

use std::collections::BTreeSet;
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};
use wasmtime::{Extern, Val};

use super::handler::{Decision, Dispatcher, Handler, Layer};
use super::hooks;
use crate::error::Error;
use crate::ids::SourceId;
use crate::machine::Guest;

#[expect(clippy::missing_errors_doc, reason = "each fails when the function has no trampoline")]
impl Guest<'_> {
    /// Makes a handler intercept the calls of a guest function. It replaces any handler that the
    /// function has in the same `Layer` (position in its chain of handlers).
    pub fn route(
        &mut self,
        function: FunctionId,
        layer: Layer,
        handler: Arc<dyn Handler>,
    ) -> Result<(), Error> {
        let module = self.module().clone();
        if !module.catalog().is_import(function) {
            if module.catalog().trampolines.binary_search(&function).is_err() {
                return Err(self.not_moleable(function));
            }
            hooks::install(self, function)?;
        }
        self.set_handler(Switch::of(function), layer, Some(handler))
    }

    /// Makes a handler intercept every standalone compiled copy of a function of the source code, and
    /// has it consulted when an inlined copy is reached.
    pub fn route_source_fn(
        &mut self,
        source_fn: SourceId,
        layer: Layer,
        handler: &Arc<dyn Handler>,
    ) -> Result<(), Error> {
        let module = self.module().clone();
        let Some(sources) = &module.catalog().sources else { return Ok(()) };
        let copies = &sources.source_fns[source_fn.index()];
        if copies.is_inlined && !copies.is_probed {
            return Err(Error::unmoleable(format!(
                "`{}` is inlined into other functions, where its calls cannot be seen: mole a caller, or name it in full when the module is loaded",
                copies.name
            )));
        }
        for &member in &copies.members {
            self.route(member, layer, Arc::clone(handler))?;
        }
        if copies.is_inlined {
            hooks::install_probe(self)?;
            self.set_handler(sources.probe_switch(source_fn), layer, Some(Arc::clone(handler)))?;
        }
        Ok(())
    }

    /// Makes a handler intercept the given Wasm functions, and every other compiled copy of the same
    /// functions of the source code.
    pub(crate) fn route_copies(
        &mut self,
        ids: &[FunctionId],
        layer: Layer,
        handler: &Arc<dyn Handler>,
    ) -> Result<(), Error> {
        let module = self.module().clone();
        let mut source_fns = BTreeSet::new();
        for &id in ids {
            match module.catalog().source(id) {
                Some(source) if source_fns.insert(source.source_fn) => {
                    self.route_source_fn(source.source_fn, layer, handler)?
                }
                Some(_) => {}
                None => self.route(id, layer, Arc::clone(handler))?,
            }
        }
        Ok(())
    }

    /// Sets, or with None removes, the handler in one `Layer` of a guest function's chain of
    /// handlers. The function's switch, the bit that makes it offer its calls to the host, is on
    /// while it has any handler.
    pub fn set_handler(
        &mut self,
        switch: Switch,
        layer: Layer,
        handler: Option<Arc<dyn Handler>>,
    ) -> Result<(), Error> {
        let armed = self.state::<Dispatcher>().set(switch, layer, handler);
        self.set_switch(switch, armed)
    }

    /// Says what each imported function does when no handler takes its call.
    pub(crate) fn set_import_handlers(&mut self, imports: Arc<[Arc<dyn Handler>]>) {
        self.state::<Dispatcher>().set_imports(imports);
    }

    pub(crate) fn has_handler(&self, function: FunctionId, layer: Layer) -> bool {
        self.peek::<Dispatcher>()
            .and_then(|dispatcher| dispatcher.chain(Switch::of(function)))
            .is_some_and(|chain| chain.iter().any(|(found, _)| *found == layer))
    }

    /// Whether the test has attached a mole, or set a behaviour such as panicking for a group of
    /// functions, through the `moles` SDK.
    pub(crate) fn has_guest_handlers(&self) -> bool {
        use Layer::{Behavior, Detour, Future, GuestMole, Prohibition};
        let mut layers = self.peek::<Dispatcher>().into_iter().flat_map(Dispatcher::layers);
        layers.any(|layer| matches!(layer, Prohibition | Future | GuestMole | Detour | Behavior))
    }

    /// Sets or clears the bit in the guest that makes a rewritten function, or the inlined copies of
    /// a function, call the host.
    pub(crate) fn set_switch(&mut self, switch: Switch, armed: bool) -> Result<(), Error> {
        let found = self.export_at(self.code().switch_export(switch));
        // An import may have no switch: its stub looks for handlers itself.
        let Some(global) = found.and_then(Extern::into_global) else { return Ok(()) };
        let (bits, mask) = (global.get(&mut self.0).i64().unwrap_or_default(), switch.mask());
        let bits = if armed { bits | mask } else { bits & !mask };
        global.set(&mut self.0, Val::I64(bits)).map_err(|error| self.explain(error))
    }

    /// Finds the first of a guest function's handlers that accepts an intercepted call. If the
    /// argument `after` names a position in the chain of handlers, only later ones are asked.
    pub(super) fn decide(
        &mut self,
        function: FunctionId,
        args: &[u64],
        after: Option<Layer>,
    ) -> Result<Option<Decision>, Error> {
        let Some(chain) = self.state::<Dispatcher>().chain(Switch::of(function)).cloned() else {
            return Ok(None);
        };
        for (layer, handler) in chain.iter().filter(|(layer, _)| Some(*layer) > after) {
            if let Some(token) = handler.takes(self, function, args)? {
                return Ok(Some(Decision { layer: *layer, handler: Arc::clone(handler), token }));
            }
        }
        Ok(None)
    }

    /// Runs a closure with the current guest thread's moles and faked behaviours off, so that the
    /// host can call guest code on its own behalf.
    pub fn without_moles<T>(
        &mut self,
        body: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.thread_moles_mut().suspend();
        let result = body(self);
        self.thread_moles_mut().resume();
        result
    }

    /// Whether moles apply to the current guest thread, which they do unless it is inside a call of
    /// `without_moles`.
    pub(crate) fn are_moles_on(&self) -> bool {
        !self.thread_moles().is_suspended()
    }
}
