//! Drives cargo for the WebAssembly target.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, bail};
use cargo_metadata::{Metadata, MetadataCommand};

use molerun_explorer::cases::CaseFile;

use crate::{saved, terminal};

pub const TARGET: &str = "wasm32-wasip1";
/// The toolchain that guest-sdk/toolchain builds where rustup cannot fetch the target.
const FALLBACK_TOOLCHAIN: &str = "debian-wasi";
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
    toolchain: Option<&'static str>,
}

impl Cargo {
    pub fn new(args: Vec<OsString>) -> Result<Self> {
        if let Some(target) = value_of(&args, "--target").filter(|target| target != TARGET) {
            bail!("molerun builds for {TARGET}, not {target}: leave --target out");
        }
        let mut command = MetadataCommand::new();
        if let Some(manifest) = value_of(&args, "--manifest-path") {
            command.manifest_path(manifest);
        }
        let metadata =
            command.cargo_path("cargo").no_deps().exec().map_err(|error| match error {
                cargo_metadata::Error::CargoMetadata { stderr } => {
                    anyhow!("{}", stderr.trim().trim_start_matches("error: "))
                }
                other => anyhow!("cannot run cargo: {other}"),
            })?;
        let toolchain = toolchain().context(MISSING_TARGET)?;
        if let Some(name) = toolchain {
            terminal::note(&format!(
                "using the `{name}` toolchain, since the default one lacks {TARGET}"
            ));
        }
        Ok(Cargo { metadata, args, toolchain })
    }

    /// Whether a package of the workspace uses the SDK.
    pub fn uses_sdk(&self) -> bool {
        let mut packages = self.metadata.packages.iter();
        packages.any(|package| {
            package.name == "moles" || package.dependencies.iter().any(|d| d.name == "moles")
        })
    }

    /// Whether some saved cases call or fake functions, in `folder` or in a package's own.
    pub fn has_saved_functions(&self, folder: Option<&Path>) -> bool {
        let own =
            self.metadata.packages.iter().map(|package| {
                package.manifest_path.with_file_name(saved::FOLDER).into_std_path_buf()
            });
        let mut files =
            own.chain(folder.map(Path::to_owned)).flat_map(std::fs::read_dir).flatten().flatten();
        files.any(|file| CaseFile::read(&file.path()).is_ok_and(|file| saved::is_driven(&file)))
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
        command.arg(subcommand).envs(self.toolchain.map(|name| ("RUSTUP_TOOLCHAIN", name)));
        if value_of(&self.args, "--target").is_none() {
            command.args(["--target", TARGET]);
        }
        let own_args = self.args.iter().take_while(|arg| *arg != "--");
        let has_profile = value_of(&self.args, "--profile")
            .is_some_and(|name| name != "dev" && name != "test")
            || own_args.clone().any(|arg| arg == "--release" || arg == "-r");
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
        if own_args.clone().any(|arg| arg.to_string_lossy().contains("rustflags")) {
            let key =
                if own_args.clone().any(|arg| arg.to_string_lossy().contains("build.rustflags")) {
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

    pub fn args(&self) -> &[OsString] {
        &self.args
    }
}

/// The toolchain to use in place of the default one; nothing at all if none has the target.
pub fn toolchain() -> Option<Option<&'static str>> {
    [None, Some(FALLBACK_TOOLCHAIN)].into_iter().find(|&toolchain| {
        let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
        rustc.args(["--print", "target-libdir", "--target", TARGET]).stderr(Stdio::null());
        rustc
            .envs(toolchain.map(|name| ("RUSTUP_TOOLCHAIN", name)))
            .env("RUSTUP_AUTO_INSTALL", "0");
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
    let mut args = args.iter().map(|arg| arg.to_string_lossy()).take_while(|arg| arg != "--");
    while let Some(arg) = args.next() {
        match arg.strip_prefix(flag) {
            Some("") => return args.next().map(Into::into),
            Some(rest) if let Some(value) = rest.strip_prefix('=') => {
                return Some(value.to_owned());
            }
            _ => {}
        }
    }
    None
}
