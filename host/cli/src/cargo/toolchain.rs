//! Finds a compiler that can build for molerun.

use std::cmp::Reverse;
use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Result, anyhow};
use cargo_metadata::semver::Version;
use molerun_sysroot::{Compiler, Error};

use super::answers::{Answers, Facts};
use super::config::Config;
use super::rustup::observe_tool;
use super::target::WASI;
use crate::options::Platform;

const OLDEST: Version = Version::new(1, 95, 0);

pub struct Toolchain {
    /// The toolchain's name in rustup. None for the default toolchain.
    name: Option<String>,
    pub version: Version,
    /// The host's target triple, as `rustc -vV` prints it.
    pub host: String,
    program: OsString,
    /// The description of rustc that is needed to build the standard library for the simulated Linux.
    /// None if the toolchain was chosen for WASI.
    pub linux: Option<Compiler>,
}

/// Why a Rust toolchain, usually the user's default one, cannot build tests for molerun.
pub enum Shortfall {
    NoCompiler,
    TooOld(Version),
    NoTarget(Version),
    /// The Rust toolchain lacks a part, such as `rust-src`, that is needed to build the standard
    /// library for the simulated Linux.
    NoSysroot(Version, Box<Error>),
}

/// The Rust toolchain to build tests with and, if that is not the user's default one, why the default
/// cannot be used.
pub struct Choice {
    pub toolchain: Toolchain,
    pub default_shortfall: Option<Shortfall>,
}

impl Toolchain {
    /// Checks that a rustup toolchain, or the default one if none is named, can build for the chosen
    /// platform (simulated Linux or WASI), and returns its description.
    pub fn probe(
        name: Option<&str>,
        config: &Config,
        answers: &Answers,
        platform: Platform,
    ) -> Result<Toolchain, Shortfall> {
        let (name, program) =
            (name.map(str::to_owned), config.program("rustc").unwrap_or("rustc".into()));
        let mut toolchain =
            Toolchain { name, version: OLDEST, host: String::new(), program, linux: None };
        let description = answer_of(toolchain.rustc().arg("-vV"), answers);
        let field = |label| description.lines().find_map(|line| line.strip_prefix(label));
        let version = field("release: ").and_then(|release| Version::parse(release).ok());
        let (version, host) = version.zip(field("host: ")).ok_or(Shortfall::NoCompiler)?;
        toolchain.host = host.to_owned();
        if (version.major, version.minor) < (OLDEST.major, OLDEST.minor) {
            return Err(Shortfall::TooOld(version));
        }
        if platform == Platform::Linux {
            let compiler = answers.get(
                ("compiler", &toolchain.program, toolchain.name()),
                |facts: &mut Facts, _| observe_tool(facts, &toolchain.program),
                || Compiler::probe(toolchain.program.as_ref(), toolchain.name()),
            );
            let checked = compiler.and_then(|compiler| compiler.check().map(|()| compiler));
            let lacking = |error| Shortfall::NoSysroot(version.clone(), Box::new(error));
            toolchain.linux = Some(checked.map_err(lacking)?);
        } else {
            let question = ["--print", "target-libdir", "--target", WASI];
            let library = answer_of(toolchain.rustc().args(question), answers);
            if !Path::new(library.trim()).is_dir() {
                return Err(Shortfall::NoTarget(version));
            }
        }
        toolchain.version = version;
        Ok(toolchain)
    }

    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub fn rustc(&self) -> Command {
        let mut rustc = Command::new(&self.program);
        self.select_in(rustc.env("RUSTUP_AUTO_INSTALL", "0"));
        rustc
    }

    pub fn select_in(&self, command: &mut Command) {
        command.envs(self.name.iter().map(|name| ("RUSTUP_TOOLCHAIN", name)));
    }
}

/// Finds a Rust toolchain that can build for `platform`: the default one, or else the installed one
/// that is most likely to accept the same code.
pub fn find(config: &Config, answers: &Answers, platform: Platform) -> Result<Choice, Shortfall> {
    let probe = |name: Option<&str>| Toolchain::probe(name, config, answers, platform);
    let shortfall = match probe(None) {
        Ok(toolchain) => return Ok(Choice { toolchain, default_shortfall: None }),
        Err(shortfall) => shortfall,
    };
    let wanted = match &shortfall {
        Shortfall::NoTarget(version) | Shortfall::NoSysroot(version, _) => version.minor,
        Shortfall::NoCompiler | Shortfall::TooOld(_) => OLDEST.minor,
    };
    let installed = answer_of(Command::new("rustup").args(["toolchain", "list"]), answers);
    let names = installed.lines().filter_map(|line| line.split(' ').next());
    let usable = names.filter_map(|name| probe(Some(name)).ok());
    match usable.min_by_key(|toolchain| remoteness(&toolchain.version, wanted)) {
        Some(toolchain) => Ok(Choice { toolchain, default_shortfall: Some(shortfall) }),
        None => Err(shortfall),
    }
}

/// Ranks a rustc version as a substitute for the minor version `wanted`; the least is the best. It
/// prefers a version that is no older, then a stable release, then the nearest.
fn remoteness(version: &Version, wanted: u64) -> impl Ord + use<> {
    let is_older = version.minor < wanted;
    (is_older, !version.pre.is_empty(), version.minor.abs_diff(wanted), Reverse(version.patch))
}

/// The standard output of a rustc or rustup command, taken from the disk cache if that is still
/// valid. It is empty if the command fails.
fn answer_of(command: &mut Command, answers: &Answers) -> String {
    let (question, program) = (format!("{command:?}"), command.get_program().to_owned());
    let ask = || match command.stdin(Stdio::null()).stderr(Stdio::null()).output() {
        Ok(ran) if ran.status.success() => Ok(String::from_utf8_lossy(&ran.stdout).into_owned()),
        _ => Err(()),
    };
    answers.get(question, |facts, _| observe_tool(facts, &program), ask).unwrap_or_default()
}

impl Choice {
    /// A note that says why the default toolchain is not used. None if it is used.
    pub fn explanation(&self) -> Option<String> {
        let (name, shortfall) = self.toolchain.name().zip(self.default_shortfall.as_ref())?;
        let version = &self.toolchain.version;
        Some(format!("using the toolchain `{name}` (Rust {version}), since {shortfall}"))
    }
}

impl Shortfall {
    pub fn fix(&self) -> String {
        match self {
            Shortfall::NoCompiler => "install Rust with rustup".to_owned(),
            Shortfall::TooOld(_) => "run `rustup update`".to_owned(),
            Shortfall::NoSysroot(_, error) => error.fix(),
            Shortfall::NoTarget(_) => format!(
                "run `rustup target add {WASI}`, or guest-sdk/toolchain in molerun's repository"
            ),
        }
    }

    pub fn into_error(self) -> anyhow::Error {
        anyhow!("{self}, and no other installed toolchain can serve: {}", self.fix())
    }
}

impl std::fmt::Display for Shortfall {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Shortfall::NoCompiler => write!(f, "the default rustc does not run"),
            Shortfall::TooOld(version) => {
                write!(f, "the default Rust {version} is older than {OLDEST}")
            }
            Shortfall::NoTarget(version) => write!(f, "the default Rust {version} lacks {WASI}"),
            Shortfall::NoSysroot(version, error) => match **error {
                Error::NoSource { .. } => write!(f, "the default Rust {version} lacks rust-src"),
                _ => write!(f, "{}", error.cause()),
            },
        }
    }
}
