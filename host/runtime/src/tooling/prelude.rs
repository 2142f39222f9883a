//! Extension traits that give tools more methods on the types of the stable API. Import them all with `*`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use molerun_rewriter::FunctionId;
use molerun_values::Value;
use molerun_world::{FileChange, IsHidden};
use serde_json::Value as Json;

use crate::api::ChildrenReport;
use crate::api::Instance;
use crate::dispatch::Call;
use crate::error::{Error, ErrorKind};
use crate::frame::Frame;
use crate::load::Instrumentation;
use crate::load::{Loader, Module};
use crate::machine::{Guest, Snapshot};
use crate::module::ModuleInfo;
use crate::settings::Settings;

/// Declares a public trait whose methods call a type's crate-private methods of the same names. That
/// gives tools those methods without adding them to the type's stable API.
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
    /// Options of a [`Loader`] that only molerun's own tools set.
    trait LoaderExt for Loader {
        /// Reserves an instance pool for this many workers, which must be threads from
        /// `molerun_support::spawn_workers`. With None there is no pool.
        fn for_workers(self: Self, workers: Option<usize>) -> Self;
        /// Leaves a cached module's file unread until something needs it. `give_up` is called if the
        /// file has been overwritten by then.
        fn lazily(self: Self, give_up: fn(Error) -> !) -> Self;
        /// Says that nothing outside a test can see it run, so that the test may be started again on
        /// more complete or faster code.
        fn restarting_tests(self: Self, restarts: bool) -> Self;
        /// Has the rewriter add the host calls and the counters that coverage, thread schedules and
        /// the explorer need.
        fn instrument(self: Self, instrumentation: Instrumentation) -> Self;
        /// Compiles with Cranelift, unless the user has chosen a compiler.
        fn optimising(self: Self) -> Self;
        /// The folder in which compiled code is cached. None if the cache is off.
        fn cache_folder(self: &Self) -> Option<&Path>;
    }
}

expose! {
    /// What molerun's own tools ask of a [`Module`].
    trait ModuleExt for Module {
        /// The module's functions, with their source locations and their types.
        fn info(self: &Self) -> &Arc<ModuleInfo>;
        /// The source file that holds the `main` of this crate, by the module's debug information.
        fn root_of(self: &Self, crate_name: &str) -> Option<String>;
        /// Returns `settings` with a value for the imported global `name`. None if `json` is not a
        /// number of the global's type.
        fn with_global(self: &Self, settings: Settings, name: &str, json: &Json) -> Option<Settings>;
        /// An estimate of the processor time that compiling the module with Cranelift takes.
        fn optimising_cost(self: &Self) -> Duration;
    }
}

expose! {
    /// The settings of a guest's simulated environment that only molerun's own tools set.
    trait SettingsExt for Settings {
        /// Appends arguments to the guest's command line.
        fn more_args(self: Self, args: &[String]) -> Self;
        /// Shows host folders to the guest at their host paths, and starts it in the folder
        /// `current`.
        fn host_tree(self: Self, folders: &[PathBuf], current: &Path) -> Result<Self, Error>;
        /// Shows the guest the folder of cargo's binaries and the test's own module, at the paths
        /// that they would have in a native build.
        fn native_layout(self: Self, programs: &Path, module: &Path) -> Self;
        /// Hides host files and folders from the guest's listings and look-ups, also through symlinks.
        /// `is_hidden` is asked about each entry of each host folder that a guest looks into, and all
        /// clones of these settings share its answers. Such a guest's list of file changes is empty.
        fn hide_host_paths(self: Self, is_hidden: IsHidden) -> Self;
        /// A copy of these settings for the test or the saved case of this name, with its output
        /// captured.
        fn for_test(self: &Self, name: &str) -> Self;
        /// Sets whether the guest's output is also written to the host's own streams.
        fn echo(self: Self, echo: bool) -> Self;
    }
}

expose! {
    /// What molerun's own tools do with an [`Instance`].
    trait InstanceExt for Instance {
        /// Gives access to the Wasm instance's memory, its functions, and the handlers that intercept
        /// their calls.
        fn guest(self: &mut Self) -> Guest<'_>;
        /// Calls a function by name, with arguments in JSON. They are the guest's own types if the
        /// module has DWARF, and otherwise WebAssembly's numbers.
        fn invoke(self: &mut Self, name: &str, args: &[Json]) -> Result<Value, Error>;
        /// Runs the module's `_start`, or without one only its start function, and returns the exit
        /// code.
        fn run_program(self: &mut Self) -> Result<i32, Error>;
        /// What the guest has changed in its view of the host's folders.
        fn changes(self: &mut Self) -> Vec<FileChange>;
        /// Lists, in sorted order, the hidden host paths that the guest has asked for by name since the
        /// instance was made or restored. For a path inside a hidden folder, it lists that folder.
        fn hidden_requests(self: &Self) -> Vec<PathBuf>;
        /// Ends the child processes that still run, and reports on all children that the guest has
        /// started.
        fn end_children(self: &mut Self) -> ChildrenReport;
        /// Whether the guest read from a standard input that it was not given.
        fn missed_stdin(self: &Self) -> bool;
        /// Puts the instance back to a snapshot that was taken of it. `has_started` says whether the
        /// module's initialisers had run by then.
        fn restore(self: &mut Self, snapshot: &Snapshot, has_started: bool) -> Result<(), Error>;
    }
}

expose! {
    /// The methods with which a [`Handler`](crate::dispatch::Handler) inspects, answers or passes on
    /// an intercepted guest call.
    trait CallExt<'a> for Call<'a> {
        /// The parts of an intercepted call: the guest that makes it, the function that is called,
        /// and the raw WebAssembly arguments.
        fn parts(self: &mut Self) -> (&mut Guest<'a>, FunctionId, &[u64]);
        /// Answers an intercepted guest call with these raw WebAssembly results. Results that are
        /// left out are zero.
        fn answer(self: &mut Self, results: &[u64]) -> Result<(), Error>;
        /// Passes an intercepted guest call on to its function's next handler, or else to the
        /// original function.
        fn proceed(self: &mut Self) -> Result<(), Error>;
    }
}

expose! {
    /// How molerun's own tools make an [`Error`] and look into one.
    trait ErrorExt for Error {
        /// An error of this kind, with no notes and no backtrace.
        fn new(kind: ErrorKind, message: impl Into<String>) -> Self;
        /// An error that says that a saved case (inputs that the explorer has stored) no longer fits
        /// the code under test, and not that the code is wrong.
        fn stale(cause: &str) -> Self;
        /// The exit code if this error only says that the guest has exited, and otherwise the error
        /// itself.
        fn into_exit_code(self: Self) -> Result<i32, Error>;
        /// Whether the guest went past its time limit, and not another limit.
        fn is_timeout(self: &Self) -> bool;
        /// Whether the guest may have failed only because its platform lacks something, such as threads.
        fn blames_platform(self: &Self) -> bool;
        /// Adds a hint that may explain the error.
        fn with_note(self: Self, note: &str) -> Self;
        /// Replaces the error's kind and message, and keeps its backtrace and its notes.
        fn recast(self: Self, kind: ErrorKind, message: impl Into<String>) -> Self;
        /// The guest's call stack, innermost first, as offsets in the module's file.
        fn stack(self: &Self) -> &[u32];
    }
}

expose! {
    /// What molerun's own tools ask of a backtrace's [`Frame`].
    trait FrameExt for Frame {
        /// Whether the frame is in the standard library or in molerun's SDK, and so not in the user's
        /// code.
        fn is_library(self: &Self) -> bool;
    }
}
