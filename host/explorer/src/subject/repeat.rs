//! Runs a subject many times in one instance, which is restored from a snapshot before each run.

use std::sync::{Arc, Mutex, OnceLock};

use molerun_host::tooling::guest::{
    Guest, Inputs, Snapshot, in_place_of_tests, is_fit_for_snapshot,
};
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, Instance};
use molerun_support::lock;

use super::ending::Ending;
use super::entry::{Entry, Subject};

/// The bytes of heap that are reserved before the fuzzer takes a snapshot of a Wasm instance. Most
/// runs then need not grow the memory, which restoring the snapshot cannot shrink again.
const RESERVED_HEAP: u32 = 4 << 20;

/// The memory contents of the snapshot that the fuzzer restores before each run. All Wasm instances
/// that fuzz the same test or function share them.
pub type Image = Arc<OnceLock<Arc<[u8]>>>;

/// A Wasm instance for the fuzzer, with the snapshot to which it is restored before each run.
pub struct Repeater {
    pub instance: Instance,
    snapshot: Snapshot,
    /// Whether the fuzzer's snapshot was taken after the Wasm module's start-up. If not, each run
    /// must repeat the start-up.
    is_set_up: bool,
}

impl Repeater {
    pub fn new(
        subject: &Subject,
        image: &Image,
        instantiate: impl Fn() -> Result<Instance, Error>,
    ) -> Result<Self, Error> {
        let mut instance = instantiate()?;
        if !matches!(subject.entry, Entry::Program) {
            if let Some(snapshot) = set_up(subject, &mut instance, image)? {
                return Ok(Repeater { instance, snapshot, is_set_up: true });
            }
            instance = instantiate()?;
        }
        let snapshot = take_snapshot(&mut instance.guest(), image)?;
        Ok(Repeater { instance, snapshot, is_set_up: false })
    }

    pub fn reset(&mut self) -> Result<(), Error> {
        self.instance.restore(&self.snapshot, self.is_set_up)
    }

    /// How many bytes the instance's memory has grown by since the snapshot.
    pub fn growth(&mut self) -> usize {
        self.instance.guest().bytes().len() - self.snapshot.memory_size()
    }

    /// Runs the explored code once for the fuzzer. Call [`Repeater::reset`] first. For a function,
    /// the callback `before_call` runs once the arguments are built.
    pub fn run(
        &mut self,
        subject: &Subject,
        inputs: Arc<dyn Inputs>,
        before_call: &mut dyn FnMut(&mut Guest<'_>),
    ) -> Ending {
        let mut guest = self.instance.guest();
        guest.set_inputs(Arc::clone(&inputs));
        let result = match &subject.entry {
            Entry::Test(test) if self.is_set_up => test.resume(&mut guest),
            Entry::Function(driver) if self.is_set_up => {
                driver.call_unobserved(&mut guest, before_call)
            }
            _ => return subject.run(&mut self.instance, inputs),
        };
        Ending::new(&mut self.instance, result)
    }
}

/// Runs a Wasm module's start-up, and takes the fuzzer's snapshot just before the explored test or
/// function would be called. None if the start-up fails, or leaves state that a snapshot cannot hold,
/// such as a thread.
fn set_up(
    subject: &Subject,
    instance: &mut Instance,
    image: &Image,
) -> Result<Option<Snapshot>, Error> {
    subject.isolation.iter().try_for_each(|unit| unit.attach(&mut instance.guest()))?;
    let test = if let Entry::Test(test) = &subject.entry { Some(test.clone()) } else { None };
    let (taken, image) = (Arc::new(Mutex::new(None)), Arc::clone(image));
    let slot = Arc::clone(&taken);
    // A start that fails will do so in each run, which then says why.
    let _ = in_place_of_tests(instance, false, move |guest| {
        test.iter().try_for_each(|test| test.set_up(guest))?;
        guest.without_moles(|guest| guest.reserve_heap(RESERVED_HEAP))?;
        if is_fit_for_snapshot(guest) {
            *lock(&slot) = Some(take_snapshot(guest, &image)?);
        }
        Ok(())
    });
    Ok(lock(&taken).take())
}

fn take_snapshot(guest: &mut Guest<'_>, image: &Image) -> Result<Snapshot, Error> {
    let snapshot = guest.snapshot(image.get())?;
    image.get_or_init(|| Arc::clone(snapshot.memory()));
    Ok(snapshot)
}
