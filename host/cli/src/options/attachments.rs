//! The options for what is attached to each instance: moles, the monitor, and a recording or a replay.

use std::path::PathBuf;

use clap::{Args, ValueEnum, ValueHint};
use molerun_host::UnknownImports;

use crate::report::calls::TraceFormat;

#[derive(Args, Debug)]
pub struct AttachmentOptions {
    /// Give an import (env.get) or a function (db::balance) a fixed result
    #[arg(long, value_name = "NAME=JSON", help_heading = "Moles")]
    pub mole: Vec<String>,
    /// Read such moles from a JSON or TOML file
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Moles")]
    pub moles: Vec<PathBuf>,
    /// What an import without a mole does when it is called [default: trap]
    #[arg(long, value_name = "ACTION", help_heading = "Moles")]
    unknown_imports: Option<Unknown>,

    /// Print the calls of the functions that match
    #[arg(long, value_name = "GLOB", help_heading = "Monitor")]
    pub trace: Vec<String>,
    /// Leave these functions out
    #[arg(long, value_name = "GLOB", help_heading = "Monitor")]
    pub trace_exclude: Vec<String>,
    /// How calls are printed [default: text]
    #[arg(long, value_name = "FORMAT", help_heading = "Monitor")]
    pub trace_format: Option<TraceFormat>,
    /// Print them to a file and not to standard error
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Monitor")]
    pub trace_output: Option<PathBuf>,

    /// Write each import's calls to a trace, which may hold secrets
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Record and replay")]
    pub record: Option<PathBuf>,
    /// Record this internal function's calls, and not those inside it
    #[arg(long, value_name = "NAME", help_heading = "Record and replay")]
    pub boundary: Vec<String>,
    /// Answer those calls from a trace
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, conflicts_with = "record", help_heading = "Record and replay")]
    pub replay: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Unknown {
    /// Fail, and say how to mole it
    Trap,
    /// Return zeros
    Default,
    /// Return what the explorer or a saved case chooses
    Choose,
}

impl AttachmentOptions {
    pub fn unknown_imports(&self) -> UnknownImports {
        match self.unknown_imports {
            None | Some(Unknown::Trap) => UnknownImports::Trap,
            Some(Unknown::Default) => UnknownImports::Default,
            Some(Unknown::Choose) => UnknownImports::Choose,
        }
    }
}
