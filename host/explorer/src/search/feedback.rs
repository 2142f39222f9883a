//! The form of the module that mutated runs use. Many searches make no such run, so this form is
//! compiled when it is first needed, and optimised only once that will pay off.

use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use molerun_host::tooling::prelude::*;
use molerun_host::{Error, Loader, Module};

use crate::work::{self, Work};

/// The fuzzer's Wasm module is optimised once its runs have cost this many times as much as
/// optimising would. The factor is large because much of such a run is spent in the host.
const PAYBACK: Work = 8;

pub struct FeedbackModule {
    loader: Loader,
    path: PathBuf,
    /// The fuzzer's Wasm module as it is compiled by default, and as it is optimised. Each is loaded
    /// on first use.
    loaded: [OnceLock<Result<Module, Error>>; 2],
    /// The estimated cost of all the fuzzer's runs of this Wasm module so far.
    work: AtomicU64,
    /// The estimated cost of the fuzzer's runs after which it switches to the optimised Wasm module.
    threshold: Work,
}

impl FeedbackModule {
    /// Prepares to load the Wasm module at `path` for the fuzzer. `plain` is the same file as loaded
    /// for ordinary runs, which tells the cost of optimising.
    pub fn new(loader: Loader, path: PathBuf, plain: &Module) -> Self {
        // Each lane has an instance for as long as it likes, which is more than a pool would have.
        let (loader, threshold) =
            (loader.for_workers(None), PAYBACK * work::of(plain.optimising_cost()));
        FeedbackModule { loader, path, loaded: Default::default(), work: 0.into(), threshold }
    }

    pub fn module(&self) -> Result<&Module, Error> {
        let is_hot = self.work.load(Ordering::Relaxed) > self.threshold;
        let loaded = self.loaded[usize::from(is_hot)].get_or_init(|| {
            let loader = self.loader.clone();
            if is_hot { loader.optimising() } else { loader }.load(&self.path)
        });
        loaded.as_ref().map_err(Error::clone)
    }

    /// Adds the estimated cost of some of the fuzzer's runs. Returns true once, when
    /// [`FeedbackModule::module`] switches to the optimised Wasm module.
    pub fn note_work(&self, work: Work) -> bool {
        let before = self.work.fetch_add(work, Ordering::Relaxed);
        (before..before + work).contains(&self.threshold)
    }
}
