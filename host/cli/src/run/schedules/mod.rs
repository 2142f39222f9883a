//! `--schedules` runs a test under many thread schedules, and `--schedule` repeats one of them.

mod cases;
mod request;
mod search;
mod trial;

pub use request::Request;
pub use search::{Finding, Search};
pub use trial::Trial;
