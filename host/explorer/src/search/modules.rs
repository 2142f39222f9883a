//! Loads a module in each of the instrumented forms that a search runs.

use std::path::Path;
use std::sync::Arc;

use molerun_host::tooling::modules::Instrumentation;
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, Loader, Module};

use super::feedback::FeedbackModule;
use crate::coverage::Model;

/// Symbolic tracing follows values that depend on inputs through this many bytes at the start of the
/// Wasm memory.
const LABELLED_BYTES: u32 = 1 << 28;
/// The functions that print, during which symbolic tracing is paused. Formatting branches on every
/// digit, and printed text does not affect the run.
pub(super) const PRINTERS: [&str; 3] =
    ["__rustc::rust_begin_unwind", "std::io::stdio::_print", "std::io::stdio::_eprint"];
/// The hash function of `HashMap`, which returns a constant in traced runs. No solver can invert a
/// keyed hash, and with equal hashes a look-up compares the keys instead.
pub(super) const HASHER: &str =
    "<std::hash::random::RandomState as core::hash::BuildHasher>::hash_one*";

/// One Wasm module in each of the forms that the explorer runs: instrumented for ordinary runs, for
/// symbolic tracing and for fuzzing.
pub struct Modules {
    /// The Wasm module for ordinary runs, which has coverage counters and points at which threads can
    /// be preempted, but no symbolic tracing.
    pub plain: Module,
    /// Maps the coverage counters of the explorer's ordinary, untraced runs to functions, branches
    /// and source lines.
    pub coverage: Model,
    pub(super) traced: Module,
    pub(super) feedback: FeedbackModule,
    pub(super) tables: Arc<std::collections::BTreeMap<u32, Vec<u32>>>,
}

impl Modules {
    /// Loads a Wasm file in each of the instrumented forms that the explorer runs. The parameter
    /// `moleable` has the globs of the functions that moles may replace.
    ///
    /// # Errors
    /// When the file cannot be read, or is not a valid module.
    pub fn load(
        loader: &Loader,
        path: &Path,
        moleable: &[String],
        instrumentation: Instrumentation,
    ) -> Result<Modules, Error> {
        let with_feedback = Instrumentation { feedback: true, ..instrumentation.clone() };
        let plain = Instrumentation { coverage: true, switch_points: true, ..instrumentation };
        let labelled = Instrumentation { labelled_bytes: LABELLED_BYTES, ..plain.clone() };
        let with_ours = moleable.iter().map(String::as_str).chain(PRINTERS).chain([HASHER]);
        let traced = loader.clone().moleable(with_ours).instrument(labelled).load(path)?;
        let plain = loader.clone().moleable(moleable).instrument(plain).load(path)?;
        let tables = Arc::new(
            traced.info().catalog().shadow.iter().flat_map(|map| map.tables.clone()).collect(),
        );
        let for_mutating = loader.clone().moleable(moleable).instrument(with_feedback);
        let feedback = FeedbackModule::new(for_mutating, path.to_owned(), &plain);
        Ok(Modules { coverage: Model::new(&plain), plain, traced, feedback, tables })
    }
}
