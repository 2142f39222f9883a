//! What molerun's explorer and command line are built on.
//!
//! This module exists only with the feature `tooling`, and it may change in any release. The types
//! of the stable API have no methods but their documented ones: what tools need besides is in the
//! traits here, which [`prelude`] brings into scope.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use molerun_rewriter::FunctionId;
use molerun_values::Value;
pub use molerun_world::{ChangeKind, Console, FileChange, IsHidden, guest_path};
use serde_json::Value as Json;

use crate::api::Instance;
pub use crate::api::{ChildrenReport, Preparation, Programs};
pub use crate::catalog::rust::effects::is_typed_effect;
pub use crate::catalog::rust::sysroot::in_std;
pub use crate::catalog::{Catalog, Obstacle, SourceFunction, Sources, Text, layout_of};
use crate::dispatch::Call;
pub use crate::dispatch::{Handler, Layer};
use crate::error::{Error, ErrorKind};
pub use crate::features::fixed::{FixedMole, Problem};
pub use crate::features::sdk::{Choices, Isolation, Saved, Unit, chosen_fake};
pub use crate::features::trace::{TraceReader, TraceWriter};
pub use crate::features::unmet::{UnmetRequest, unmet_requests, watch_variables};
use crate::frame::Frame;
pub use crate::harness::{
    Discovery, Outcome, Report, Suite, Test, in_place_of_tests, is_fit_for_snapshot,
};
pub use crate::ids::{Address, SourceId};
pub use crate::load::{Instrumentation, is_provided};
use crate::load::{Loader, Module};
pub use crate::machine::{Arguments, Component, Guest, Inputs, Restart, Scope, Snapshot, State};
pub use crate::module::{ModuleInfo, read_module};
pub use crate::numbers::Registers;
pub use crate::scheduler::{
    Course, Order, Position, Profile, Schedule, Shift, Variation, simplest_schedule,
};
use crate::settings::Settings;
pub use crate::support::{
    AtomicFile, Contents, Entries, TemporaryPath, cores, in_order, in_order_with_sizes, lock,
    on_worker, read_source, read_text, remove_temporary_paths, spawn_workers, thread_limit,
    without_interruption, write_atomically,
};
pub use crate::values::{Recipe, Substitute};

/// Whether the guest has ever started a thread or a process.
pub fn has_threads(guest: &Guest<'_>) -> bool {
    crate::scheduler::has_spawned(guest)
}

/// Every trait of this module.
pub mod prelude {
    pub use super::{CallExt, ErrorExt, FrameExt, InstanceExt, LoaderExt, ModuleExt, SettingsExt};
}

