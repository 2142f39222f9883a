//! The options of every command that runs a module.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use clap::builder::BoolishValueParser;
use clap::{ArgAction, Args, ValueEnum, ValueHint};
use molerun_host::internal::guest_path;
use molerun_host::{Compiler, Loader, Settings};

use crate::coverage::CoverageOptions;
use crate::rigging::RiggingOptions;
use crate::suite::Format;

#[derive(Args, Debug)]
pub struct Options {
    /// Seed for the guest's entropy [default: 0]
    #[arg(long, value_name = "N", help_heading = "World")]
    seed: Option<u64>,
    /// Start of the virtual clock [default: 2026-01-01T00:00:00Z]
    #[arg(long, value_name = "RFC3339", value_parser = parse_time, help_heading = "World")]
    time: Option<SystemTime>,
    /// Set an environment variable; without a value, pass on the host's
    #[arg(long, value_name = "K=V", help_heading = "World")]
    env: Vec<String>,
    /// Give the guest a copy-on-write view of a folder
    #[arg(long, value_name = "HOST[::GUEST]", value_hint = ValueHint::DirPath, help_heading = "World")]
    dir: Vec<String>,
    /// Use the real clock, entropy and standard input
    #[arg(long, help_heading = "World", value_name = "BOOL", action = ArgAction::Set, num_args = 0..=1,
        require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    live: Option<bool>,

    /// Real time for one test; 0 for no limit [default: 60, and none for a program]
    #[arg(long, value_name = "SECS", value_parser = parse_seconds, help_heading = "Limits")]
    timeout: Option<Duration>,
    /// Instructions for one test
    #[arg(long, value_name = "N", help_heading = "Limits")]
    fuel: Option<u64>,
    /// Memory for one test, such as 64M [default: 1G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Limits")]
    max_memory: Option<u64>,
    /// Output of one test [default: 16M, and none for a program]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Limits")]
    max_output: Option<u64>,
    /// Files that one test creates or changes [default: 256M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Limits")]
    max_files: Option<u64>,

    #[command(flatten)]
    pub rigging: RiggingOptions,
    /// Call this function with ARGS, which are JSON, and print its result
    #[arg(long, value_name = "NAME")]
    pub invoke: Option<String>,

    /// How to report results
    #[arg(long, help_heading = "Output")]
    pub format: Option<Format>,

    #[command(flatten)]
    pub coverage: CoverageOptions,
    /// The folder of saved cases [default: molerun-cases in the package]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Output")]
    pub cases: Option<PathBuf>,

    /// The compiler for the module [default: auto]
    #[arg(long, help_heading = "Compilation")]
    compiler: Option<CompilerName>,
    /// Where compiled modules are kept [default: molerun in the user's cache folder]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Compilation")]
    cache_dir: Option<PathBuf>,
    /// Bound on the cache; 0 turns it off [default: 2G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Compilation")]
    cache_size: Option<u64>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum CompilerName {
    Auto,
    Winch,
    Cranelift,
}

/// What a module is run as, which decides its defaults.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It has limits, and its package's folder.
    Test,
    /// It has only what it is given.
    Program,
}

