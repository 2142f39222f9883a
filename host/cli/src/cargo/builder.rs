//! Makes the cargo commands that build for one platform.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use cargo_metadata::camino::Utf8PathBuf;
use molerun_sysroot::Adapter;

use super::args::values_of;
use super::invocation::Cargo;
use super::messages::Inbox;
use super::runner;
use super::runner_options::RunnerOptions;
use super::target::{Flags, target_of};
use super::toolchain::Toolchain;
use super::wrapper::Wrapper;
use crate::options::Platform;
use crate::report::waiting;

pub struct Builder<'a> {
    pub cargo: &'a Cargo,
    pub toolchain: Toolchain,
    /// Adapts each invocation of the compiler to build for molerun's simulated Linux. None when
    /// building for WASI.
    pub linux: Option<Adapter>,
    /// The parent of cargo's build folders under molerun, of which there is one for each set of
    /// compiler flags.
    pub build_folders: Utf8PathBuf,
}

impl Builder<'_> {
    pub fn platform(&self) -> Platform {
        if self.linux.is_some() { Platform::Linux } else { Platform::Wasi }
    }

    /// Makes a `cargo SUBCOMMAND` command that builds for WebAssembly, with the user's cargo
    /// arguments followed by those in `more`.
    pub fn command(&self, subcommand: &str, more: &[&str], flags: Flags) -> Result<Command> {
        let (mut command, folder) = self.wrapped(flags)?;
        let (for_cargo, for_tests) = self.arguments();
        command.arg(subcommand).args(for_cargo).args(more);
        if self.cargo.target().is_none() {
            command.args(["--target", target_of(self.platform())]);
        }
        command.arg(setting_of(folder)).args(for_tests);
        Ok(command)
    }

    /// Makes the cargo command that the user gave to `molerun cargo`. molerun does not know which
    /// flags that command takes, so it sets the compilation target and the build folder through
    /// environment variables.
    pub fn users_command(&self, flags: Flags) -> Result<Command> {
        let (mut command, folder) = self.wrapped(flags)?;
        command.env("CARGO_BUILD_TARGET", target_of(self.platform()));
        command.env("CARGO_BUILD_BUILD_DIR", &folder);
        // Another `--config` could win over the variable.
        let has_settings = !values_of(&self.cargo.args, "--config").is_empty();
        let (for_cargo, for_tests) = self.arguments();
        // Cargo adds the variable to a list in `build.target`, whereas `--target` replaces the list.
        let needs_target =
            !self.cargo.config.target_list().is_empty() && self.cargo.target().is_none();
        let at = end_of_building_subcommand(for_cargo).filter(|_| needs_target);
        let (subcommand, for_cargo) = for_cargo.split_at(at.unwrap_or(0));
        command
            .args(subcommand)
            .args(at.map(|_| format!("--target={}", target_of(self.platform()))));
        command.args(for_cargo).args(has_settings.then(|| setting_of(folder))).args(for_tests);
        Ok(command)
    }

    /// Makes a cargo command run its binaries through molerun, as [`runner::set_as_runner`]
    /// describes. This also covers tests that cargo builds for the host, or for target triples that
    /// its configuration lists.
    pub fn name_runner(
        &self,
        cargo: &mut Command,
        options: &RunnerOptions,
        inbox: Option<&Inbox>,
    ) -> Result<()> {
        let mut other_targets = self.cargo.config.target_list();
        other_targets.push(&self.toolchain.host);
        options.pass_to(cargo)?;
        runner::set_as_runner(cargo, self.platform(), &other_targets, inbox)
    }

    /// Splits the user's arguments into those before a `--`, which are cargo's, and the rest.
    fn arguments(&self) -> (&[OsString], &[OsString]) {
        let args = &self.cargo.args;
        args.split_at(args.iter().position(|arg| arg == "--").unwrap_or(args.len()))
    }

    /// Returns a cargo command that calls the compilers through molerun, and the folder that it must
    /// build in. If the user has chosen a cargo profile, `flags.keep_calls`, which turns optimisation
    /// off, is ignored.
    fn wrapped(&self, mut flags: Flags) -> Result<(Command, String)> {
        flags.keep_calls &= self.cargo.has_usual_profile();
        let mut command = Command::new("cargo");
        self.toolchain.select_in(&mut command);
        Wrapper::new(flags, &self.cargo.config, self.linux.clone()).install(&mut command)?;
        // Cargo does not see the flags that a wrapper adds, so each set of them has its own folder.
        let of_c = self.linux.as_ref().and_then(|linux| linux.c_options().digest());
        let name = flags.digest() + &of_c.unwrap_or_default();
        let folder = self.build_folders.join(name);
        self.explain_a_second_build(folder.as_ref(), flags);
        Ok((command, folder.into_string()))
    }

    /// Tells the user when different compiler flags need a new build folder. Otherwise cargo would
    /// seem to compile everything again for no reason.
    fn explain_a_second_build(&self, folder: &Path, flags: Flags) {
        let is_built = |folder: &Path| folder.join(target_of(self.platform())).is_dir();
        let mut others = std::fs::read_dir(&self.build_folders).into_iter().flatten().flatten();
        if !is_built(folder) && others.any(|other| is_built(&other.path())) {
            let reason = match flags {
                Flags { keep_unused: true, .. } => "coverage and explored functions need",
                Flags { keep_calls: true, .. } => "moles and exploring need",
                _ => "this run needs",
            };
            waiting::announce(&format!(
                "{reason} other compiler flags than the earlier builds, so the dependencies are built once more"
            ));
        }
    }
}

/// The index after the subcommand in cargo's arguments, if the subcommand takes `--target`.
fn end_of_building_subcommand(args: &[OsString]) -> Option<usize> {
    let builds = [
        "b", "bench", "build", "c", "check", "clippy", "d", "doc", "fix", "r", "run", "rustc",
        "rustdoc", "t", "test",
    ];
    let is_subcommand = |(arg, _): &(&OsString, _)| !arg.to_string_lossy().starts_with('-');
    let (subcommand, end) = args.iter().zip(1..).find(is_subcommand)?;
    builds.iter().any(|name| subcommand == name).then_some(end)
}

fn setting_of(build_folder: String) -> String {
    format!("--config=build.build-dir={}", toml::Value::from(build_folder))
}
