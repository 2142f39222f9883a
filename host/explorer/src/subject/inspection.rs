//! Runs a case outside a search, to check its ending or to inspect the values that it leaves in memory.

use std::sync::{Arc, Mutex};

use molerun_host::tooling::guest::{Address, Guest, Saved, in_place_of_tests};
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, Instance, Module, Settings};
use molerun_support::lock;
use serde_json::Value as Json;

use super::ending::Ending;
use super::entry::{Entry, Subject};

/// Makes instances in which cases run as they do under `molerun test`.
pub struct Rerun<'a> {
    /// The module to run, without the instrumentation for tracing.
    pub module: &'a Module,
    /// The settings that each instance is made with.
    pub settings: &'a Settings,
    /// Attaches the user's moles to an instance.
    pub prepare: &'a (dyn Fn(&mut Instance) -> Result<(), Error> + Sync),
}

/// The addresses in the guest of a finished call's result and arguments.
pub struct Returned {
    pub result: Address,
    pub arguments: Vec<Address>,
}

impl Rerun<'_> {
    /// Runs a subject with these inputs in a fresh instance.
    ///
    /// # Errors
    /// When no instance can be made.
    pub fn run(&self, subject: &Subject, inputs: &Json) -> Result<Ending, Error> {
        Ok(subject.run(&mut self.instance(subject, None)?, Arc::new(Saved(inputs.clone()))))
    }

    /// A fresh instance for a subject. A `seed` replaces the subject's own, to show whether a result
    /// depends on entropy.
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
    /// Calls the subject's function, and then `look` while the result is still in the guest's memory.
    /// None if the subject is no function, or has no debug information.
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
