//! The options of every command that runs a module.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use clap::builder::BoolishValueParser;
use clap::{ArgAction, Args, ValueEnum, ValueHint};
use molerun_host::tooling::prelude::*;
use molerun_host::{Compiler, Loader, Settings};

use super::attachments::AttachmentOptions;
use super::coverage::CoverageOptions;
use super::platform::Platform;
use super::schedule_id::ScheduleId;
use super::values::{parse_seconds, parse_size, parse_time};
use crate::report::{Format, exit};

#[derive(Args, Debug)]
pub struct Options {
    /// Seed for a test's entropy and for the order of its threads [default: 0]
    #[arg(long, value_name = "N", help_heading = "World")]
    seed: Option<u64>,
    /// Start of the virtual clock [default: 2026-01-01T00:00:00Z]
    #[arg(long, value_name = "RFC3339", value_parser = parse_time, help_heading = "World")]
    time: Option<SystemTime>,
    /// Set an environment variable; without a value, pass on the host's
    #[arg(long, value_name = "K=V", help_heading = "World")]
    pub env: Vec<String>,
    /// Give each test a copy-on-write view of a folder
    #[arg(long, value_name = "HOST[::GUEST]", value_hint = ValueHint::DirPath, help_heading = "World")]
    pub dir: Vec<String>,
    /// Copy what the tests change in this file or folder back to the host
    #[arg(long, value_name = "PATH", value_hint = ValueHint::AnyPath, help_heading = "World")]
    pub write_back: Vec<PathBuf>,
    /// Use the real clock, entropy and standard input
    #[arg(long, help_heading = "World", value_name = "BOOL", action = ArgAction::Set, num_args = 0..=1,
        hide_possible_values = true, require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    live: Option<bool>,

    /// Run each test that has threads under up to this many schedules
    #[arg(long, value_name = "N", help_heading = "Threads")]
    pub schedules: Option<NonZeroU32>,
    /// Repeat the schedule that a failure has printed
    #[arg(long, value_name = "ID", help_heading = "Threads")]
    pub schedule: Option<ScheduleId>,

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
    pub attachments: AttachmentOptions,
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

    /// What to build a package for [default: linux]
    #[arg(long, help_heading = "Compilation")]
    pub platform: Option<Platform>,
    /// Leave out this package's C, C++ and assembly, so that their functions need moles
    #[arg(long, value_name = "PACKAGE", help_heading = "Compilation")]
    pub without_c: Vec<String>,
    /// The compiler for the C of dependencies [default: clang on PATH]
    #[arg(long, value_name = "PATH", value_hint = ValueHint::ExecutablePath, help_heading = "Compilation")]
    pub clang: Option<PathBuf>,
    /// The compiler for the module [default: auto]
    #[arg(long, help_heading = "Compilation")]
    compiler: Option<CompilerName>,
    /// Where compiled modules and sysroots are kept [default: molerun in the user's cache folder]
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

impl Options {
    /// The seed for a test's random bytes and the order of its threads. A `--schedule` carries the
    /// seed that it was found with, which overrides `--seed`.
    pub fn seed(&self) -> u64 {
        self.schedule.as_ref().map(|id| id.seed).or(self.seed).unwrap_or(0)
    }

    pub fn is_live(&self) -> bool {
        self.live == Some(true)
    }

    pub fn has_timeout(&self) -> bool {
        self.timeout.is_some()
    }

    pub fn loader(&self, workers: Option<usize>) -> Loader {
        let compiler = match self.compiler {
            None | Some(CompilerName::Auto) => Compiler::Auto,
            Some(CompilerName::Winch) => Compiler::Baseline,
            Some(CompilerName::Cranelift) => Compiler::Optimizing,
        };
        let mut loader = Loader::new()
            .moleable(Vec::<String>::new())
            .lazily(exit::give_up)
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

    /// The folder that keeps the sysroots (the standard library as built for the simulated Linux). It
    /// is molerun's cache folder even if `--cache-size 0` has turned the cache off, since a build
    /// cannot do without its sysroot.
    pub fn folder_for_sysroots(&self) -> Option<PathBuf> {
        self.cache_dir.clone().or_else(|| Loader::new().cache_folder().map(Path::to_owned))
    }

    /// Returns `settings` with the seed, the clock and the resource limits from molerun's options. A
    /// limit that the user has not given keeps its value from `settings`.
    pub fn applied_to(&self, settings: Settings) -> Settings {
        let mut settings = settings.seed(self.seed()).live(self.is_live());
        settings = apply(settings, self.time, Settings::time);
        settings = apply(settings, self.timeout, |s, limit| {
            s.timeout((!limit.is_zero()).then_some(limit))
        });
        settings = apply(settings, self.fuel, Settings::fuel);
        settings = apply(settings, self.max_memory, Settings::max_memory);
        settings = apply(settings, self.max_output.map(Some), Settings::max_output);
        apply(settings, self.max_files, Settings::max_files)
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
