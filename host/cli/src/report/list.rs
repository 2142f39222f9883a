//! Prints the names of a suite's tests for `--list`.

use std::io::{self, Write};

use molerun_host::tooling::testing::Test;

use super::json;
use super::style::Format;
use super::terminal::{self, plural};

pub fn list(tests: &[&Test], format: Format) -> io::Result<()> {
    let mut out = io::BufWriter::new(io::stdout());
    if format == Format::Json {
        for event in json::listing(tests) {
            writeln!(out, "{}", terminal::json_line(&event))?;
        }
        return out.flush();
    }
    for test in tests {
        let kind = if test.is_bench { "benchmark" } else { "test" };
        writeln!(out, "{}: {kind}", terminal::one_line(&test.name))?;
    }
    let benchmarks = tests.iter().filter(|test| test.is_bench).count();
    if format == Format::Pretty {
        let gap = if tests.is_empty() { "" } else { "\n" };
        writeln!(
            out,
            "{gap}{}, {}",
            plural(tests.len() - benchmarks, "test"),
            plural(benchmarks, "benchmark")
        )?;
    }
    out.flush()
}
