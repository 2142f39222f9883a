//! Parses libtest's command line, whose flags molerun accepts for a test suite.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, ColorChoice, CommandFactory, Parser};
use molerun_host::tooling::testing::Test;

use super::general::Options;
use super::layers::Layers;
use crate::report::{Format, Style};

/// The most tests that run at once. More workers would only use up address space.
const MAX_WORKERS: usize = 256;

/// The flags of a test suite. molerun's own options may be given here too.
#[derive(Debug, Parser)]
#[command(name = "molerun MODULE", no_binary_name = true, args_override_self = true)]
pub struct LibtestFlags {
    /// Run only the tests whose names contain one of these
    filters: Vec<String>,
    /// Match names exactly
    #[arg(long)]
    exact: bool,
    /// Leave out the tests whose names contain this
    #[arg(long, value_name = "FILTER")]
    skip: Vec<String>,
    /// Run only the ignored tests
    #[arg(long, conflicts_with = "include_ignored")]
    ignored: bool,
    /// Run the ignored tests too
    #[arg(long)]
    include_ignored: bool,
    /// Leave out #[should_panic] tests
    #[allow(rustdoc::broken_intra_doc_links, reason = "the comment is the text of --help")]
    #[arg(long)]
    exclude_should_panic: bool,
    /// Run tests, and each benchmark once
    #[arg(long)]
    test: bool,
    /// Run only the benchmarks, each once
    #[arg(long)]
    bench: bool,
    /// List the tests and do not run them
    #[arg(long)]
    pub list: bool,
    /// Stop after the first failure
    #[arg(long)]
    pub fail_fast: bool,
    /// How many tests run at once [default: the number of cores]
    #[arg(long, value_name = "N", env = "RUST_TEST_THREADS")]
    test_threads: Option<NonZeroUsize>,
    /// Run the tests in a random order
    #[arg(long)]
    shuffle: bool,
    /// Run them in the order that this seed gives
    #[arg(long, value_name = "SEED", env = "RUST_TEST_SHUFFLE_SEED")]
    shuffle_seed: Option<u64>,
    /// Print each test's output and do not capture it
    #[arg(long, alias = "nocapture")]
    no_capture: bool,
    /// Show the output of the tests that pass
    #[arg(long)]
    show_output: bool,
    /// Show how long each test took
    #[arg(long)]
    report_time: bool,
    /// The same as --format terse
    #[arg(short, long)]
    quiet: bool,
    /// When to colour the output
    #[arg(long, default_value = "auto")]
    color: ColorChoice,
    /// Also write each verdict to this file
    #[arg(long, value_name = "PATH")]
    pub logfile: Option<PathBuf>,
    /// Accepted, and not needed
    #[arg(short = 'Z', value_parser = ["unstable-options"], hide = true)]
    unstable: Option<String>,
    /// rustdoc builds this into doctests; from a user, it is one of molerun's options
    #[arg(long, hide = true)]
    pub format: Option<Format>,
}

impl LibtestFlags {
    pub fn parse(args: &[impl Into<OsString> + Clone]) -> Result<Self, clap::Error> {
        LibtestFlags::try_parse_from(args.iter().cloned()).map_err(suggest_an_option)
    }

    /// The libtest flag that `name` probably means: one that is spelled the same or nearly so, or one
    /// that ends in `name`, as `test-threads` ends in `threads`.
    pub fn nearly(name: &str) -> Option<String> {
        let command = LibtestFlags::command();
        let names = || command.get_arguments().filter_map(Arg::get_long);
        let longer =
            || names().find(|long| long.split_once('-').is_some_and(|(_, end)| end == name));
        molerun_values::did_you_mean(name, names()).best().or_else(longer).map(str::to_owned)
    }

    /// How to show the results. `format` is molerun's own `--format` option, which wins over
    /// libtest's flags.
    pub fn style(&self, format: Option<Format>) -> Style {
        let default = if self.quiet { Format::Terse } else { Format::Pretty };
        Style {
            format: format.or(self.format).unwrap_or(default),
            color: self.color,
            show_output: self.show_output,
            report_time: self.report_time,
        }
    }

    pub fn workers(&self) -> usize {
        if self.names_one_test() { 1 } else { self.workers_for_schedules() }
    }

    /// How many worker threads to use when each test is run under many thread schedules
    /// (`--schedules`). Even a single test then keeps all of them busy.
    pub fn workers_for_schedules(&self) -> usize {
        self.test_threads.map_or_else(molerun_support::cores, usize::from).min(MAX_WORKERS)
    }

    /// Whether libtest's flags select at most one test, by its exact name, as they do when nextest
    /// runs the binary.
    pub fn names_one_test(&self) -> bool {
        self.exact && self.filters.len() == 1
    }

    pub fn captures(&self) -> bool {
        !self.no_capture && !is_set("RUST_TEST_NOCAPTURE")
    }

    /// The seed for shuffling the tests, which is drawn at random if shuffling was asked for
    /// without one. `None` if the tests run in the order of their names.
    pub fn shuffle_seed(&self) -> Option<u64> {
        let shuffles = self.shuffle || is_set("RUST_TEST_SHUFFLE");
        self.shuffle_seed.or_else(|| shuffles.then(|| fastrand::u64(..)))
    }

    pub fn selects(&self, test: &Test) -> bool {
        let matches = |filter: &String| {
            if self.exact { test.name == *filter } else { test.name.contains(filter) }
        };
        (self.filters.is_empty() || self.filters.iter().any(matches))
            && !self.skip.iter().any(matches)
            && !(self.exclude_should_panic && test.should_panic)
            && (test.ignored || !self.ignored)
    }

    /// Whether the tests that are marked as ignored are to run.
    pub fn wants_ignored(&self) -> bool {
        self.ignored || self.include_ignored
    }

    pub fn ignores(&self, test: &Test) -> bool {
        test.ignored && !self.wants_ignored() || self.bench && !self.test && !test.is_bench
    }
}

/// Adds to clap's error for an unknown flag the molerun option that was probably meant. molerun's
/// options are removed before clap sees the flags, so clap cannot suggest them itself.
fn suggest_an_option(mut error: clap::Error) -> clap::Error {
    let ours = Layers::of::<Options>();
    if error.kind() == ErrorKind::UnknownArgument
        && let Some(ContextValue::String(flag)) = error.get(ContextKind::InvalidArg)
        && let Some(near) = flag.strip_prefix("--").and_then(|name| ours.nearly(name))
    {
        error.insert(ContextKind::SuggestedArg, ContextValue::String(format!("--{near}")));
        error.remove(ContextKind::Suggested);
        error.remove(ContextKind::Usage);
    }
    error
}

fn is_set(switch: &str) -> bool {
    std::env::var_os(switch).is_some_and(|value| value != "0")
}
