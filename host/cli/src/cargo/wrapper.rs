//! Stands between cargo and the compilers, to add molerun's flags.
//!
//! Cargo takes rustflags from one source alone, so any that molerun set there could hide the user's.
//! As `RUSTC_WRAPPER` and `RUSTDOC`, it sees the flags that cargo has merged, and adds to those.
//! On the Linux platform it is `RUSTC` too, and the tools for C, under other names.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use molerun_sysroot::{Adapter, Call, Error, Tool, ToolAlias, is_rustc_alias};
use serde::{Deserialize, Serialize};

use super::args::{expanded, value_of};
use super::config::Config;
use super::rustup::past_proxy;
use super::slow_tools;
use super::target::Flags;

const VARIABLE: &str = "__MOLERUN_WRAPPER";

#[derive(Serialize, Deserialize)]
pub struct Wrapper {
    flags: Flags,
    /// The user's own `rustc-wrapper`, such as sccache, which molerun calls in turn.
    next: Option<OsString>,
    rustdoc: OsString,
    linux: Option<Adapter>,
}

/// The tool in whose place cargo has started molerun.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StartedAs {
    /// Cargo has started molerun as its `RUSTC_WRAPPER`. The arguments start with the compiler, or
    /// with a workspace's wrapper and then the compiler.
    RustcWrapper,
    Rustc,
    Rustdoc,
}

impl Wrapper {
    /// Makes the settings with which molerun wraps rustc and rustdoc to add `flags`. The user's own
    /// `rustc-wrapper` and `rustdoc` in cargo's `config` are still called.
    pub fn new(flags: Flags, config: &Config, linux: Option<Adapter>) -> Wrapper {
        match Wrapper::inherited() {
            // Below another molerun, the variables name that one.
            Some(outer) => Wrapper { flags, linux: linux.or(outer.linux), ..outer },
            None => Wrapper {
                flags,
                next: config.program("rustc-wrapper"),
                rustdoc: config.program("rustdoc").unwrap_or("rustdoc".into()),
                linux,
            },
        }
    }

    /// Makes a cargo command call the compilers through this molerun.
    pub fn install(&self, cargo: &mut Command) -> Result<()> {
        let own = std::env::current_exe()?;
        cargo.env(VARIABLE, serde_json::to_string(self)?);
        cargo.env("RUSTC_WRAPPER", &own).env("RUSTDOC", &own);
        cargo.envs(self.linux.iter().flat_map(Adapter::variables));
        Ok(())
    }

    /// The settings for wrapping rustc and rustdoc that an outer molerun process has passed down in
    /// an environment variable, if there are any.
    pub fn inherited() -> Option<Wrapper> {
        serde_json::from_str(&std::env::var(VARIABLE).ok()?).ok()
    }

    /// The call of the real compiler that cargo meant to make, with molerun's flags added.
    pub fn call(&self, started_as: StartedAs, args: &[OsString]) -> Result<Call> {
        let rustc = self.linux.as_ref().map_or("rustc".as_ref(), |linux| linux.rustc().as_os_str());
        let rustdoc;
        let (tool, programs, args) = match started_as {
            StartedAs::Rustdoc => {
                rustdoc = past_proxy(&self.rustdoc);
                (Tool::Rustdoc, vec![&*rustdoc], args)
            }
            StartedAs::Rustc => (Tool::Rustc, vec![rustc], args),
            StartedAs::RustcWrapper => {
                let (programs, args) =
                    args.split_at(args.iter().position(is_flag).unwrap_or(args.len()));
                let programs = self.next.iter().chain(programs);
                let real =
                    programs.map(|name| if is_rustc_alias(name.as_ref()) { rustc } else { name });
                (Tool::Rustc, real.collect(), args)
            }
        };
        let (program, inner) = programs.split_first().context("no compiler was named")?;
        let is_cargos = started_as == StartedAs::RustcWrapper;
        // The other calls build doctests. If libtest's unused entry points stayed in a merged doctest,
        // the runner would take it for an ordinary test binary.
        let flags = Flags { keep_unused: self.flags.keep_unused && is_cargos, ..self.flags };
        let (mut command, args) = (Command::new(program), flags.around(args));
        command.args(inner);
        let call = match &self.linux {
            Some(linux) => linux.adapt(tool, command, args.clone())?,
            None => {
                command.args(&args);
                command.into()
            }
        };
        let compiler = programs.last().unwrap_or(&rustc);
        Ok(if is_cargos { call.with_launcher(compiler, &args) } else { call })
    }

    /// If molerun was started under the name of a tool for C, such as the compiler or the linker,
    /// does that tool's work and returns its exit code. Otherwise returns None.
    pub fn act_as(&self, program: &Path, args: &[OsString]) -> Option<Result<i32, Error>> {
        let (linux, alias) = (self.linux.as_ref()?, ToolAlias::of(program)?);
        linux.act_as(alias, self.flags.keep_calls, args, &mut slow_tools::report)
    }
}

impl StartedAs {
    /// Tells from the whole command line whether molerun was started in place of rustc, rustdoc or a
    /// rustc wrapper. None for molerun's own command line, as when cargo starts it to run a test
    /// binary.
    pub fn of(line: &[OsString], is_command: impl Fn(&OsString) -> bool) -> Option<StartedAs> {
        let (program, args) = line.split_first()?;
        if is_rustc_alias(program.as_ref()) {
            return Some(StartedAs::Rustc);
        }
        let first = args.first()?;
        if is_flag(first) {
            let is_rustdoc = first == "-vV" || value_of(&expanded(args), "--crate-name").is_some();
            return is_rustdoc.then_some(StartedAs::Rustdoc);
        }
        let is_module =
            Path::new(first).extension().is_some_and(|end| end == "wasm" || end == "wat");
        (!is_module && !is_command(first)).then_some(StartedAs::RustcWrapper)
    }
}

fn is_flag(arg: &OsString) -> bool {
    matches!(arg.as_encoded_bytes().first(), Some(b'-' | b'@'))
}

/// Replaces this process with a tool such as rustc or cargo, where the system allows it and nothing
/// is left to do afterwards. Otherwise runs the tool as a child, and returns its exit code.
pub fn exec(call: Call) -> Result<i32> {
    #[cfg(unix)]
    if call.is_only_a_command() {
        let mut command = call.command;
        let error = std::os::unix::process::CommandExt::exec(&mut command);
        return Err(error)
            .with_context(|| format!("cannot run {}", command.get_program().display()));
    }
    wait_for(call)
}

/// Runs a tool such as rustc as a child process, and returns its exit code.
pub fn wait_for(call: Call) -> Result<i32> {
    let program = call.command.get_program().display().to_string();
    let status = call.run()?;
    status.code().with_context(|| format!("{program} ended with {status}"))
}
