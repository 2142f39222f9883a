//! The targets that molerun builds for, and the flags that it adds to each call of the compiler.

use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::args::{expanded, value_of, values_of};
use crate::options::Platform;

pub const WASI: &str = "wasm32-wasip1";

pub fn target_of(platform: Platform) -> &'static str {
    match platform {
        Platform::Linux => molerun_sysroot::TARGET,
        Platform::Wasi => WASI,
    }
}

/// The platform (simulated Linux or WASI) that a compilation target stands for. The target may be
/// given by its name, by the path of its JSON file, or by its folder in `target`. None if it is not
/// one of molerun's.
pub fn platform_of(target: impl AsRef<Path>) -> Option<Platform> {
    let name = target.as_ref().file_stem()?;
    [Platform::Linux, Platform::Wasi].into_iter().find(|&platform| name == target_of(platform))
}

/// Sets `cfg(molerun)`, for every crate, and for build scripts and procedural macros too.
const CFG: &str = "--cfg=molerun";
const CHECK_CFG: &str = "--check-cfg=cfg(molerun)";
/// The rustc flag that gives a WASI module as much stack as a native main thread has. It comes before
/// the user's flags, which therefore win.
const WASI_DEFAULTS: &[&str] = &["-Clink-arg=-zstack-size=8388608"];
/// The rustc flags of every WebAssembly build. With v0 mangling, a generic function's symbol includes
/// its type arguments.
const ALWAYS: &[&str] = &["-Csymbol-mangling-version=v0"];
/// The linker flag that, on WASI, turns an undefined function into a WebAssembly import, which a mole
/// can then replace. The simulated Linux has linker flags of its own.
const FOR_WASI: &[&str] = &["-Clink-arg=--allow-undefined"];
const KEEP_CALLS: &[&str] =
    &["-Copt-level=0", "-Cdebuginfo=2", "-Cstrip=none", "-Cno-prepopulate-passes"];
const KEEP_UNUSED: &[&str] = &["-Clink-dead-code", "-Clink-arg=--no-gc-sections"];
/// The rustc flag that makes each of the user's libraries one object file. The linker takes only the
/// objects that something refers to, so it would otherwise drop uncalled functions, which coverage
/// and the explorer need.
const KEEP_WHOLE: &str = "-Ccodegen-units=1";
const REMAP: &str = "--remap-path-prefix";

/// Chooses the optional rustc flags of a build: those that prevent inlining, for moles, and those
/// that keep unused functions.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Flags {
    /// Whether to compile with full debug information and with no inlining, even of an
    /// `#[inline(always)]` function. Moles need both.
    pub keep_calls: bool,
    /// Whether functions that no test calls stay in the compiled binary, so that the explorer can
    /// call them and coverage can count them as not covered.
    pub keep_unused: bool,
}

impl Flags {
    /// The arguments of rustc or rustdoc, with molerun's defaults before them and its overrides after
    /// them.
    pub fn around(self, args: &[OsString]) -> Vec<OsString> {
        let given = expanded(args);
        let mut real_folder = None;
        let (mut before, mut after) = (Vec::new(), vec![CFG]);
        // The first `--check-cfg` turns the check on, for every other name too.
        after.extend(value_of(&given, "--check-cfg").map(|_| CHECK_CFG));
        if let Some(platform) = value_of(&given, "--target").and_then(platform_of) {
            if platform == Platform::Wasi {
                before.extend(WASI_DEFAULTS);
            }
            after.extend(self.overrides(platform));
            if self.keep_unused && !is_published(&given) && !given.contains(&"--test".into()) {
                after.push(KEEP_WHOLE);
            }
            real_folder = real_folder_flag(&given).filter(|_| self.keep_unused);
            if self.keep_calls && optimisation_disables_assertions(&given) {
                after.push("-Cdebug-assertions=off");
            }
        }
        let ours = |flags: Vec<&str>| flags.into_iter().map(OsString::from).collect();
        [ours(before), args.to_vec(), ours(after), Vec::from_iter(real_folder)].concat()
    }

    fn overrides(self, platform: Platform) -> impl Iterator<Item = &'static str> {
        let groups = [
            (true, ALWAYS),
            (platform == Platform::Wasi, FOR_WASI),
            (self.keep_calls, KEEP_CALLS),
            (self.keep_unused, KEEP_UNUSED),
        ];
        groups.into_iter().filter(|(applies, _)| *applies).flat_map(|(_, flags)| flags).copied()
    }

    /// A short hash of the rustc flags that molerun adds, which names the build folder for those
    /// flags. It is the same for WASI and the simulated Linux, so that the two share their build
    /// scripts.
    pub fn digest(self) -> String {
        let mut hasher = DefaultHasher::new();
        (env!("CARGO_PKG_VERSION"), CFG, CHECK_CFG, WASI_DEFAULTS).hash(&mut hasher);
        self.overrides(Platform::Wasi).for_each(|flag| flag.hash(&mut hasher));
        self.keep_unused.then(|| (KEEP_WHOLE, REMAP).hash(&mut hasher));
        format!("{:08x}", hasher.finish() as u32)
    }
}

/// Whether rustc's arguments are for a crate from a registry or a repository. Cargo silences the lints
/// of exactly those.
pub fn is_published(args: &[OsString]) -> bool {
    value_of(args, "--cap-lints").is_some()
}

/// If the user gives `--remap-path-prefix`, returns a last such flag that maps the workspace's folder
/// to itself, since coverage reads the source files that debug information names. Cargo names the
/// workspace's files by relative paths, so `file!()` and the locations of panics do not change.
fn real_folder_flag(args: &[OsString]) -> Option<OsString> {
    value_of(args, REMAP).filter(|_| !is_published(args))?;
    let folder = std::env::current_dir().ok()?;
    // rustc splits the flag's value at its last `=`.
    let folder = folder.to_str().filter(|folder| !folder.contains('='))?;
    Some(format!("{REMAP}={folder}={folder}").into())
}

/// Whether rustc, given these arguments, would turn debug assertions off because it optimises.
/// molerun overrides the level of optimisation, and must not turn the assertions on by doing so.
fn optimisation_disables_assertions(args: &[OsString]) -> bool {
    let spell = |arg: &OsString| match arg.to_string_lossy() {
        arg if arg == "-O" => "-Copt-level=3".into(),
        arg => arg.replacen("--codegen", "-C", 1).replace('_', "-").into(),
    };
    let options = values_of(&args.iter().map(spell).collect::<Vec<_>>(), "-C");
    let level = options.iter().rev().find_map(|option| option.strip_prefix("opt-level="));
    level.is_some_and(|level| level != "0")
        && !options.iter().any(|option| option.starts_with("debug-assertions"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn assertions_follow_the_last_level_however_it_is_spelled() {
        for (args, disabled) in [
            ("", false),
            ("-C opt-level=3", true),
            ("-O", true),
            ("--codegen=opt_level=s", true),
            ("-O --codegen opt-level=0", false),
            ("-Copt-level=1 -C debug-assertions=on", false),
        ] {
            let split: Vec<_> = args.split(' ').map(Into::into).collect();
            assert_eq!(super::optimisation_disables_assertions(&split), disabled, "{args}");
        }
    }
}
