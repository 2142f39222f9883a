//! Builds the test binaries that hold the tests and functions to explore.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use cargo_metadata::{Artifact, Message};
use molerun_support::read_text;
use toml::{Table, Value};

use crate::cargo::environment::Environment;
use crate::cargo::messages::{self, Inbox};
use crate::cargo::package::package_of;
use crate::cargo::runner_options::RunnerOptions;
use crate::cargo::target::Flags;
use crate::cargo::{Builder, advice};
use crate::cases::workspace::are_driven;
use crate::options::ExploreOptions;

/// A WebAssembly binary for `molerun explore` to find inputs for, with what cargo has said about it.
pub struct Binary {
    pub module: PathBuf,
    /// The folder of the cargo package that the explored binary belongs to. None for a binary outside
    /// any package.
    pub package: Option<PathBuf>,
    /// The folders and environment variables that cargo gives the explored binary when running it as
    /// a test. None if cargo did not build the binary.
    pub environment: Option<Environment>,
    /// Whether the explored binary is known to use libtest, Rust's standard test harness.
    pub has_harness: bool,
}

impl Binary {
    /// Describes a WebAssembly file that the user has named on the command line of `molerun explore`.
    pub fn named(module: PathBuf) -> Binary {
        Binary { package: package_of(&module), module, environment: None, has_harness: false }
    }
}

pub fn build(
    builder: &Builder<'_>,
    options: &ExploreOptions,
    cases: Option<&Path>,
) -> Result<Vec<Binary>> {
    let (cargo, args) = (builder.cargo, &builder.cargo.args);
    let targets = ["--lib", "--bin", "--test", "--example", "--all-targets"];
    let names_targets =
        args.iter().any(|arg| targets.iter().any(|flag| arg.to_string_lossy().starts_with(flag)));
    let has_functions = !options.functions.is_empty();
    let flags = Flags { keep_calls: true, keep_unused: has_functions || are_driven(cargo, cases) };
    let mut more = vec!["--message-format=json-render-diagnostics"];
    if !names_targets {
        let has_library = cargo
            .selected()
            .iter()
            .flat_map(|package| &package.targets)
            .any(|target| target.is_lib() || target.is_rlib() || target.is_cdylib());
        more.extend(match (has_functions && options.test.is_empty(), has_library) {
            (true, true) => &["--lib", "--bins"][..],
            (true, false) => &["--bins"],
            (false, _) => &["--tests"],
        });
    }
    let mut command = builder.command("test", &more, flags)?;
    // Cargo tells only a runner what a test gets, so one is started that takes note of it.
    let inbox = Inbox::new()?;
    let configured_variables = Some(cargo.config.variables());
    let describing =
        RunnerOptions { configured_variables, only_describes: true, ..RunnerOptions::default() };
    builder.name_runner(&mut command, &describing, Some(&inbox))?;
    let started = SystemTime::now();
    let output = command.stderr(Stdio::inherit()).output().context("cannot run cargo")?;
    if !output.status.success() {
        advice::give(builder, &inbox, started);
    }
    ensure!(output.status.success(), "the tests do not build for WebAssembly");
    let artifacts = Message::parse_stream(&output.stdout[..]).filter_map(|message| match message {
        Ok(Message::CompilerArtifact(artifact)) if artifact.profile.test => Some(artifact),
        _ => None,
    });
    let mut artifacts: Vec<_> = artifacts.collect();
    // A binary has its library's functions too, which belong to the library's cases.
    artifacts.sort_by_key(|artifact| (artifact.target.is_bin(), artifact.executable.clone()));
    let mut environments = HashMap::new();
    for message in inbox.messages()? {
        if let messages::Message::Environment { module, environment } = message? {
            environments.insert(module, environment);
        }
    }
    let binary = |artifact: &Artifact| {
        // The tests of a procedural macro are a native program.
        let module = artifact.executable.as_ref().filter(|path| path.extension() == Some("wasm"));
        let module = PathBuf::from(module?);
        Some(Binary {
            package: artifact.manifest_path.parent().map(PathBuf::from),
            environment: environments.remove(Path::new(module.file_name()?)),
            has_harness: has_harness(artifact),
            module,
        })
    };
    Ok(artifacts.iter().filter_map(binary).collect())
}

/// Whether a test target uses libtest's harness. Cargo's messages do not say, so the manifest is read.
/// If that fails, the answer is false.
fn has_harness(artifact: &Artifact) -> bool {
    let manifest = read_text(artifact.manifest_path.as_ref()).ok();
    manifest.and_then(|text| text.parse::<Table>().ok()).is_some_and(|manifest| {
        let listed = manifest.values().filter_map(Value::as_array).flatten();
        !listed.chain(manifest.get("lib")).any(|target| {
            let name = target.get("name").and_then(Value::as_str);
            target.get("harness") == Some(&false.into())
                && name.is_none_or(|name| name == artifact.target.name)
        })
    })
}
