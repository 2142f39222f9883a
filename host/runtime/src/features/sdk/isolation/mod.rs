//! Automatic isolation: each call that leaves the unit under test gets a chosen result.

mod library;
mod streams;

use std::collections::HashMap;
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch, names};
use molerun_values::Type;
use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use super::async_fn::is_async;
use super::behaviors::faker;
use super::receivers::fake_of_call;
use super::target::trusted_sources;
use crate::catalog::SourceFunction;
use crate::catalog::rust::effects;
use crate::catalog::rust::sysroot::is_inside_std;
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::machine::Guest;
use crate::module::ModuleInfo;

/// The code that stays real when the explorer tests part of a program in isolation. Each call that
/// leaves this code is faked: it does not run, and the explorer chooses its result.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Unit {
    /// The Rust paths of the types, modules or crates that the explorer tests in isolation, and whose
    /// code runs for real.
    pub paths: Vec<String>,
    /// Globs of functions that run for real although they are outside the code that the explorer
    /// tests in isolation.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub real: Vec<String>,
    /// Globs of functions whose results the explorer chooses when it tests code in isolation,
    /// although they are inside that code, or only compute.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fake: Vec<String>,
}

/// The functions of one Wasm module, classified as inside or outside a [`Unit`], the code that the
/// explorer tests in isolation. It also intercepts the calls that leave that code, and gives them
/// chosen results.
pub struct Isolation {
    unit: Unit,
    /// Whether each function, by its id, is inside or outside the code that the explorer tests in
    /// isolation.
    sides: Vec<Side>,
    /// The functions of std whose results the explorer chooses when it isolates code, but that DWARF
    /// has no types for, each with how it returns its result.
    untyped: HashMap<FunctionId, Arc<molerun_values::Layout>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Inside,
    /// A function outside the code that is tested in isolation. When that code calls it, it does not
    /// run, and the explorer chooses its result.
    Outside,
    /// A function of the test itself or of the `moles` crate. When code is tested in isolation, it
    /// always runs for real, and so do the functions that it calls.
    Harness,
    /// A function that runs for real even when code is tested in isolation, and whose own calls count
    /// as its caller's. `Vec::push` is an example.
    Neutral,
}

impl Isolation {
    /// Classifies each function of a Wasm module as inside or outside `unit`, the code that the
    /// explorer is to test in isolation.
    ///
    /// # Errors
    /// When a path has no function in it, or the build is one in which calls may be missed.
    pub fn new(module: &ModuleInfo, unit: &Unit) -> Result<Arc<Isolation>, Error> {
        let sources = trusted_sources(module, "isolate anything")?;
        if let Some(path) = unit
            .paths
            .iter()
            .find(|path| !sources.source_fns.iter().any(|source_fn| source_fn.is_within(path)))
        {
            return Err(sources.unknown_path(path));
        }
        let listed = |globs: &[String]| -> Result<std::collections::HashSet<FunctionId>, Error> {
            let found = globs
                .iter()
                .map(|glob| module.matching_some(glob))
                .collect::<Result<Vec<_>, _>>()?;
            Ok(found.iter().flat_map(|ids| ids.iter().copied()).collect())
        };
        let (real, fake, mut untyped) = (listed(&unit.real)?, listed(&unit.fake)?, HashMap::new());
        let is_main = |source_fn: &&SourceFunction| {
            module.catalog().has_libtest
                && !source_fn.is_std()
                && source_fn.path.split_once("::").is_some_and(|(_, rest)| rest == "main")
        };
        let test_crate = sources.source_fns.iter().find(is_main).map(SourceFunction::crate_name);
        let test_crate = test_crate
            .filter(|&name| unit.paths.iter().all(|path| path.split("::").next() != Some(name)));
        let side = |id: FunctionId| {
            let Some((source, source_fn)) = sources.function(id).zip(sources.source_fn(id)) else {
                return Side::Neutral;
            };
            let is_generated_helper =
                source.is_shim || source_fn.is_generated() && !source_fn.is_async_body();
            if source_fn.is_sdk()
                || source_fn.is_in_test_module()
                || Some(source_fn.crate_name()) == test_crate
            {
                Side::Harness
            } else if real.contains(&id) || !source.is_rust {
                Side::Neutral
            } else if fake.contains(&id) && !is_generated_helper {
                Side::Outside
            } else if unit.paths.iter().any(|path| source_fn.is_within(path)) {
                Side::Inside
            } else if source_fn.is_std() {
                let layout =
                    (!source.has_types).then(|| library::layout(module, id, source_fn)).flatten();
                let is_effect =
                    layout.is_some() || source.has_types && effects::is_typed_effect(source_fn);
                untyped.extend(layout.map(|layout| (id, Arc::new(layout))));
                if is_effect && !is_generated_helper { Side::Outside } else { Side::Neutral }
            } else if source.is_shim || source.is_prebuilt || is_inside_std(source_fn.crate_name())
            {
                Side::Neutral
            } else {
                Side::Outside
            }
        };
        let sides = module.symbols().ids().map(side).collect();
        Ok(Arc::new(Isolation { unit: unit.clone(), sides, untyped }))
    }

