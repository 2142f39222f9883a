//! What a call of rustc or rustdoc needs for the target.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::arguments::Arguments;

/// This file, so that crates are compiled again when it changes.
pub(crate) const SOURCE: &str = include_str!("flags.rs");

/// The archives in the C library's folder that every module is linked with.
pub(crate) const ARCHIVES: [&str; 3] = ["libc.a", "libm.a", "libmolerun-heap.a"];

/// The memory is the module's own and has no maximum, and each undefined C function becomes an
/// import.
const LINKER_FLAGS: [&str; 6] = [
    "--no-entry",
    "--no-demangle",
    "--import-undefined",
    "--export-table",
    "--stack-first",
    "-zstack-size=8388608",
];

/// What the host calls or sets.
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

/// Only a nightly compiler shows `cfg(target_feature = "atomics")` for Rust's own WebAssembly targets,
/// so crates such as wasm-bindgen take it as leave to use these unstable features.
const FEATURES_FOR_ATOMICS: &str =
    "thread_local,allow_internal_unstable,stdarch_wasm_atomic_wait,simd_wasm64";

/// They go after the caller's arguments, and so undo what cargo's configuration says for the native
/// linker and processor: a table for `cfg(target_os = "linux")` applies to our target too.
pub(crate) const OVERRIDES: [&str; 2] = ["-Clinker-flavor=wasm-ld", "-Ctarget-cpu=generic"];

/// What the additions depend on, beside the command line.
pub(crate) struct Context {
    pub sysroot: PathBuf,
    pub c_library: PathBuf,
    pub nightly: bool,
    /// `RUSTC_BOOTSTRAP` as the caller set it.
    pub bootstrap: String,
}

/// The changes to one call.
pub(crate) struct Additions {
    /// They go before the caller's arguments, so that the caller's win.
    pub arguments: Vec<OsString>,
    /// `RUSTC_BOOTSTRAP` for this call alone.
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

    /// `builder` is the alias of rustc, which then compiles each doctest.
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

    /// Whether the crate could use unstable features without us.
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

/// Code for Linux often needs a processor that Linux runs on, so each crate gets one beside
/// `wasm64`.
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

/// The `cfg` that a crate needs because it assumes more of WebAssembly than is true of our target.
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
