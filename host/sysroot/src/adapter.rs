//! Adds what the Linux platform's target needs to each call of rustc or rustdoc.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use serde::{Deserialize, Serialize};
use tempfile::{NamedTempFile, TempPath};

use crate::arguments::Arguments;
use crate::compiler::{for_each_stderr_line, forward_to_stderr, no_tool};
use crate::error::{At, Result};
use crate::flags::{Context, OVERRIDES};
use crate::native::{self, COptions, Launcher, Native, Placeholders};
use crate::store::Progress;
use crate::tool_alias::ToolAlias;
use crate::{TARGET, standard};

/// The name of an environment variable whose value changes when crates compiled for molerun's Linux
/// target go stale, which makes cargo rebuild them.
const COMPILE_KEY: &str = "MOLERUN_BUILD_COMPILE_KEY";
/// The name of an environment variable whose value changes when linked WebAssembly modules go stale,
/// which makes cargo link them again.
const LINK_KEY: &str = "MOLERUN_BUILD_LINK_KEY";

/// Everything that molerun, as cargo's compiler wrapper, needs to make rustc use the sysroot of its
/// simulated Linux. It is serialised to reach the wrapper's processes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Adapter {
    pub(crate) rustc: PathBuf,
    pub(crate) native: Native,
    pub(crate) sysroot: PathBuf,
    pub(crate) c_library: PathBuf,
    pub(crate) nightly: bool,
    pub(crate) compile_key: String,
    pub(crate) link_key: String,
}

/// Which of Rust's tools cargo has called.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tool {
    /// The compiler, which other wrappers such as sccache may precede.
    Rustc,
    /// rustdoc, which builds documentation and runs doctests.
    Rustdoc,
}

/// An invocation of the real rustc or rustdoc with molerun's flags added, and the steps that must
/// follow when it ends.
#[derive(Debug)]
pub struct Call {
    /// The rustc or rustdoc command to run. Keep the `Call` that holds this field until the command
    /// ends, since it may own a temporary file of the arguments.
    pub command: Command,
    /// The dependency file that rustc writes for cargo, and the lines to append to that file
    /// afterwards.
    stamp: Option<(PathBuf, String)>,
    argument_file: Option<TempPath>,
    placeholders: Option<Placeholders>,
    launcher: Option<Launcher>,
    is_nightly_only_for_the_target: bool,
}

impl Adapter {
    /// Returns the path of the real rustc, which has built the sysroot and which molerun runs when it
    /// is started in rustc's place.
    pub fn rustc(&self) -> &Path {
        &self.rustc
    }

    /// Returns the environment variables that cargo needs to build for molerun's Linux target, apart
    /// from those that name molerun as the compiler wrapper.
    pub fn variables(&self) -> impl Iterator<Item = (String, OsString)> {
        let for_rust = [
            ("RUSTC", ToolAlias::Rustc.path(&self.native.tools).into()),
            (COMPILE_KEY, self.compile_key.clone().into()),
            (LINK_KEY, self.link_key.clone().into()),
        ];
        let for_rust = for_rust.map(|(name, value)| (name.to_owned(), value));
        for_rust.into_iter().chain(self.native.variables())
    }

    /// Returns the user's options for compiling C.
    pub fn c_options(&self) -> &COptions {
        &self.native.options
    }

    /// Acts as the C compiler, the linker or pkg-config, and returns that tool's exit code. Returns
    /// None for rustc, whose invocations go to [`Adapter::adapt`]. On request, C is not optimised, so
    /// that moles see its function calls.
    pub fn act_as(
        &self,
        alias: ToolAlias,
        keep_calls: bool,
        arguments: &[OsString],
        progress: &mut dyn FnMut(Progress),
    ) -> Option<Result<i32>> {
        let native = &self.native;
        Some(match alias {
            ToolAlias::Rustc => return None,
            ToolAlias::C | ToolAlias::Cxx => native::compile(native, alias, keep_calls, arguments),
            ToolAlias::Linker | ToolAlias::ProbeLinker => {
                native::link(native, alias, arguments, progress)
            }
            ToolAlias::PkgConfig => native::pkg_config(arguments),
        })
    }

    /// Completes the rustc or rustdoc `command`, which must not have any of the tool's arguments yet,
    /// with `arguments` and with the flags that molerun's Linux target needs. An invocation for
    /// another compilation target gets only `arguments`.
    ///
    /// # Errors
    /// If a file of arguments cannot be written.
    pub fn adapt(&self, tool: Tool, command: Command, arguments: Vec<OsString>) -> Result<Call> {
        self.adapt_under(env::var("RUSTC_BOOTSTRAP").unwrap_or_default(), tool, command, arguments)
    }