/// Declares a trait whose methods are a type's own of the same names.
macro_rules! expose {
    (
        $(#[$about:meta])* trait $Trait:ident $(<$life:lifetime>)? for $Type:ty {
            $($(#[$doc:meta])* fn $name:ident($($param:ident: $ty:ty),*) $(-> $result:ty)?;)*
        }
    ) => {
        $(#[$about])*
        #[allow(clippy::missing_errors_doc, clippy::needless_arbitrary_self_type)]
        pub trait $Trait$(<$life>)?: Sized {
            $($(#[$doc])* fn $name($($param: $ty),*) $(-> $result)?;)*
        }

        #[allow(clippy::needless_arbitrary_self_type)]
        impl$(<$life>)? $Trait$(<$life>)? for $Type {
            $(fn $name($($param: $ty),*) $(-> $result)? {
                <$Type>::$name($($param),*)
            })*
        }
    };
}

expose! {
    /// More ways to load a module.
    trait LoaderExt for Loader {
        /// Prepares for at most this many instances at once, each on a thread from [`spawn_workers`].
        fn for_workers(self: Self, workers: Option<usize>) -> Self;
        /// Leaves a cached module's file unread until something needs it. `give_up` is called if the
        /// file has been overwritten by then.
        fn lazily(self: Self, give_up: fn(Error) -> !) -> Self;
        /// Says that nothing outside a test sees it run, so that it may be started again.
        fn restarting_tests(self: Self, restarts: bool) -> Self;
        /// Adds what coverage and the explorer need.
        fn instrument(self: Self, instrumentation: Instrumentation) -> Self;
        /// Optimises, unless a compiler has been chosen.
        fn optimising(self: Self) -> Self;
        /// Where compiled code is kept.
        fn cache_folder(self: &Self) -> Option<&Path>;
    }
}

expose! {
    /// What is inside a module.
    trait ModuleExt for Module {
        /// Its functions, their sources and their types.
        fn info(self: &Self) -> &Arc<ModuleInfo>;
        /// The file that holds the `main` of this crate.
        fn root_of(self: &Self, crate_name: &str) -> Option<String>;
        /// Gives an imported global a value. Nothing if that is not a number of its type.
        fn with_global(self: &Self, settings: Settings, name: &str, json: &Json) -> Option<Settings>;
        /// Roughly the processor time that optimising it takes.
        fn optimising_cost(self: &Self) -> Duration;
    }
}

expose! {
    /// The worlds of tests.
    trait SettingsExt for Settings {
        /// Adds arguments after those that it has.
        fn more_args(self: Self, args: &[String]) -> Self;
        /// Shows host folders at their own paths, and starts the guest in `current`.
        fn host_tree(self: Self, folders: &[PathBuf], current: &Path) -> Result<Self, Error>;
        /// Shows the folder of cargo's binaries, and the test's module, as a native build has them.
        fn native_layout(self: Self, programs: &Path, module: &Path) -> Self;
        /// Hides host files and folders from the guest's listings and look-ups, also through symlinks.
        /// `is_hidden` is asked about each entry of each host folder that a guest looks into, and all
        /// clones of these settings share its answers. Such a guest's list of file changes is empty.
        fn hide_host_paths(self: Self, is_hidden: IsHidden) -> Self;
        /// The same world for the test or case of this name, with its output captured.
        fn for_test(self: &Self, name: &str) -> Self;
        /// Says whether output also goes to the host's streams.
        fn echo(self: Self, echo: bool) -> Self;
    }
}

expose! {
    /// What is inside an instance.
    trait InstanceExt for Instance {
        /// Its memory, its functions and its handlers.
        fn guest(self: &mut Self) -> Guest<'_>;
        /// Calls a function with WebAssembly's own numbers, or with DWARF the guest's types.
        fn invoke(self: &mut Self, name: &str, args: &[Json]) -> Result<Value, Error>;
        /// Runs its `_start`, or without one its start function alone, and returns the exit code.
        fn run_program(self: &mut Self) -> Result<i32, Error>;
        /// What the guest has changed in its view of the host's folders.
        fn changes(self: &mut Self) -> Vec<FileChange>;
        /// Lists, in sorted order, the hidden host paths that the guest has asked for by name since the
        /// instance was made or restored. For a path inside a hidden folder, it lists that folder.
        fn hidden_requests(self: &Self) -> Vec<PathBuf>;
        /// Ends the children that are left, and tells what all have done.
        fn end_children(self: &mut Self) -> ChildrenReport;
        /// Whether the guest read from a standard input that it was not given.
        fn missed_stdin(self: &Self) -> bool;
        /// Goes back to a snapshot of its own. `has_started` says whether its initialisers had run then.
        fn restore(self: &mut Self, snapshot: &Snapshot, has_started: bool) -> Result<(), Error>;
    }
}

expose! {
    /// What a [`Handler`] does with a call.
    trait CallExt<'a> for Call<'a> {
        /// The instance, the function and its arguments.
        fn parts(self: &mut Self) -> (&mut Guest<'a>, FunctionId, &[u64]);
        /// Gives the call its results; those left out are zero.
        fn answer(self: &mut Self, results: &[u64]) -> Result<(), Error>;
        /// Sends the call on to the next handler that takes it, or else to its original.
        fn proceed(self: &mut Self) -> Result<(), Error>;
    }
}

expose! {
    /// Making errors, and looking into them.
    trait ErrorExt for Error {
        /// One of any kind.
        fn new(kind: ErrorKind, message: impl Into<String>) -> Self;
        /// A failure that is a saved case's, and not the code's.
        fn stale(cause: &str) -> Self;
        /// The code, if the guest has only exited.
        fn into_exit_code(self: Self) -> Result<i32, Error>;
        /// Whether the guest may have failed only because its platform lacks something, such as threads.
        fn blames_platform(self: &Self) -> bool;
        /// Adds what else may explain it.
        fn with_note(self: Self, note: &str) -> Self;
        /// Gives the same place and notes another cause.
        fn recast(self: Self, kind: ErrorKind, message: impl Into<String>) -> Self;
        /// Where the guest was, as offsets in the module's file, innermost first.
        fn stack(self: &Self) -> &[u32];
    }
}

expose! {
    /// Whose code a frame is.
    trait FrameExt for Frame {
        /// Whether it is the standard library's or molerun's own.
        fn is_library(self: &Self) -> bool;
    }
}
