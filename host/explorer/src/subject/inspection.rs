//! Runs a case outside a search, to check its ending or to inspect the values that it leaves in memory.

use std::sync::{Arc, Mutex};

use molerun_host::tooling::guest::{Address, Guest, Saved, in_place_of_tests};
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, Instance, Module, Settings};
use molerun_support::lock;
use serde_json::Value as Json;

use super::ending::Ending;
use super::entry::{Entry, Subject};

/// Makes Wasm instances in which the explorer's cases run as they do under `molerun test`.
pub struct Rerun<'a> {
    /// The Wasm module to run, without the instrumentation for symbolic tracing.
    pub module: &'a Module,
    /// The settings that each Wasm instance is made with.
    pub settings: &'a Settings,
    /// Attaches the user's moles to a new Wasm instance.
    pub prepare: &'a (dyn Fn(&mut Instance) -> Result<(), Error> + Sync),
}

/// The addresses in Wasm memory of an explored function's result and arguments, after it has
/// returned.
pub struct Returned {
    pub result: Address,
    pub arguments: Vec<Address>,
}

impl Rerun<'_> {
    /// Runs an explored test, function or program with these inputs in a fresh Wasm instance.
    ///
    /// # Errors
    /// When no instance can be made.
    pub fn run(&self, subject: &Subject, inputs: &Json) -> Result<Ending, Error> {
        Ok(subject.run(&mut self.instance(subject, None)?, Arc::new(Saved(inputs.clone()))))
    }

    /// A fresh Wasm instance for running an explored test or function. A `seed` replaces the usual
    /// one, to show whether a result depends on random numbers.
    pub(crate) fn instance(&self, subject: &Subject, seed: Option<u64>) -> Result<Instance, Error> {
        let settings = match seed {
            Some(seed) => self.settings.clone().seed(seed).for_test(&subject.name),
            None => subject.settings(self.settings),
        };
        let mut instance = self.module.instance_with(settings)?;
        (self.prepare)(&mut instance).map(|()| instance)
    }
}

impl Subject {
    /// Calls the explored function with a case's inputs, and then the callback `look` while the
    /// result is still in Wasm memory. None for a test or a program, or without debug information.
    pub(crate) fn inspect<T: Send + 'static>(
        &self,
        instance: &mut Instance,
        inputs: &Json,
        look: impl Fn(&mut Guest<'_>, Returned) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<Option<T>, Error> {
        let Entry::Function(driver) = &self.entry else { return Ok(None) };
        let Some(layout) = driver.layout.clone() else { return Ok(None) };
        let (driver, seen) = (Arc::clone(driver), Arc::new(Mutex::new(None)));
        let sink = Arc::clone(&seen);
        instance.guest().set_inputs(Arc::new(Saved(inputs.clone())));
        in_place_of_tests(instance, false, move |guest| {
            let arguments = driver.arguments(guest, (driver.function, &layout), &[], 0, None)?;
            let result = guest.call_for_value(driver.function, &layout, &arguments)?;
            *lock(&sink) = Some(look(guest, Returned { result, arguments: arguments.addresses })?);
            Ok(())
        })?;
        Ok(lock(&seen).take())
    }
}
