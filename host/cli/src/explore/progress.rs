//! Shows that a search is running.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use molerun_explorer::Statistics;

use crate::report::terminal;

/// A spinner on the terminal that shows the explorer's counts of runs, execution paths and solver
/// queries so far. It disappears when it is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(name: &str) -> Progress {
        let bar = ProgressBar::new_spinner()
            .with_prefix(terminal::one_line(name))
            .with_finish(ProgressFinish::AndClear);
        if let Ok(style) = ProgressStyle::with_template("{spinner} {prefix} {elapsed}: {wide_msg}")
        {
            bar.set_style(style);
        }
        Progress(bar)
    }

    pub fn update(&self, statistics: &Statistics) {
        let Statistics { runs, paths, failing_paths, solver_queries, .. } = statistics;
        self.0.set_message(format!(
            "{runs} runs, {paths} paths, {failing_paths} failing, {solver_queries} solver queries"
        ));
        self.0.tick();
    }
}