    fn adapt_under(
        &self,
        bootstrap: String,
        tool: Tool,
        mut command: Command,
        mut arguments: Vec<OsString>,
    ) -> Result<Call> {
        let call = Arguments::new(&arguments);
        let target = call.value("--target").and_then(|target| Path::new(target).file_stem());
        if target != Some(TARGET.as_ref()) {
            if call.uses_crate("bindgen") {
                self.native.prepare_for_bindgen()?;
            }
            command.args(arguments);
            return Ok(command.into());
        }
        let (sysroot, c_library) = (self.sysroot.clone(), self.c_library.clone());
        let context = Context { sysroot, c_library, nightly: self.nightly, bootstrap };
        let additions = match tool {
            Tool::Rustc => context.rustc(&call),
            Tool::Rustdoc => context.rustdoc(&call, &ToolAlias::Rustc.path(&self.native.tools)),
        };
        command.args(additions.arguments).env("RUSTC_BOOTSTRAP", additions.bootstrap);
        let placeholders = match tool {
            Tool::Rustc => Placeholders::of(&call, &mut command)?,
            Tool::Rustdoc => None,
        };

        let (target, mut argument_file) = (standard::specification(&self.sysroot), None);
        if !retarget(&mut arguments, &target) && call.value("--target") == Some(TARGET) {
            let file = rewrite_argument_file(&call, &target)?;
            arguments = vec![OsString::from_iter(["@".as_ref(), file.as_os_str()])];
            argument_file = Some(file);
        }
        command.args(arguments);
        if tool == Tool::Rustc {
            let linker = ToolAlias::Linker.path(&self.native.tools);
            let linker = OsString::from_iter(["-Clinker=".as_ref(), linker.as_os_str()]);
            command.args(OVERRIDES).args(call.links().then_some(linker));
        }

        // Cargo sees neither the sysroot nor our arguments, but it does rebuild when a variable
        // that the dependency file names has changed.
        let mut lines = format!("# env-dep:{COMPILE_KEY}={}\n", self.compile_key);
        lines.extend(call.links().then(|| format!("# env-dep:{LINK_KEY}={}\n", self.link_key)));
        let stamp = call.dependency_file().zip(Some(lines));
        let is_nightly_only_for_the_target = !context.allows_features(&call);
        Ok(Call {
            stamp,
            argument_file,
            placeholders,
            is_nightly_only_for_the_target,
            ..command.into()
        })
    }
}

/// In rustc's `arguments`, replaces the name of molerun's Linux target after `--target` by `target`,
/// the path of its JSON specification. Returns whether the name was among the arguments.
fn retarget(arguments: &mut [OsString], target: &Path) -> bool {
    let joined = format!("--target={TARGET}");
    if let Some(index) = arguments.windows(2).position(|pair| pair == ["--target", TARGET]) {
        arguments[index + 1] = target.into();
    } else if let Some(argument) = arguments.iter_mut().find(|argument| **argument == *joined) {
        *argument = OsString::from_iter(["--target=".as_ref(), target.as_os_str()]);
    } else {
        return false;
    }
    true
}

/// Writes a new file of arguments with `--target` replaced, for a command so long that cargo has
/// put its arguments in a file.
fn rewrite_argument_file(call: &Arguments, target: &Path) -> Result<TempPath> {
    let mut arguments: Vec<_> = call.all().map(OsString::from).collect();
    retarget(&mut arguments, target);
    let mut file = NamedTempFile::new().at(&env::temp_dir())?;
    file.write_all(arguments.join("\n".as_ref()).as_encoded_bytes()).at(file.path())?;
    Ok(file.into_temp_path())
}

impl From<Command> for Call {
    fn from(command: Command) -> Self {
        Call {
            command,
            stamp: None,
            argument_file: None,
            placeholders: None,
            launcher: None,
            is_nightly_only_for_the_target: false,
        }
    }
}

impl Call {
    /// If `arguments` compile a build script that uses pkg-config, arranges to replace that script
    /// with a small program (`c/launcher.rs`) that runs it so that it passes without the native
    /// libraries. This applies on WASI too, since both compilation targets share their build scripts.
    #[must_use]
    pub fn with_launcher(self, rustc: &OsStr, arguments: &[OsString]) -> Self {
        Call { launcher: Launcher::of(&Arguments::new(arguments), rustc), ..self }
    }

    /// Whether this rustc invocation has `RUSTC_BOOTSTRAP` set only because molerun's Linux target
    /// needs an unstable option, and the crate could not otherwise use nightly features.
    pub fn is_nightly_only_for_the_target(&self) -> bool {
        self.is_nightly_only_for_the_target
    }

    /// Whether nothing remains to be done after this rustc or rustdoc command, so that the compiler
    /// wrapper may `exec` it.
    pub fn is_only_a_command(&self) -> bool {
        self.stamp.is_none()
            && self.argument_file.is_none()
            && self.placeholders.is_none()
            && self.launcher.is_none()
    }

    /// Runs rustc or rustdoc and waits for it. After a success it does the follow-up steps, such as
    /// adding molerun's lines to cargo's dependency file.
    ///
    /// # Errors
    /// If the command cannot be started, or its dependency file cannot be written.
    pub fn run(mut self) -> Result<ExitStatus> {
        if self.placeholders.is_some() {
            return self.run_watching(&mut |_| {});
        }
        let status = self.command.status().map_err(|cause| no_tool(&self.command, cause))?;
        self.finish(status)
    }

    /// Like [`Call::run`], and also gives `watch` each line of the command's standard error as that
    /// line is forwarded.
    ///
    /// # Errors
    /// As for [`Call::run`].
    pub fn run_watching(mut self, watch: &mut dyn FnMut(&[u8])) -> Result<ExitStatus> {
        let status = match self.placeholders.take() {
            Some(placeholders) => placeholders.run(&mut self.command, watch)?,
            None => for_each_stderr_line(&mut self.command, |line| {
                forward_to_stderr(&line);
                watch(&line);
            })?,
        };
        self.finish(status)
    }

    fn finish(self, status: ExitStatus) -> Result<ExitStatus> {
        self.launcher.filter(|_| status.success()).map(Launcher::install).transpose()?;
        if let Some((path, lines)) = self.stamp.filter(|_| status.success()) {
            match File::options().append(true).open(&path) {
                // As with `--print`, nothing was compiled.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                file => file.and_then(|mut file| write!(file, "\n{lines}")).at(&path)?,
            }
        }
        Ok(status)
    }
}

#[cfg(test)]
mod tests;
