//! The one road of every rewritten call. Each feature is a [`Handler`] on it.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::MaybeUninit;
use std::sync::Arc;

use molerun_rewriter::abi;
use wasmtime::{AsContextMut, Caller, Extern, Func, Ref, Val, ValRaw};

use crate::guest::{Guest, registers};
use crate::state::State;
use crate::{Call, Error};

/// Where on the road a handler stands. A call meets them in this order, and then its original.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layer {
    /// Watches, and passes the call on.
    Monitor,
    /// A closure in the guest: for one instance, or else for all.
    GuestMole,
    /// Another way to the same end, which leads through a function that has such a closure.
    Detour,
    /// Records what the rest of the road does, or replays it.
    Trace,
    /// A closure or a fixed value in the host.
    HostMole,
    /// A call that leaves the unit under test.
    Isolation,
    /// A fake's or a module's behaviour.
    Behavior,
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
        _function: u32,
        _args: &[u64],
    ) -> Result<Option<u32>, Error> {
        Ok(Some(0))
    }

    /// Gives the call its results.
    fn run(&self, call: &mut Call<'_>, token: u32) -> Result<(), Error>;

    /// Whether it is a failure, now, to reach an inlined copy of the function with this probe.
    fn minds_bypass(&self, _guest: &mut Guest<'_>, _switch: u32) -> bool {
        false
    }
}

impl<F: Fn(&mut Call<'_>) -> Result<(), Error> + Send + Sync> Handler for F {
    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        self(call)
    }
}

type Chain = Arc<[(Layer, Arc<dyn Handler>)]>;

/// The handlers of one instance.
#[derive(Default)]
pub(crate) struct Routes {
    /// By switch: a function's id, or the switch of a group's probes.
    chains: BTreeMap<u32, Chain>,
    /// The slots of the hook table that have been filled.
    hooked: BTreeSet<u32>,
    /// The function whose next entry is the host calling its original.
    pub bypass: Option<u32>,
    /// Carries the decision from `ask` to the `answer` that follows it.
    decided: Option<Decision>,
}

pub(crate) struct Decision {
    pub layer: Layer,
    pub handler: Arc<dyn Handler>,
    pub token: u32,
}

#[expect(clippy::missing_errors_doc, reason = "each fails when the function has no trampoline")]
impl Guest<'_> {
    /// Puts a handler on a function's road, in place of any other in its layer.
    pub fn route(
        &mut self,
        function: u32,
        layer: Layer,
        handler: Arc<dyn Handler>,
    ) -> Result<(), Error> {
        let module = self.module().clone();
        if !module.catalog().is_import(function) {
            if module.catalog().trampolines.binary_search(&function).is_err() {
                return Err(self.not_moleable(function));
            }
            self.install_hooks(function)?;
        }
        self.set_handler(function, layer, Some(handler))
    }

    /// Puts a handler on every copy of a source function, and on the probes of its inlined copies.
    pub fn route_group(
        &mut self,
        group: u32,
        layer: Layer,
        handler: &Arc<dyn Handler>,
    ) -> Result<(), Error> {
        let module = self.module().clone();
        let Some(sources) = &module.catalog().sources else { return Ok(()) };
        let copies = &sources.groups[group as usize];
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
            if self.state().routes.hooked.insert(abi::PROBE_SLOT) {
                let hook = Func::wrap(&mut self.0, probe);
                self.set_hook(abi::PROBE_SLOT, hook)?;
            }
            self.set_handler(sources.probe_switch(group), layer, Some(Arc::clone(handler)))?;
        }
        Ok(())
    }

    /// Sets or clears the handler of a switch in one layer.
    pub fn set_handler(
        &mut self,
        switch: u32,
        layer: Layer,
        handler: Option<Arc<dyn Handler>>,
    ) -> Result<(), Error> {
        let chains = &mut self.state().routes.chains;
        let others = chains.get(&switch).into_iter().flat_map(|chain| chain.iter());
        let mut chain: Vec<_> = others.filter(|(other, _)| *other != layer).cloned().collect();
        chain.extend(handler.map(|handler| (layer, handler)));
        chain.sort_by_key(|(layer, _)| *layer);
        let armed = !chain.is_empty();
        match armed {
            true => chains.insert(switch, chain.into()),
            false => chains.remove(&switch),
        };
        self.set_switch(switch, armed)
    }

    pub(crate) fn has_handler(&self, function: u32, layer: Layer) -> bool {
        self.0
            .data()
            .routes
            .chains
            .get(&function)
            .is_some_and(|chain| chain.iter().any(|(found, _)| *found == layer))
    }

    pub(crate) fn set_switch(&mut self, switch: u32, armed: bool) -> Result<(), Error> {
        let state = self.0.data();
        let export = state.code.switch_export(switch).zip(state.instance);
        let found =
            export.and_then(|(export, instance)| instance.get_module_export(&mut self.0, &export));
        // An import may have no switch: its stub looks for handlers itself.
        let Some(global) = found.and_then(Extern::into_global) else { return Ok(()) };
        let (bits, mask) =
            (global.get(&mut self.0).i64().unwrap_or_default(), abi::switch_mask(switch));
        let bits = if armed { bits | mask } else { bits & !mask };
        global.set(&mut self.0, Val::I64(bits)).map_err(|error| self.explain(error))
    }

    /// The first handler after `after` that takes the call.
    pub(crate) fn decide(
        &mut self,
        function: u32,
        args: &[u64],
        after: Option<Layer>,
    ) -> Result<Option<Decision>, Error> {
        let Some(chain) = self.state().routes.chains.get(&function).cloned() else {
            return Ok(None);
        };
        for (layer, handler) in chain.iter().filter(|(layer, _)| Some(*layer) > after) {
            if let Some(token) = handler.takes(self, function, args)? {
                return Ok(Some(Decision { layer: *layer, handler: Arc::clone(handler), token }));
            }
        }
        Ok(None)
    }

    fn install_hooks(&mut self, function: u32) -> Result<(), Error> {
        let module = self.module().clone();
        let type_index = module.symbols().functions[function as usize].type_index;
        if self.state().routes.hooked.contains(&abi::ask_slot(type_index)) {
            return Ok(());
        }
        let types = self.state().code.hook_types(type_index, module.symbols().signature(function));
        let [ask_type, answer_type] = types.ok_or_else(|| {
            Error::unmoleable(format!(
                "`{}` has a GC reference in its signature",
                module.catalog().name(function)
            ))
        })?;
        let params = ask_type.params().len() - 1;
        // SAFETY: both hooks go by the signature of the function whose id they are given. Only the
        // trampolines of functions with this signature call them.
        let (ask, answer) = unsafe {
            (
                Func::new_unchecked(&mut self.0, ask_type, move |caller, slots| {
                    ask(caller, slots, params)
                }),
                Func::new_unchecked(&mut self.0, answer_type, move |caller, slots| {
                    answer(caller, slots, params)
                }),
            )
        };
        self.set_hook(abi::ask_slot(type_index), ask)?;
        self.set_hook(abi::answer_slot(type_index), answer)?;
        self.state().routes.hooked.insert(abi::ask_slot(type_index));
        Ok(())
    }

    pub(crate) fn set_hook(&mut self, slot: u32, hook: Func) -> Result<(), Error> {
        let table = self.export(abi::HOOKS).and_then(Extern::into_table);
        let table = table.ok_or_else(|| Error::unmoleable("the module has no table of hooks"))?;
        table
            .set(&mut self.0, slot.into(), Ref::Func(Some(hook)))
            .map_err(|error| self.explain(error))
    }
}

