//! Drives cargo for the WebAssembly target.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use cargo_metadata::{Metadata, Package};
use wildmatch::WildMatch;

use crate::project::{self, sdk};
use crate::terminal;

pub const TARGET: &str = "wasm32-wasip1";
/// The toolchain that guest-sdk/toolchain builds where rustup cannot fetch the target.
pub const FALLBACK_TOOLCHAIN: &str = "debian-wasi";
pub const MISSING_TARGET: &str = "Rust's wasm32-wasip1 target is not installed: run `rustup target add wasm32-wasip1`, or guest-sdk/toolchain in molerun's repository";

/// As much stack as a native main thread has, and symbols with type arguments.
const ALWAYS: &[&str] = &["-Clink-arg=-zstack-size=8388608", "-Csymbol-mangling-version=v0"];
/// Every call stays a call, `#[inline(always)]` too, and every function is described.
const KEEP_CALLS: &[&str] =
    &["-Copt-level=0", "-Cdebuginfo=2", "-Cstrip=none", "-Cno-prepopulate-passes"];

/// Functions that no test calls stay in the module, to be explored or counted as not covered.
pub const KEEP_UNUSED: &[&str] = &["-Clink-dead-code", "-Clink-arg=--no-gc-sections"];

/// A cargo project, and the arguments that the user gave for it.
pub struct Cargo {
    pub metadata: Metadata,
    args: Vec<OsString>,
    toolchain: Toolchain,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Toolchain {
    Default,
    Fallback,
}

impl Toolchain {
    fn choose_for(self, command: &mut Command) {
        if self == Toolchain::Fallback {
            command.env("RUSTUP_TOOLCHAIN", FALLBACK_TOOLCHAIN);
        }
    }
}

impl Cargo {
    pub fn new(args: Vec<OsString>) -> Result<Self> {
        if let Some(target) = value_of(&args, "--target").filter(|target| target != TARGET) {
            bail!("molerun builds for {TARGET}, not {target}: leave --target out");
        }
        let metadata = project::metadata(value_of(&args, "--manifest-path").as_deref())?;
        let toolchain = toolchain().context(MISSING_TARGET)?;
        if toolchain == Toolchain::Fallback {
            terminal::note(&format!(
                "using the `{FALLBACK_TOOLCHAIN}` toolchain, since the default one lacks {TARGET}"
            ));
        }
        Ok(Cargo { metadata, args, toolchain })
    }

    /// Whether a package of the workspace uses the SDK.
    pub fn uses_sdk(&self) -> bool {
        let mut packages = self.metadata.packages.iter();
        packages.any(|package| {
            package.name == sdk::NAME || package.dependencies.iter().any(|d| d.name == sdk::NAME)
        })
    }

    /// The packages that the arguments select.
    pub fn selected(&self) -> Vec<&Package> {
        let is_among = |specs: &[String], package: &Package| {
            specs.iter().any(|spec| {
                WildMatch::new(spec.split('@').next().unwrap_or_default()).matches(&package.name)
            })
        };
        let named = [values_of(&self.args, "--package"), values_of(&self.args, "-p")].concat();
        let all = self.metadata.packages.iter();
        if self.has_flag(&["--workspace", "--all"]) {
            let excluded = values_of(&self.args, "--exclude");
            all.filter(|package| !is_among(&excluded, package)).collect()
        } else if named.is_empty() {
            self.metadata.workspace_default_packages()
        } else {
            all.filter(|package| is_among(&named, package)).collect()
        }
    }

    fn has_flag(&self, spellings: &[&str]) -> bool {
        self.args
            .iter()
            .take_while(|arg| *arg != "--")
            .any(|arg| spellings.iter().any(|flag| arg == flag))
    }

