//! The options that only `molerun explore` has.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};
use molerun_explorer::{Bounds, Budget, Kind};
use molerun_host::tooling::modules::Unit;

use super::general::Options;
use super::values::{parse_seconds, parse_size};

// The defaults of the bounds. The help texts below and docs/explore.md repeat them.
const MAX_TIME: Duration = Duration::from_secs(20);
const SHARED_MAX_TIME: Duration = Duration::from_secs(60);
const PATIENCE: u64 = 10_000;
/// The default of `--patience` for a function explored with `--fn`: how many runs in a row may make
/// no progress before the search stops. It is lower than a test's, since `--fn` explores many
/// functions.
const FUNCTION_PATIENCE: u64 = 500;
const MAX_PATH_LENGTH: usize = 5000;
const MAX_LENGTH: u32 = 128;
const SOLVER_TIMEOUT: Duration = Duration::from_secs(1);
const SEARCH_MEMORY: u64 = 1 << 30;
/// How many thread schedules the explorer tries for a test's case, unless `--schedules` says
/// otherwise. A function or a program runs only under the default schedule.
const TEST_SCHEDULES: u32 = 100;

// Every option that molerun.toml and the variables can set. A doc comment would become help text.
#[derive(Args)]
pub struct AllOptions {
    #[command(flatten)]
    pub explore: ExploreOptions,
    #[command(flatten)]
    pub options: Options,
}

#[derive(Args, Clone, Debug)]
pub struct ExploreOptions {
    /// Explore only this test, which may also be a plain test that calls `choose`
    #[arg(long, value_name = "NAME", help_heading = "What to explore")]
    pub test: Vec<String>,
    /// Call the functions that match, with arguments made from their signatures
    #[arg(long = "fn", value_name = "GLOB", help_heading = "What to explore")]
    pub functions: Vec<String>,
    /// Explore only the public functions among those that --fn matches
    #[arg(long, help_heading = "What to explore")]
    pub public: bool,
    /// Call this function to make the arguments that have its return type
    #[arg(long, value_name = "FUNCTION", help_heading = "What to explore")]
    pub factory: Vec<String>,

    /// Fake each call that leaves this type, module or crate
    #[arg(long, value_name = "PATH", help_heading = "Isolation")]
    isolate: Vec<String>,
    /// Do not fake the functions that match, although they are outside --isolate
    #[arg(long, value_name = "GLOB", help_heading = "Isolation")]
    real: Vec<String>,
    /// Fake the functions that match, even inside --isolate
    #[arg(long, value_name = "GLOB", help_heading = "Isolation")]
    fake: Vec<String>,

    /// Time for each exploration, which the functions of --fn also share [default: 20, and 60 shared]
    #[arg(long, value_name = "SECS", value_parser = parse_seconds, help_heading = "Bounds")]
    max_time: Option<Duration>,
    /// The most runs for each exploration [default: no limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..), help_heading = "Bounds")]
    max_runs: Option<u64>,
    /// Stop after this many runs in a row make no progress [default: 10000, and 500 with --fn]
    #[arg(long, value_name = "N", help_heading = "Bounds")]
    patience: Option<u64>,
    /// The most branches on inputs that are traced in one run [default: 5000]
    #[arg(long, value_name = "N", help_heading = "Bounds")]
    max_path_length: Option<usize>,
    /// The greatest length of a string or a list among the inputs [default: 128]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=1 << 20), help_heading = "Bounds")]
    max_length: Option<u32>,
    /// Memory for the paths whose branches wait to be solved [default: 1G]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Bounds")]
    search_memory: Option<u64>,
    /// Stop an exploration at its first failure
    #[arg(long, help_heading = "Bounds")]
    fail_fast: bool,
    /// How many threads to search with [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..), help_heading = "Bounds")]
    pub jobs: Option<u16>,

    /// The Z3 program [default: z3]
    #[arg(long, value_name = "PROGRAM", value_hint = ValueHint::ExecutablePath, help_heading = "Solver")]
    pub z3: Option<PathBuf>,
    /// Time that Z3 may take for one query [default: 1]
    #[arg(long, value_name = "SECS", value_parser = parse_seconds, help_heading = "Solver")]
    solver_timeout: Option<Duration>,
    /// Send every query to Z3, to measure what the built-in solvers save
    #[arg(long, help_heading = "Solver")]
    pub only_z3: bool,

    /// Show each case, and each branch that no case takes
    #[arg(long, help_heading = "Output")]
    pub details: bool,
    /// Accept these failures as expected, as `molerun accept` does
    #[arg(long, value_name = "FAILURES", help_heading = "Output")]
    pub accept: Vec<String>,
    /// Neither read nor write the saved cases
    #[arg(long, help_heading = "Output")]
    pub no_save: bool,
    /// Also write the cases as Rust tests, such as to tests/found.rs
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Output")]
    pub emit: Option<PathBuf>,
}

impl ExploreOptions {
    /// Checks that `--real` and `--fake` come with `--isolate`. clap cannot check that, since one
    /// option may come from `molerun.toml` and another from the command line.
    pub fn check(&self) -> anyhow::Result<()> {
        let has_exceptions = !self.real.is_empty() || !self.fake.is_empty();
        anyhow::ensure!(
            !has_exceptions || !self.isolate.is_empty(),
            "--real and --fake need --isolate"
        );
        Ok(())
    }

    /// Which code the explorer runs for real, and which it fakes, according to `--isolate`, `--real`
    /// and `--fake`. None without `--isolate`.
    pub fn unit(&self) -> Option<Unit> {
        (!self.isolate.is_empty()).then(|| Unit {
            paths: self.isolate.clone(),
            real: self.real.clone(),
            fake: self.fake.clone(),
        })
    }

    /// The search budget, derived from `--max-time`, that is shared among the functions that `--fn`
    /// selects. `functions` is their number.
    pub fn budget(&self, functions: usize) -> Budget {
        Budget::new(self.max_time.unwrap_or(SHARED_MAX_TIME), functions)
    }

    pub fn bounds(&self, kind: Kind, schedules: Option<NonZeroU32>) -> Bounds {
        Bounds {
            time: self.max_time.unwrap_or(MAX_TIME),
            runs: self.max_runs.unwrap_or(u64::MAX),
            patience: self.patience.unwrap_or(if kind == Kind::Function {
                FUNCTION_PATIENCE
            } else {
                PATIENCE
            }),
            path_length: self.max_path_length.unwrap_or(MAX_PATH_LENGTH),
            length: self.max_length.unwrap_or(MAX_LENGTH),
            solver_time: self.solver_timeout.unwrap_or(SOLVER_TIMEOUT),
            memory: self.search_memory.unwrap_or(SEARCH_MEMORY),
            schedules: schedules
                .map_or(if kind == Kind::Test { TEST_SCHEDULES } else { 1 }, u32::from),
            fail_fast: self.fail_fast,
            budget: None,
        }
    }
}
