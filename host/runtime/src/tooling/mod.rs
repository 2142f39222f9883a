//! What molerun's explorer and command line are built on, and all that they may use of the runtime.
//!
//! This module exists only with the feature `tooling`, and it may change in any release. Each submodule
//! serves one purpose, so a tool's imports show what it depends on. The types of the stable API have no
//! methods but their documented ones: what tools need besides is in the traits of [`prelude`].

pub mod prelude;

/// Listing and running a module's tests, and finding what each has done to its simulated files and
/// processes.
pub mod testing {
    pub use crate::api::{ChildrenReport, Preparation, Programs};
    pub use crate::features::unmet::{UnmetRequest, unmet_requests, watch_variables};
    pub use crate::harness::{Discovery, Report, Suite, Test};
    pub use molerun_world::{ChangeKind, Console, FileChange, IsHidden, guest_path};
}

/// Reading a module: its functions, their sources and their types.
pub mod modules {
    pub use crate::catalog::rust::effects::is_typed_effect;
    pub use crate::catalog::rust::sysroot::{in_std, is_dependency};
    pub use crate::catalog::{Catalog, Obstacle, SourceFunction, Sources, Text, layout_of};
    pub use crate::features::sdk::Unit;
    pub use crate::ids::SourceId;
    pub use crate::load::{Instrumentation, is_provided};
    pub use crate::module::{ModuleInfo, read_module};
}

/// What the command line attaches to a Wasm instance: moles with fixed answers, and traces that
/// record or replay its calls.
pub mod attachments {
    pub use crate::features::fixed::{FixedMole, Problem};
    pub use crate::features::trace::{TraceReader, TraceWriter};
}

/// Choosing, recording and shrinking the order in which a guest's threads run.
pub mod schedules {
    pub use crate::scheduler::{
        Order, Position, Profile, Schedule, ScheduledRun, TimeSlice, Variation, simplest_schedule,
    };

    /// Whether the guest has ever started a thread or a process.
    pub fn has_threads(guest: &crate::machine::Guest<'_>) -> bool {
        guest.scheduler().has_spawned()
    }
}

/// A running guest's memory, state and calls, for tools that instrument it.
///
/// Only the explorer uses this module. A test checks that the command line does not.
pub mod guest {
    pub use crate::dispatch::{Handler, Layer};
    pub use crate::features::sdk::{
        Choices, Isolation, MAX_OBSERVED, OBSERVED_OVERFLOW, Saved, chosen_fake,
    };
    pub use crate::harness::{in_place_of_tests, is_fit_for_snapshot};
    pub use crate::ids::Address;
    pub use crate::machine::{
        Arguments, Component, Guest, Inputs, Restart, Scope, Snapshot, State,
    };
    pub use crate::numbers::Registers;
    pub use crate::values::{Recipe, Substitute};
}
