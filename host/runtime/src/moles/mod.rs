//! What the host knows about the moles, fakes and expectations that a test has made through the SDK.
//!
//! This module is only bookkeeping, and never touches a running guest. Each process has one [`Moles`]
//! and each thread one [`ThreadMoles`]; the code in `features::sdk` acts on what they say. A test may
//! make many thousands of moles and fakes, so whatever a call looks up here is indexed.

mod behaviors;
mod closures;
mod fakes;
mod futures;
mod ids;
mod index;
mod missed;
mod panics;
mod prohibitions;
mod registry;
mod target;
mod thread;
mod verdict;

pub(crate) use behaviors::Behavior;
pub(crate) use closures::ClosureKey;
pub(crate) use futures::{LooseDefaults, MoleFuture, Placeholder};
pub(crate) use ids::{FakeId, MoleId, ReceiverId};
pub(crate) use index::INDEX_ENTRY;
pub(crate) use prohibitions::RealInstance;
pub(crate) use registry::{EntryPoint, Mole, Stage};
pub(crate) use target::Target;
pub(crate) use thread::{CallArguments, MoleCall, ThreadMoles};

/// The moles of one guest process, with everything that belongs to them. Resetting the guest to a
/// snapshot empties this, since a snapshot is taken before the first mole is attached.
#[derive(Default)]
pub(crate) struct Moles {
    pub registry: registry::Registry,
    pub fakes: fakes::Fakes,
    pub path_behaviors: behaviors::PathBehaviors,
    pub closures: closures::Closures,
    pub taken_futures: futures::TakenFutures,
    pub prohibitions: prohibitions::Prohibitions,
    pub missed_calls: missed::MissedCalls,
    pub panics: panics::WatchedPanics,
    pub verdict: verdict::Verdict,
}