    /// Makes a running Wasm instance intercept each call that leaves the code being tested in
    /// isolation, and give it a result that the explorer chooses.
    ///
    /// # Errors
    /// When the module was loaded without trampolines on the functions outside the unit.
    pub fn attach(self: &Arc<Self>, guest: &mut Guest<'_>) -> Result<(), Error> {
        let (module, handler) = (guest.module().clone(), Arc::clone(self) as Arc<dyn Handler>);
        let Some(sources) = &module.catalog().sources else { return Ok(()) };
        for (_, id) in
            self.sides.iter().zip(FunctionId::all()).filter(|(side, _)| **side == Side::Outside)
        {
            match sources.function(id).zip(sources.source_fn(id)) {
                // A closure or an async block is the test's own, or comes from a call that was faked.
                Some((_, source_fn)) if source_fn.is_generated() && !source_fn.is_async_body() => {}
                Some((source, source_fn)) if source_fn.is_inlined && !source_fn.is_std() => {
                    guest.route_source_fn(source.source_fn, Layer::Isolation, &handler)?
                }
                _ => guest.route(id, Layer::Isolation, Arc::clone(&handler))?,
            }
        }
        streams::attach(guest)
    }

    /// Whether values of `ty` are made as fakes (dummies whose methods are intercepted), because the
    /// type is from outside the code being tested in isolation, and only outside code can construct
    /// it.
    pub fn fakes(&self, ty: &Type) -> bool {
        let path = ty.path();
        let is_kept = path.split("::").next().is_some_and(is_inside_std)
            || self.unit.paths.iter().any(|unit| names::is_within(path, unit))
            || self.unit.real.iter().any(|glob| WildMatch::new(glob).matches(&format!("{path}::")));
        if ty.is_std() { effects::is_handle(ty) } else { ty.has_private_fields() && !is_kept }
    }

    /// If the current call comes from the code being tested in isolation, perhaps through helpers
    /// such as `Vec::push`, returns the module offset of that code's call instruction. The innermost
    /// `skipped` frames are ignored.
    fn call_site(&self, guest: &Guest<'_>, skipped: usize) -> Option<u32> {
        let side = |offset: u32| {
            guest
                .module()
                .symbols()
                .function_at(offset)
                .map_or(Side::Neutral, |id| self.sides[id.index()])
        };
        guest
            .stack()
            .into_iter()
            .skip(skipped)
            .find(|&offset| side(offset) != Side::Neutral)
            .filter(|&offset| side(offset) == Side::Inside)
    }
}

impl Handler for Isolation {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let module = guest.module().clone();
        let Some((source_fn, layout)) =
            module.catalog().source_fn(function).map(|g| (g, module.layout(function)))
        else {
            return Ok(None);
        };
        if !guest.are_moles_on() || layout.as_deref().is_some_and(is_async) {
            return Ok(None);
        }
        // Copying, comparing and printing plain data is no dependency. Doing so to a fake is.
        let is_on_fake =
            layout.is_some_and(|layout| fake_of_call(guest, source_fn, &layout, args).is_some());
        if is_plain_data_operation(source_fn) && !is_on_fake {
            return Ok(None);
        }
        Ok(self
            .call_site(guest, 1)
            .or_else(|| is_on_fake.then(|| guest.stack().get(1).copied().unwrap_or(0))))
    }

    fn run(&self, call: &mut Call<'_>, site: u32) -> Result<(), Error> {
        let layout = self
            .untyped
            .get(&call.function)
            .cloned()
            .or_else(|| call.guest.module().layout(call.function));
        faker(&|ty| self.fakes(ty)).answer(call, layout, site)
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        guest.are_moles_on() && self.call_site(guest, 0).is_some()
    }
}

fn is_plain_data_operation(source_fn: &SourceFunction) -> bool {
    source_fn.is_data_trait() && source_fn.own_name() != "drop"
        || source_fn.name.contains("core::fmt::Debug")
}
