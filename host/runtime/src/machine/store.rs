//! Makes an instance's store, and enforces the instance's limits on time and fuel.

use std::sync::Arc;
use std::time::Instant;

use wasmtime::{AsContextMut, Extern, ModuleExport, Store, UpdateDeadline};

use super::code::Code;
use super::guest::Guest;
use super::machine_stack::current_address;
use super::state::State;
use crate::error::Error;
use crate::module::ModuleInfo;
use crate::settings::Settings;

/// Makes a wasmtime store with one instance of a module, whose code has not started. The callback
/// `is_superseded` is called at each epoch tick, and returns true to stop the run so that it can
/// start again on faster code.
pub(crate) fn create(
    module: Arc<ModuleInfo>,
    code: &Arc<Code>,
    settings: Settings,
    mut is_superseded: impl FnMut() -> bool + Send + Sync + 'static,
    instantiate: impl FnOnce(&mut Store<State>) -> wasmtime::Result<wasmtime::Instance>,
) -> Result<Store<State>, Error> {
    let mut store =
        Store::new(code.module.engine(), State::new(module, Arc::clone(code), settings));
    store.limiter(|state| &mut state.process.limiter);
    store.epoch_deadline_callback(move |mut store| {
        // `Guest::prepare_to_measure_fiber` has this run in the first frame of each fiber.
        let top = &mut store.data_mut().thread.stack_usage.machine_top;
        if top.is_none() {
            *top = Some(current_address());
        } else if is_superseded() {
            store.data_mut().process.is_superseded = true;
            return Err(Error::limit("it is to be started again".to_owned()).into());
        }
        let test = &store.data().test;
        match test.deadline {
            Some(deadline) if Instant::now() >= deadline => Err(test.settings.timed_out().into()),
            _ => Ok(UpdateDeadline::Continue(1)),
        }
    });
    Guest(store.as_context_mut()).renew_limits()?;
    let created = instantiate(&mut store);
    let mut guest = Guest(store.as_context_mut());
    let instance = created.map_err(|error| match guest.limiter().refusal() {
        Some(refusal) => Error::limit(refusal),
        None => guest.explain(error).within("cannot instantiate the module"),
    })?;
    guest.0.data_mut().process.instance = Some(instance);
    guest.0.data_mut().process.memory = guest.export_at(code.memory).and_then(Extern::into_memory);
    guest.0.data_mut().process.stack_pointer =
        guest.export_at(code.stack_pointer).and_then(Extern::into_global);
    guest.0.data_mut().process.thread_globals =
        code.thread_globals.map(|export| guest.export_at(export).and_then(Extern::into_global));
    // Rust puts the stack first in memory, so the initial stack pointer is also the stack's size.
    guest.0.data_mut().thread.stack_size = guest.stack_pointer().unwrap_or(0);
    // This thread has no fiber to measure, so the first epoch is an ordinary one.
    guest.0.data_mut().thread.stack_usage.machine_top = Some(current_address());
    guest.find_shadow();
    Ok(store)
}

impl Guest<'_> {
    pub(crate) fn is_superseded(&self) -> bool {
        self.0.data().process.is_superseded
    }

    /// Whether the guest has called a function that was left uncompiled because it was not expected
    /// to run, whatever has become of the resulting trap.
    pub(crate) fn has_missed_code(&mut self) -> bool {
        self.word_at(self.code().missed) != 0
    }

    /// Which of the functions that are instrumented to note their calls the guest has run. Each item
    /// is the index of a group of 64 functions, and a bit for each function in that group.
    pub(crate) fn marks(&mut self) -> impl Iterator<Item = (u32, u64)> {
        (0..self.code().marks.len()).map(|index| {
            let (word, export) = self.code().marks[index];
            (word, self.word_at(Some(export)))
        })
    }

    fn word_at(&mut self, export: Option<ModuleExport>) -> u64 {
        let global = self.export_at(export).and_then(Extern::into_global);
        global.and_then(|global| global.get(&mut self.0).i64()).unwrap_or(0) as u64
    }

    /// Gives the instance its full allowance of real time and of fuel again.
    pub(crate) fn renew_limits(&mut self) -> Result<(), Error> {
        // A host mole that panicked has left the address of an earlier call behind.
        self.replace_outermost_call(None);
        let test = &mut self.0.data_mut().test;
        test.deadline =
            test.settings.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let fuel = test.settings.fuel;
        self.0.set_epoch_deadline(1);
        if self.0.engine().get_consume_fuel() {
            self.0.set_fuel(fuel.unwrap_or(u64::MAX)).map_err(|error| self.explain(error))
        } else if fuel.is_some() {
            Err(Error::mismatch("a fuel limit needs a module loaded with `Loader::count_fuel`"))
        } else {
            Ok(())
        }
    }
}
