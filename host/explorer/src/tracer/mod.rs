//! Traces one run symbolically. A label marks each value that depends on an input; the tracer builds an
//! expression for each such value, and records each branch that depends on such a value.

mod decisions;
mod hooks;
mod inputs;
mod memory;
mod path;

pub use decisions::Tracer;
pub use hooks::install;
pub use inputs::SharedTracer;
pub use path::{Assignment, Decision, DecisionKind, Path, TextInput, default_letter};