impl Options {
    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or(0)
    }

    pub fn is_live(&self) -> bool {
        self.live == Some(true)
    }

    pub fn has_timeout(&self) -> bool {
        self.timeout.is_some()
    }

    /// Where the cases of a suite or a module are saved.
    pub fn cases_file(&self, package: Option<&Path>, name: &str) -> PathBuf {
        let default = || package.unwrap_or(Path::new("")).join(crate::saved::FOLDER);
        self.cases.clone().unwrap_or_else(default).join(format!("{name}.json"))
    }

    pub fn loader(&self, workers: Option<usize>) -> Loader {
        let compiler = match self.compiler {
            None | Some(CompilerName::Auto) => Compiler::Auto,
            Some(CompilerName::Winch) => Compiler::Baseline,
            Some(CompilerName::Cranelift) => Compiler::Optimizing,
        };
        let mut loader = Loader::new()
            .moleable(Vec::<String>::new())
            .lazily(crate::give_up)
            .compiler(compiler)
            .count_fuel(self.fuel.is_some());
        if self.cache_dir.is_some() {
            loader = loader.cache_dir(self.cache_dir.clone());
        }
        match self.cache_size {
            Some(0) => loader.cache_dir(None),
            Some(size) => loader.cache_size(size),
            None => loader,
        }
        .for_workers(workers)
    }

    pub fn settings(&self, role: Role, package: Option<&Path>) -> Result<Settings> {
        let mut settings = Settings::new().seed(self.seed()).live(self.is_live());
        if role == Role::Program {
            settings = settings.timeout(None).max_output(None);
        }
        settings = apply(settings, self.time, Settings::time);
        settings = apply(settings, self.timeout, |s, limit| {
            s.timeout((!limit.is_zero()).then_some(limit))
        });
        settings = apply(settings, self.fuel, Settings::fuel);
        settings = apply(settings, self.max_memory, Settings::max_memory);
        settings = apply(settings, self.max_output.map(Some), Settings::max_output);
        settings = apply(settings, self.max_files, Settings::max_files);

        let dirs: Vec<_> =
            self.dir.iter().map(|dir| dir.split_once("::").unwrap_or((dir, dir))).collect();
        if let Some(package) = package {
            settings = with_package(settings, package, &dirs)?;
        }
        for (host, guest) in dirs {
            settings = settings.dir(host, guest_path(Path::new(guest)))?;
        }
        for variable in &self.env {
            settings = match variable.split_once('=') {
                Some((key, value)) => settings.env(key, value),
                None => settings.env(
                    variable,
                    std::env::var(variable).with_context(|| format!("--env {variable}"))?,
                ),
            };
        }
        Ok(settings)
    }
}

fn apply<T>(
    settings: Settings,
    value: Option<T>,
    set: impl FnOnce(Settings, T) -> Settings,
) -> Settings {
    match value {
        Some(value) => set(settings, value),
        None => settings,
    }
}

/// The package is the current folder, is also at its own path, and has cargo's variables.
fn with_package(mut settings: Settings, package: &Path, dirs: &[(&str, &str)]) -> Result<Settings> {
    let path = guest_path(package);
    if !dirs.iter().any(|(_, guest)| guest.trim_matches(['.', '/']).is_empty()) {
        settings = settings.dir(package, ".")?;
    }
    // Where a given folder holds the package, `..` must be able to lead out of the package.
    if !dirs.iter().any(|&(host, guest)| host == guest && package.starts_with(host)) {
        settings = settings.dir(package, &path)?;
    }
    // On Windows, `env!("CARGO_MANIFEST_DIR")` has backslashes.
    if package.to_string_lossy() != path {
        settings = settings.dir(package, package.to_string_lossy())?;
    }
    let variables = std::env::vars_os()
        .filter_map(|(key, value)| key.into_string().ok().zip(value.into_string().ok()));
    for (key, value) in variables.filter(|(key, _)| key.starts_with("CARGO_PKG_")) {
        settings = settings.env(key, value);
    }
    Ok(settings.env("CARGO_MANIFEST_DIR", path))
}

/// WASI's arguments are UTF-8.
pub fn program_arguments(args: &[OsString]) -> Result<Vec<String>> {
    let text = |arg: &OsString| {
        arg.to_str()
            .map(str::to_owned)
            .with_context(|| format!("the argument {arg:?} is not UTF-8"))
    };
    args.iter().map(text).collect()
}

fn parse_time(text: &str) -> Result<SystemTime> {
    let time: jiff::Timestamp =
        text.parse().ok().context("expected a time such as 2000-01-01T00:00:00Z")?;
    ensure!(u64::try_from(time.as_nanosecond()).is_ok(), "WASI's clock goes from 1970 to 2554");
    Ok(time.into())
}

pub fn parse_seconds(text: &str) -> Result<Duration> {
    let seconds = text.strip_suffix('s').unwrap_or(text).parse().ok();
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .context("expected a number of seconds")
}

pub fn parse_size(text: &str) -> Result<u64> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let shift = match unit.trim().to_ascii_uppercase().as_str() {
        "" | "B" => 0,
        "K" | "KB" | "KIB" => 10,
        "M" | "MB" | "MIB" => 20,
        "G" | "GB" | "GIB" => 30,
        _ => bail!("expected a size such as 64M"),
    };
    let number: f64 = number.parse().ok().context("expected a size such as 64M")?;
    Ok((number * f64::from(1 << shift)) as u64)
}
