//! Watches the rerun of a case for anything that a native test would lack, or must not touch.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use molerun_host::tooling::guest::{Guest, Handler, Layer};
use molerun_host::tooling::modules::{SourceFunction, is_typed_effect};
use molerun_host::tooling::prelude::*;
use molerun_host::{Call, Error, Instance, Module};
use molerun_rewriter::{FunctionId, names};
use molerun_values::{DebugInfo, Layout, Type};

use super::spelling::{Form, form};
use super::types::holds;

/// The name prefixes of the `moles` crate's Wasm imports that do not stop a generated test from
/// running natively. They only choose a parameterized test's arguments, or do nothing in a native
/// build.
const NO_MOLE: [&str; 9] = [
    "suspend",
    "resume",
    "choice_",
    "choose_",
    "take_text",
    "mute",
    "observe",
    "allow_panic",
    "parameters",
];
/// The Wasm imports for threads that give a single thread the same result on every machine, and so do
/// not stop a generated test from running natively.
const HARMLESS_IMPORTS: [&str; 4] =
    ["pthread_atfork", "pthread_equal", "pthread_self", "sched_yield"];
/// The Wasm imports that write to a file descriptor. A generated test that uses them can still run
/// natively if it writes only to standard output or error.
const WRITERS: [&str; 3] = ["fd_write", "write", "writev"];
/// The starts of the names of C functions that read or change the environment, the users or the time
/// zone. The C library answers them inside the guest, so no import shows their use.
const ANSWERED_IN_GUEST: [&str; 12] = [
    "getenv",
    "secure_getenv",
    "setenv",
    "putenv",
    "unsetenv",
    "clearenv",
    "getpw",
    "getgr",
    "localtime",
    "__localtime",
    "mktime",
    "__mktime",
];

// The numbers that `syscall` takes on the Linux platform, which are those of i686.
const SYS_SCHED_YIELD: u32 = 158;
const SYS_FUTEX: u32 = 240;
const SYS_GETRANDOM: u32 = 355;
const SYS_FUTEX_TIME64: u32 = 422;

/// What a generated test needs from molerun, as shown by a call of some function while its case is
/// run again.
#[derive(Clone, Copy)]
enum Need {
    /// The case needs the simulated world: its files, network, processes, clock or environment.
    World,
    /// The called function writes to a file descriptor, so the generated test needs molerun's
    /// simulated system unless that is standard output or error.
    Output,
    /// The called function is `syscall`, so what the generated test needs from molerun depends on the
    /// number in its first argument.
    SystemCall,
    /// The case calls molerun through the `moles` crate, as any use of `mole!` does, so its generated
    /// test cannot run natively.
    Sdk,
    /// The case uses random numbers, so its result may differ with another seed.
    Entropy,
    /// The case calls a function whose code depends on a `cfg`, so its generated test must run in the
    /// explored build and not natively.
    ExploredBuild,
}

/// What the reruns of one case have used, which decides whether its test can run natively.
#[derive(Default)]
pub struct Needs {
    world: AtomicBool,
    sdk: AtomicBool,
    entropy: AtomicBool,
    explored_build: AtomicBool,
}

impl Needs {
    /// Whether the case used files, the network, processes, the clock, the environment or a `--mole`.
    pub fn world(&self) -> bool {
        self.world.load(Ordering::Relaxed)
    }

    pub fn sdk(&self) -> bool {
        self.sdk.load(Ordering::Relaxed)
    }

    pub fn entropy(&self) -> bool {
        self.entropy.load(Ordering::Relaxed)
    }

    /// Whether the case ran a function whose code depends on a `cfg`.
    pub fn explored_build(&self) -> bool {
        self.explored_build.load(Ordering::Relaxed)
    }
}

/// Watches the reruns of cases, to learn whether their tests can run natively.
pub struct Watch {
    /// The functions whose call shows that a case's generated test needs something from molerun, each
    /// with what that is.
    functions: Vec<(FunctionId, Need)>,
    /// The paths of the types whose `Drop` may use files, the network or processes.
    types_with_effects: Vec<String>,
}

