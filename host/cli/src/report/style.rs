//! The options for how test results are shown.

use clap::{ColorChoice, ValueEnum};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// A line for each test
    Pretty,
    /// A character for each test
    Terse,
    /// JSON lines
    Json,
    /// A JUnit XML document
    Junit,
}

impl Format {
    /// Whether the format is for programs to parse, so that no other text may come between its
    /// lines.
    pub fn is_structured(self) -> bool {
        matches!(self, Format::Json | Format::Junit)
    }
}

#[derive(Clone, Copy)]
pub struct Style {
    pub format: Format,
    pub color: ColorChoice,
    /// Whether the output of the tests that pass is shown.
    pub show_output: bool,
    pub report_time: bool,
}
