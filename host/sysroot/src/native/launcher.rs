//! Puts `c/launcher.rs` in the place of a build script that uses pkg-config.

use std::env::consts::EXE_SUFFIX;
use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use super::pkg_config::REFUSAL;
use crate::arguments::Arguments;
use crate::compiler::{last_lines, output};
use crate::error::{At, Error, Result};
use crate::{TARGET, store};

const SOURCE: &str = include_str!("../../c/launcher.rs");
const PROBING_CRATES: [&str; 2] = ["pkg_config", "system_deps"];

#[derive(Debug)]
pub(crate) struct Launcher {
    rustc: Command,
    script: PathBuf,
}

impl Launcher {
    /// If the rustc arguments in `call` compile a build script that uses pkg-config, prepares to
    /// replace that script with a small program that runs it (`c/launcher.rs`). Otherwise returns
    /// None.
    pub(crate) fn of(call: &Arguments, rustc: &OsStr) -> Option<Self> {
        call.value("--crate-name").filter(|name| name.starts_with("build_script_"))?;
        PROBING_CRATES.iter().find(|name| call.uses_crate(name))?;
        let script = call.output_file(EXE_SUFFIX).filter(|_| call.links())?;
        let mut rustc = Command::new(rustc);
        let for_linker = call.values("-C").filter(|option| option.starts_with("link"));
        rustc.args(for_linker.flat_map(|option| ["-C", option]));
        Some(Self { rustc, script })
    }

    /// Moves a build script that uses pkg-config aside, and compiles in its place the small program
    /// that runs it (`c/launcher.rs`). Call it after the script has been compiled.
    pub(crate) fn install(mut self) -> Result<()> {
        let name = format!("molerun-real-build-script{EXE_SUFFIX}");
        let source = self.script.with_file_name("molerun_launcher.rs");
        store::write(&source, SOURCE)?;
        fs::rename(&self.script, self.script.with_file_name(&name)).at(&self.script)?;
        self.rustc.envs([("SCRIPT", &*name), ("OUR_TARGET", TARGET), ("REFUSAL", REFUSAL)]);
        self.rustc.args(["--edition=2021", "-Cstrip=debuginfo"]).arg(source);
        let built = output(self.rustc.arg("-o").arg(&self.script))?;
        let failure = || Error::NoLauncher { output: last_lines(&built.stderr) };
        built.status.success().then_some(()).ok_or_else(failure)
    }
}
