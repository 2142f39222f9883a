//! The flags that a call of rustc or rustdoc needs for the Linux platform's target.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::arguments::Arguments;

/// The source text of the file that chooses rustc's flags for molerun's Linux target. It is part of
/// the cache keys, so that crates are compiled again when the flags change.
pub(crate) const SOURCE: &str = include_str!("flags.rs");

/// The static libraries that make up the guest's C library, and that every WebAssembly module is
/// linked with.
pub(crate) const ARCHIVES: [&str; 3] = ["libc.a", "libm.a", "libmolerun-heap.a"];

/// The linker's flags for every WebAssembly module of molerun's Linux target. The module defines its
/// own memory, with no maximum and with the stack first, and each undefined C function becomes an
/// import.
const LINKER_FLAGS: [&str; 6] = [
    "--no-entry",
    "--no-demangle",
    "--import-undefined",
    "--export-table",
    "--stack-first",
    "-zstack-size=8388608",
];

/// The functions and globals that every WebAssembly module of molerun's Linux target exports, for the
/// host to call or set.
const EXPORTS: [&str; 10] = [
    "_start",
    "molerun_linux_abi_1",
    "molerun_thread_main",
    "molerun_panic",
    "malloc",
    "free",
    "posix_memalign",
    "__errno_location",
    "__stack_pointer",
    "__tls_base",
];

/// The unstable features that every crate may use. On Rust's own WebAssembly targets only a nightly
/// compiler has `cfg(target_feature = "atomics")`, so crates such as wasm-bindgen use these
/// features whenever they see that `cfg`.
const FEATURES_FOR_ATOMICS: &str =
    "thread_local,allow_internal_unstable,stdarch_wasm_atomic_wait,simd_wasm64";

/// rustc flags that go after the caller's arguments, to undo what cargo's configuration says about
/// the native linker and processor. Configuration for `cfg(target_os = "linux")` applies to molerun's
/// Linux target too.
pub(crate) const OVERRIDES: [&str; 2] = ["-Clinker-flavor=wasm-ld", "-Ctarget-cpu=generic"];

/// Everything besides the command line that decides which flags molerun adds to an invocation of
/// rustc or rustdoc.
pub(crate) struct Context {
    pub sysroot: PathBuf,
    pub c_library: PathBuf,
    pub nightly: bool,
    /// The value of `RUSTC_BOOTSTRAP` in the caller's environment, or empty.
    pub bootstrap: String,
}

/// The flags and the value of `RUSTC_BOOTSTRAP` that one invocation of rustc or rustdoc gets, to
/// build for molerun's Linux target.
pub(crate) struct Additions {
    /// The flags that molerun adds to rustc or rustdoc. They go before the caller's arguments, so
    /// that the caller's override them.
    pub arguments: Vec<OsString>,
    /// The value of `RUSTC_BOOTSTRAP` to set for one invocation of rustc or rustdoc alone.
    pub bootstrap: String,
}

impl Context {
    pub(crate) fn rustc(&self, call: &Arguments) -> Additions {
        let mut arguments = self.common(call);
        if !self.allows_features(call) {
            // So a build script that probes for nightly finds stable.
            arguments.push(format!("-Zallow-features={FEATURES_FOR_ATOMICS}").into());
        }
        if call.links() {
            let flags = LINKER_FLAGS.map(OsString::from);
            let exports = EXPORTS.map(|name| format!("--export={name}").into());
            let archives = ARCHIVES.map(|name| self.c_library.join(name).into());
            arguments.extend(
                flags
                    .into_iter()
                    .chain(exports)
                    .chain(archives)
                    .map(|flag| join("-Clink-arg=", flag)),
            );
            arguments.push(join("-Lnative=", &self.c_library));
        }
        Additions { arguments, bootstrap: "1".into() }
    }

    /// Returns the flags and the `RUSTC_BOOTSTRAP` that rustdoc needs for molerun's Linux target.
    /// `builder` is the link to molerun that acts as rustc, through which rustdoc then compiles each
    /// doctest.
    pub(crate) fn rustdoc(&self, call: &Arguments, builder: &Path) -> Additions {
        let mut arguments = self.common(call);
        if call.has("--test") && call.value("--test-builder").is_none() {
            arguments.push(join("--test-builder=", builder));
        }
        // Doctests inherit the variable. Naming the crate unlocks rustdoc's options and no
        // doctest's features, while rustdoc still sets it to 1 for the runner of merged doctests,
        // which needs some.
        let name = call.value("--crate-name").filter(|_| !self.allows_features(call));
        Additions { arguments, bootstrap: name.unwrap_or("1").into() }
    }

    fn common(&self, call: &Arguments) -> Vec<OsString> {
        let mut arguments = vec!["-Zunstable-options".into(), "--cfg=molerun".into()];
        if call.value("--sysroot").is_none() {
            arguments.push(join("--sysroot=", &self.sysroot));
        }
        // The first `--check-cfg` would turn the checks on.
        if call.value("--check-cfg").is_some() {
            arguments.push("--check-cfg=cfg(molerun)".into());
        }
        if let Some(processor) = second_processor(call) {
            arguments.push("-Aexplicit_builtin_cfgs_in_flags".into());
            arguments.push(format!("--cfg=target_arch=\"{processor}\"").into());
        }
        arguments.extend(call.value("--crate-name").and_then(extra_cfg).map(OsString::from));
        arguments
    }

    /// Whether the crate that `call` compiles could use unstable features even if molerun did not set
    /// `RUSTC_BOOTSTRAP`.
    pub(crate) fn allows_features(&self, call: &Arguments) -> bool {
        match self.bootstrap.as_str() {
            "1" => true,
            "-1" => false,
            crates => {
                self.nightly
                    || crates.split(',').any(|name| Some(name) == call.value("--crate-name"))
            }
        }
    }
}

/// Returns the `target_arch` that a crate is given in addition to `wasm64`. Code for Linux often
/// compiles only for a processor that Linux runs on.
fn second_processor(call: &Arguments) -> Option<&'static str> {
    match call.value("--crate-name") {
        // Whoever asks about the target expects one processor.
        _ if call.value("--print").is_some() => None,
        // The host's structs and constants are those of i686.
        Some("libc" | "linux_raw_sys") => Some("x86"),
        // A generic 32-bit Linux, for which crates have no assembly.
        _ => Some("csky"),
    }
}

/// Returns an extra `--cfg` flag for a crate whose assumptions about WebAssembly do not hold for
/// molerun's Linux target.
fn extra_cfg(crate_name: &str) -> Option<&'static str> {
    match crate_name {
        // This dependency of criterion takes Emscripten to be the only Unix on WebAssembly.
        "page_size" => Some("--cfg=target_os=\"emscripten\""),
        // It defines a function both for `wasm64` and for every target outside that family. Its
        // macros expand in the user's crate, where they still make ordinary tests.
        "wasm_bindgen_test" => Some("--cfg=target_family=\"wasm\""),
        _ => None,
    }
}

fn join(option: &str, value: impl Into<OsString>) -> OsString {
    OsString::from_iter([option.into(), value.into()])
}
