//! Saved cases: their file format, their replay as tests, and how exploring again updates them.

mod case;
mod file;
mod replay;
mod results;
mod subject_cases;
mod update;
mod upgrade;

pub use case::{Case, Outcome, test_name};
pub use file::CaseFile;
pub use subject_cases::Cases;
