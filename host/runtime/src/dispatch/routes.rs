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
    /// Puts a handler in a function's chain, replacing any handler that the chain has in that
    /// layer.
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

    /// Puts a handler on every copy of a source function, and on the probes of its inlined copies.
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

    /// Puts a handler on the functions `ids`, and on every other copy of their source functions.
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

    /// Sets, or with None removes, one layer's handler behind a switch. The switch is on while it
    /// has any handler.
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

    /// Whether the guest has attached a mole or a behaviour through the SDK.
    pub(crate) fn has_guest_handlers(&self) -> bool {
        use Layer::{Behavior, Detour, Future, GuestMole, Prohibition};
        let mut layers = self.peek::<Dispatcher>().into_iter().flat_map(Dispatcher::layers);
        layers.any(|layer| matches!(layer, Prohibition | Future | GuestMole | Detour | Behavior))
    }

    /// Sets the bit in the guest that makes a trampoline or a probe call the host.
    pub(crate) fn set_switch(&mut self, switch: Switch, armed: bool) -> Result<(), Error> {
        let found = self.export_at(self.code().switch_export(switch));
        // An import may have no switch: its stub looks for handlers itself.
        let Some(global) = found.and_then(Extern::into_global) else { return Ok(()) };
        let (bits, mask) = (global.get(&mut self.0).i64().unwrap_or_default(), switch.mask());
        let bits = if armed { bits | mask } else { bits & !mask };
        global.set(&mut self.0, Val::I64(bits)).map_err(|error| self.explain(error))
    }

    /// Finds the first handler that takes a call, among the layers after `after`, or among all if
    /// that is None.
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

    /// Runs `body` with this thread's moles and behaviours off, for calling guest code on the
    /// host's own behalf.
    pub fn without_moles<T>(
        &mut self,
        body: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.thread_moles_mut().suspend();
        let result = body(self);
        self.thread_moles_mut().resume();
        result
    }

    /// Whether this thread is outside every `without_moles`.
    pub(crate) fn are_moles_on(&self) -> bool {
        !self.thread_moles().is_suspended()
    }
}