    /// A cargo command for the target. Unless the user asked for a profile, `keep_calls` overrides
    /// what would make moles miss.
    pub fn command(
        &self,
        subcommand: &str,
        keep_calls: bool,
        more_flags: &[&str],
    ) -> Result<Command> {
        let mut command = Command::new("cargo");
        self.toolchain.choose_for(command.arg(subcommand));
        if value_of(&self.args, "--target").is_none() {
            command.args(["--target", TARGET]);
        }
        let has_profile = value_of(&self.args, "--profile")
            .is_some_and(|name| name != "dev" && name != "test")
            || self.has_flag(&["--release", "-r"]);
        let ours = [ALWAYS, if keep_calls && !has_profile { KEEP_CALLS } else { &[] }, more_flags]
            .concat();

        // Cargo takes its flags from one source alone, so ours are added to what that source says.
        let config = cargo_config2::Config::load().context("cannot read cargo's configuration")?;
        let with_ours = |theirs: Option<cargo_config2::Flags>| {
            theirs
                .unwrap_or_default()
                .flags
                .into_iter()
                .chain(ours.iter().map(ToString::to_string))
                .collect::<Vec<_>>()
        };
        let flags = with_ours(config.rustflags(TARGET)?);
        let settings = values_of(&self.args, "--config");
        let sets = |key| settings.iter().any(|setting| setting.contains(key));
        let has_variable = ["RUSTFLAGS", "CARGO_ENCODED_RUSTFLAGS"]
            .iter()
            .any(|name| std::env::var_os(name).is_some());
        if sets("rustflags") && !has_variable {
            let key = if sets("build.rustflags") {
                "build".to_owned()
            } else {
                format!("target.{TARGET}")
            };
            command.arg("--config").arg(format!("{key}.rustflags={}", serde_json::json!(ours)));
        } else {
            command.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
        }
        command.env(
            "CARGO_ENCODED_RUSTDOCFLAGS",
            with_ours(config.rustdocflags(TARGET)?).join("\x1f"),
        );
        Ok(command)
    }

    pub fn color(&self) -> Option<String> {
        value_of(&self.args, "--color")
    }

    pub fn args(&self) -> &[OsString] {
        &self.args
    }
}

/// The toolchain that has the target, if one does.
pub fn toolchain() -> Option<Toolchain> {
    [Toolchain::Default, Toolchain::Fallback].into_iter().find(|toolchain| {
        let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
        rustc.args(["--print", "target-libdir", "--target", TARGET]).stderr(Stdio::null());
        toolchain.choose_for(rustc.env("RUSTUP_AUTO_INSTALL", "0"));
        rustc
            .output()
            .is_ok_and(|output| Path::new(String::from_utf8_lossy(&output.stdout).trim()).is_dir())
    })
}

/// The folder of the package that a test binary belongs to.
pub fn package_of(module: &Path) -> Option<PathBuf> {
    let nearest = |start: PathBuf| {
        start.ancestors().find(|folder| folder.join("Cargo.toml").is_file()).map(Path::to_owned)
    };
    package_of_runner()
        .or_else(|| nearest(std::env::current_dir().ok()?))
        .or_else(|| nearest(std::path::absolute(module).ok()?))
}

/// The package that cargo or nextest is running a binary of.
pub fn package_of_runner() -> Option<PathBuf> {
    std::env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from).filter(|folder| folder.is_dir())
}

fn value_of(args: &[OsString], flag: &str) -> Option<String> {
    values_of(args, flag).into_iter().next()
}

fn values_of(args: &[OsString], flag: &str) -> Vec<String> {
    let mut args = args.iter().map(|arg| arg.to_string_lossy()).take_while(|arg| arg != "--");
    let mut values = Vec::new();
    while let Some(arg) = args.next() {
        match arg.strip_prefix(flag) {
            Some("") => values.extend(args.next().map(String::from)),
            Some(rest) if let Some(value) = rest.strip_prefix('=') => values.push(value.to_owned()),
            Some(value) if !flag.starts_with("--") => values.push(value.to_owned()),
            _ => {}
        }
    }
    values
}
