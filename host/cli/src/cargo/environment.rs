//! The folders and the variables that cargo gives a test.
//!
//! A runner gets cargo's variables mixed with the host's, so it has to find out which are which.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use molerun_host::tooling::testing::guest_path;
use serde::{Deserialize, Serialize};

use super::config::Config;
use super::package::{package_of_runner, workspace_of};
use super::runner_options::RunnerOptions;
use super::target::platform_of;
use crate::options::Platform;

#[derive(Clone, Serialize, Deserialize)]
pub struct Environment {
    /// The folder of the cargo package under test, which is the current folder of its tests.
    pub package: PathBuf,
    /// The host folders that the test sees: the workspace and, where they exist, `OUT_DIR`,
    /// `CARGO_TARGET_TMPDIR` and the folder of the package's binaries.
    pub folders: Vec<PathBuf>,
    /// The folder of the package's binaries, and the path of the test binary itself, which are the
    /// programs that a test may start. None on WASI, where a test cannot start a program.
    pub programs: Option<(PathBuf, PathBuf)>,
    pub variables: BTreeMap<String, String>,
}

/// The `OUT_DIR` of a package's build script, and the variables that the script has set with
/// `rustc-env`.
struct BuildScript {
    out_dir: PathBuf,
    variables: Vec<(String, String)>,
}

impl Environment {
    /// Works out the folders and the environment variables that cargo gives the test binary `module`
    /// of the package in the folder `package`.
    pub fn of(module: &Path, package: &Path) -> Result<Environment> {
        let workspace = workspace_of(package);
        let configured = RunnerOptions::inherited()?.configured_variables;
        let configured = configured.unwrap_or_else(|| Config::load(package, &[]).variables());
        let is_cargos = |name: &String| {
            name == "CARGO"
                || ["CARGO_PKG_", "CARGO_BIN_EXE_"].iter().any(|start| name.starts_with(start))
                || configured.contains(name)
        };
        let inherited = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let variables = inherited.filter(|(name, _)| is_cargos(name)).collect();
        let module = &std::path::absolute(module)?;
        let programs = programs_folder(module, &variables);
        let mut folders = vec![workspace.clone()];
        folders.extend((!package.starts_with(&workspace)).then(|| package.to_owned()));
        folders.extend(target_tmpdir(module));
        // A folder inside the workspace needs a mount of its own too if a symlink leads there.
        folders.extend(programs.clone());

        let programs = programs.map(|folder| (folder, module.clone()));
        let mut environment =
            Environment { package: package.to_owned(), folders, programs, variables };
        environment.set_path("CARGO_MANIFEST_DIR", package);
        environment.set_path("CARGO_MANIFEST_PATH", &package.join("Cargo.toml"));
        // insta would run `cargo metadata` to find it, and a guest cannot start cargo.
        if !environment.variables.contains_key("INSTA_WORKSPACE_ROOT") && uses_insta(&workspace) {
            environment.set_path("INSTA_WORKSPACE_ROOT", &workspace);
        }
        if let Some(script) = BuildScript::of_runner() {
            environment.add(script);
        }
        Ok(environment)
    }

    fn add(&mut self, script: BuildScript) {
        self.variables.extend(script.variables);
        self.set_path("OUT_DIR", &script.out_dir);
        self.folders.push(script.out_dir);
    }

    fn set_path(&mut self, name: &str, path: &Path) {
        self.variables.insert(name.to_owned(), guest_path(path));
    }
}

impl BuildScript {
    /// Reads `OUT_DIR` and the `rustc-env` variables of the build script of the package under test.
    /// Cargo keeps a script's output beside `OUT_DIR`. If no output is there, cargo has not set
    /// `OUT_DIR`, and the result is None.
    fn of_runner() -> Option<BuildScript> {
        let out_dir = PathBuf::from(package_of_runner().and(std::env::var_os("OUT_DIR"))?);
        let output = ["output", "run/stdout"]
            .iter()
            .find_map(|name| std::fs::read(out_dir.with_file_name(name)).ok())?;
        let variable = |line: &str| {
            let instruction = line.trim().strip_prefix("cargo:")?.trim_start_matches(':');
            let (name, _) = instruction.strip_prefix("rustc-env=")?.split_once('=')?;
            Some((name.to_owned(), std::env::var(name).ok()?))
        };
        let variables = String::from_utf8_lossy(&output).lines().filter_map(variable).collect();
        Some(BuildScript { out_dir, variables })
    }
}

/// Finds the `CARGO_TARGET_TMPDIR` of a test binary. Cargo sets that variable only for the compiler,
/// so the folder is looked for beside the build folder of the binary's cargo profile.
fn target_tmpdir(module: &Path) -> Option<PathBuf> {
    let module = std::path::absolute(module).ok()?;
    let folder = module.ancestors().find(|folder| platform_of(folder).is_some())?.join("tmp");
    folder.is_dir().then_some(folder)
}

/// The folder that holds the binaries of the package under test. None on WASI.
///
/// Cargo names the binaries only to integration tests, and only since Rust 1.94. Otherwise they are
/// in the cargo profile's usual output folder, although molerun builds the tests in `molerun/DIGEST`.
fn programs_folder(module: &Path, variables: &BTreeMap<String, String>) -> Option<PathBuf> {
    let is_profile =
        |folder: &&Path| folder.parent().and_then(platform_of) == Some(Platform::Linux);
    let profile = module.ancestors().find(is_profile)?;
    let binary = variables.iter().find(|(name, _)| name.starts_with("CARGO_BIN_EXE_"));
    let named = binary.and_then(|(_, path)| Some(Path::new(path).parent()?.to_owned()));
    let usual = || {
        let build = profile.parent()?.parent()?;
        let all_builds = build.parent()?;
        // The folder of all builds is named through a link if its own path is unusable.
        let all_builds = [all_builds.to_owned(), all_builds.read_link().unwrap_or_default()];
        let target = all_builds.iter().find(|folder| folder.ends_with("molerun"))?.parent()?;
        Some(target.join(profile.strip_prefix(build).ok()?))
    };
    named.into_iter().chain(usual()).chain([profile.to_owned()]).find(|folder| folder.is_dir())
}

fn uses_insta(workspace: &Path) -> bool {
    let lock = std::fs::read_to_string(workspace.join("Cargo.lock"));
    lock.is_ok_and(|lock| lock.contains("name = \"insta\""))
}
