//! A subject is the test, function or program that is explored. This module runs a subject with given
//! inputs, both for the search and for the replay of a saved case.

mod constructors;
mod driver;
mod ending;
mod entry;
pub(crate) mod formatter;
mod functions;
mod inspection;
mod repeat;
mod saved;
mod setup;

pub(crate) use constructors::{THEN, product};
pub(crate) use driver::{ELISION, RESULT, TEXT, parameter_name, variant_at};
pub use ending::{Ending, Verdict, Withheld};
pub use entry::{Subject, explored_name};
pub use functions::{Functions, Skipped};
pub use inspection::Rerun;
pub(crate) use inspection::Returned;
pub(crate) use repeat::{Image, Repeater};
pub use setup::{Kind, Setup};