impl Watch {
    /// Finds the functions whose calls decide whether a generated test can run natively. `moled` are
    /// the globs of the functions that have moles from the command line, and `conditional` are the
    /// functions whose code depends on a `cfg`.
    pub fn new(module: &Module, moled: &[String], conditional: &[FunctionId]) -> Watch {
        let catalog = module.info().catalog();
        let imports = catalog.symbols.ids().filter(|&id| catalog.is_import(id));
        let imports = imports.filter_map(|id| Some((id, need_of_import(&catalog.name(id))?)));
        let effects = catalog.source_fns().iter().filter(|source_fn| is_effect(source_fn));
        let effects: HashSet<_> = effects.flat_map(|source_fn| source_fn.members.clone()).collect();
        let conditional: HashSet<_> = conditional.iter().copied().collect();
        let is_effect =
            |id| effects.contains(&id) || conditional.contains(&id) || catalog.is_import(id);
        let types_with_effects = types_with_effects(module, is_effect);
        let c_library = catalog.symbols.ids().filter(|&id| {
            catalog.source(id).is_some_and(|source| source.is_prebuilt || !source.is_rust)
                && catalog.symbols.symbol(id).is_some_and(|symbol| {
                    ANSWERED_IN_GUEST.iter().any(|start| symbol.starts_with(start))
                })
        });
        let moled = moled.iter().flat_map(|glob| module.info().matching(glob).to_vec());
        let of_world =
            effects.iter().copied().chain(c_library).chain(moled).map(|id| (id, Need::World));
        let conditional = conditional.iter().map(|&id| (id, Need::ExploredBuild));
        Watch {
            functions: imports.chain(conditional).chain(of_world).collect(),
            types_with_effects,
        }
    }

    /// Notes that a generated test needs molerun's simulated system if the called function takes or
    /// returns a value whose `Drop` may use files, the network or processes. Running the case again
    /// does not show that, since such a run drops no result and no borrowed argument.
    pub fn note_drops(&self, debug: &DebugInfo, layout: &Layout, needs: &Needs) {
        let has_effects = |ty: &Type| self.types_with_effects.iter().any(|it| ty.path() == it);
        let mut types = layout.ty.params.iter().map(|param| &param.ty).chain([&layout.ty.result]);
        if !self.types_with_effects.is_empty() && types.any(|ty| holds(debug, ty, has_effects)) {
            needs.world.store(true, Ordering::Relaxed);
        }
    }

    /// Makes a Wasm instance record in `needs` what its run uses, such as files or moles, which
    /// decides whether a generated test can run natively.
    pub fn attach(&self, instance: &mut Instance, needs: &Arc<Needs>) {
        let mut guest = instance.guest();
        for &(function, need) in &self.functions {
            let note = Arc::new(Note { need, needs: Arc::clone(needs) });
            // A function without a trampoline only computes, as those of `Path` do.
            let _ = guest.route(function, Layer::Monitor, note);
        }
    }
}

/// The paths of the types whose `Drop::drop` calls a function for which `is_effect` holds, either directly
/// or through other code that is not std's.
fn types_with_effects(module: &Module, is_effect: impl Fn(FunctionId) -> bool) -> Vec<String> {
    let (info, catalog) = (module.info(), module.info().catalog());
    let is_drop_glue = |id| catalog.source_fn(id).is_some_and(|it| it.dropped_type().is_some());
    let has_effect = |destructor: &&SourceFunction| {
        let (mut pending, mut seen) = (destructor.members.clone(), HashSet::new());
        while let Some(id) = pending.pop() {
            if is_effect(id) {
                return true;
            } else if (catalog.is_own_rust(id) || is_drop_glue(id)) && seen.insert(id) {
                pending.extend(info.symbols().callees(info.wasm(), id));
            }
        }
        false
    };
    let destructors = catalog.source_fns().iter().filter(|it| it.is_destructor() && !it.is_std());
    let dropped_type = |destructor: &SourceFunction| match form(&destructor.name) {
        Form::Trait { ty, .. } => Some(names::without_generics(&ty)),
        Form::Path(_) => None,
    };
    destructors.filter(has_effect).filter_map(dropped_type).collect()
}

