//! `--schedules` and `--schedule`: runs a test with threads in many ways, or again in one.

mod cases;
mod request;
mod search;
mod trial;

pub use request::Request;
pub use search::{Finding, Search};
pub use trial::Trial;