/// The arguments, and zeros in the slots that are there for results.
fn initialise(slots: &mut [MaybeUninit<ValRaw>], arguments: usize) -> &mut [ValRaw] {
    slots[arguments..].fill(MaybeUninit::new(ValRaw::u64(0)));
    // SAFETY: wasmtime has written the arguments, and the rest were written just now.
    unsafe { slots.assume_init_mut() }
}

fn ask(
    mut caller: Caller<'_, State>,
    slots: &mut [MaybeUninit<ValRaw>],
    params: usize,
) -> wasmtime::Result<()> {
    let (mut guest, slots) = (Guest(caller.as_context_mut()), initialise(slots, params + 1));
    let function = slots[params].get_u32();
    let args = registers(slots, &guest.module().symbols().signature(function).params);
    let is_original = guest.state().routes.bypass.take() == Some(function);
    let decided = if is_original { None } else { guest.decide(function, &args, None)? };
    slots[0] = ValRaw::u32(decided.is_some().into());
    guest.state().routes.decided = decided;
    guest.set_register_labels(true, 1, &[]);
    Ok(())
}

fn answer(
    mut caller: Caller<'_, State>,
    slots: &mut [MaybeUninit<ValRaw>],
    params: usize,
) -> wasmtime::Result<()> {
    let (mut guest, slots) = (Guest(caller.as_context_mut()), initialise(slots, params + 1));
    let decided = guest.state().routes.decided.take();
    Ok(Call::new(guest, slots[params].get_u32(), slots).carry_out(decided)?)
}

fn probe(mut caller: Caller<'_, State>, switch: u32) -> wasmtime::Result<()> {
    let mut guest = Guest(caller.as_context_mut());
    let chain = guest.state().routes.chains.get(&switch).cloned().unwrap_or_default();
    let Some((layer, _)) =
        chain.iter().find(|(_, handler)| handler.minds_bypass(&mut guest, switch))
    else {
        return Ok(());
    };
    let what = match layer {
        Layer::Behavior => "behaviour of",
        _ => "mole on",
    };
    let catalog = guest.module().catalog();
    let name = catalog.probed_by(switch).map_or("", |group| &group.name);
    let holder = guest.stack().first().and_then(|&offset| catalog.symbols.function_at(offset));
    let holder_is_std = holder.and_then(|id| catalog.group(id)).is_some_and(|g| g.is_std());
    let holder = holder.map_or_else(String::new, |id| catalog.name(id));
    let fix = match holder_is_std {
        true => format!("The standard library comes that way: mole `{holder}` too"),
        false => {
            format!("Build with `molerun test`, which keeps such calls, or mole `{holder}` too")
        }
    };
    let cause =
        format!("the {what} `{name}` was bypassed: a copy of it is inlined into `{holder}`");
    Err(Error::unmoleable(format!("{cause}. {fix}")).into())
}

/// The host function behind imported function `id`.
pub(crate) fn import_stub(
    id: u32,
) -> impl Fn(Caller<'_, State>, &mut [MaybeUninit<ValRaw>]) -> wasmtime::Result<()> + Send + Sync {
    move |mut caller, slots| {
        let guest = Guest(caller.as_context_mut());
        let slots = initialise(slots, guest.module().symbols().signature(id).params.len());
        Ok(Call::new(guest, id, slots).proceed()?)
    }
}