/// Intercepts calls of a function to record what a generated test will need from molerun, and lets
/// each call go on.
struct Note {
    need: Need,
    needs: Arc<Needs>,
}

impl Handler for Note {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        arguments: &[u64],
    ) -> Result<Option<u32>, Error> {
        let first = arguments.first().map(|&bits| bits as u32);
        let flag = match (self.need, first) {
            (Need::Output, Some(1 | 2)) => return Ok(None),
            // Locks are built on futexes. A wait with a time-out also reads the clock, which is noted.
            (Need::SystemCall, Some(SYS_FUTEX | SYS_FUTEX_TIME64 | SYS_SCHED_YIELD)) => {
                return Ok(None);
            }
            (Need::Entropy, _) | (Need::SystemCall, Some(SYS_GETRANDOM)) => &self.needs.entropy,
            (Need::World | Need::Output | Need::SystemCall, _) => &self.needs.world,
            (Need::Sdk, _) => &self.needs.sdk,
            (Need::ExploredBuild, _) => {
                self.needs.explored_build.store(true, Ordering::Relaxed);
                return Ok(None);
            }
        };
        if !flag.load(Ordering::Relaxed) {
            flag.store(is_for_the_case(guest), Ordering::Relaxed);
        }
        Ok(None)
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        call.proceed()
    }
}

/// Whether the current call is made for the explored code. The calls with which the test binary starts
/// and exits are not, and neither are those with which std reports a panic or captures a backtrace.
fn is_for_the_case(guest: &Guest<'_>) -> bool {
    let (info, stack) = (guest.module(), guest.stack());
    let (catalog, mut callers) =
        (info.catalog(), stack.iter().filter_map(|&at| info.symbols().function_at(at)));
    let is = |id, test: fn(&SourceFunction) -> bool| catalog.source_fn(id).is_some_and(test);
    let is_own = |id| catalog.is_own_rust(id) && !is(id, SourceFunction::is_main);
    callers.find(|&id| is(id, is_diagnostic) || is_own(id)).is_some_and(is_own)
}

/// Whether a function is std's panic hook or its backtraces, which read `RUST_BACKTRACE`. Libraries
/// such as anyhow ask for a backtrace with every error.
fn is_diagnostic(source_fn: &SourceFunction) -> bool {
    let path = &source_fn.path;
    path.starts_with("std::panicking::") && path.contains("hook")
        || path.starts_with("std::backtrace::")
}

fn need_of_import(name: &str) -> Option<Need> {
    let (module, function) = name.split_once('.')?;
    let is_among = |starts: &[&str]| starts.iter().any(|start| function.starts_with(start));
    if module.starts_with(moles_abi::MODULE_PREFIX) {
        (!is_among(&NO_MOLE)).then_some(Need::Sdk)
    } else if WRITERS.contains(&function) {
        Some(Need::Output)
    } else if function == "syscall" {
        Some(Need::SystemCall)
    } else if matches!(function, "random_get" | "getrandom" | "getentropy") {
        Some(Need::Entropy)
    } else {
        (!HARMLESS_IMPORTS.contains(&function)).then_some(Need::World)
    }
}

/// Whether a function is one of std's ways to files, the network, processes or the environment. Watching
/// imports is not enough: on WASI some of these fail without a system call, while natively they work.
fn is_effect(source_fn: &SourceFunction) -> bool {
    let modules = ["std::fs::", "std::net::", "std::process::", "std::env::"];
    // libtest judges a test's result with these.
    let is_verdict = ["Termination", "ExitCode"].iter().any(|name| source_fn.name.contains(name));
    is_typed_effect(source_fn)
        || !is_verdict && modules.iter().any(|module| source_fn.path.starts_with(module))
}
