//! The user's cargo project, as `init` and `doctor` see it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use cargo_metadata::{Metadata, MetadataCommand, Package};

use super::args::{value_of, values_of};
use super::target::WASI;
use crate::report::waiting;

/// The cargo workspace around the current folder, as `molerun init` and `molerun doctor` inspect it.
/// It needs no WebAssembly compilation target to be installed.
pub struct Project {
    metadata: Metadata,
    pub here: PathBuf,
}

impl Project {
    pub fn here() -> Result<Self> {
        Ok(Project { metadata: metadata(&[])?, here: std::env::current_dir()? })
    }

    pub fn root(&self) -> &Path {
        self.metadata.workspace_root.as_std_path()
    }

    /// The package of this name, or else the innermost that holds the current folder.
    pub fn package(&self, name: Option<&str>) -> Result<&Package> {
        if let Some(name) = name {
            let found = self.metadata.packages.iter().find(|package| package.name == name);
            return found.with_context(|| format!("the workspace has no package `{name}`"));
        }
        (self.metadata.packages.iter())
            .filter(|package| self.here.starts_with(folder_of(package)))
            .max_by_key(|package| package.manifest_path.as_str().len())
            .context(
                "this is a workspace without a package of its own: run it in a member's folder, or give -p",
            )
    }

    /// Cargo's configuration in the current folder, from its files and variables.
    pub fn config(&self) -> Result<cargo_config2::Config> {
        cargo_config2::Config::load_with_cwd(&self.here)
            .context("cannot read cargo's configuration")
    }

    /// The program that cargo is configured to run WASI binaries with, if there is one.
    pub fn runner(&self) -> Result<Option<PathBuf>> {
        Ok(self.config()?.runner(WASI)?.map(|runner| runner.path))
    }
}

/// The workspace that cargo would build, given these arguments.
pub fn metadata(args: &[OsString]) -> Result<Metadata> {
    ask(args, &["--no-deps"])
}

/// The workspace's packages and all that they may depend on, which cargo may have to fetch.
pub fn all_packages(args: &[OsString], offline: bool) -> Result<Vec<Package>> {
    let mut flags = vec!["--all-features"];
    flags.extend(offline.then_some("--offline"));
    flags.extend(
        args.iter().any(|arg| arg == "--locked" || arg == "--frozen").then_some("--locked"),
    );
    Ok(ask(args, &flags)?.packages)
}

fn ask(args: &[OsString], flags: &[&str]) -> Result<Metadata> {
    let mut command = MetadataCommand::new();
    if let Some(manifest) = value_of(args, "--manifest-path") {
        command.manifest_path(manifest);
    }
    if let Some(folder) = value_of(args, "--target-dir") {
        command.env("CARGO_TARGET_DIR", folder);
    }
    let settings = values_of(args, "--config").into_iter();
    let settings = settings.map(|value| format!("--config={value}"));
    command
        .other_options(settings.chain(flags.iter().map(|&flag| flag.into())).collect::<Vec<_>>());
    let _wait = waiting::on(|| "waiting for `cargo metadata`, which may be fetching".into());
    command.cargo_path("cargo").exec().map_err(|error| match error {
        cargo_metadata::Error::CargoMetadata { stderr }
            if stderr.contains("could not find `Cargo.toml`") =>
        {
            anyhow!(
                "{}: run molerun in a package, or make one with `cargo new`",
                cargo_error(&stderr)
            )
        }
        cargo_metadata::Error::CargoMetadata { stderr } => cargo_error(&stderr),
        other => anyhow!("cannot run cargo: {other}; install Rust with rustup"),
    })
}

pub fn folder_of(package: &Package) -> &Path {
    package.manifest_path.as_std_path().parent().unwrap_or(Path::new("."))
}

pub fn is_molerun(program: &Path) -> bool {
    program.file_stem().is_some_and(|name| name == "molerun")
}

/// Makes an error of what cargo printed from `error:` on, without the lines of progress before it.
pub fn cargo_error(stderr: &str) -> anyhow::Error {
    anyhow!("{}", stderr.split_once("error: ").map_or(stderr, |(_, error)| error).trim())
}
