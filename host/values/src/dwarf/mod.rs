//! The DWARF sections of a module, parsed as far as each question needs.

mod debug_info;
mod functions;
mod lines;
mod types;

pub use debug_info::DebugInfo;
pub use functions::{CompileUnit, Definition, FunctionIndex, InlinedCopy, Instance};
pub use lines::SourceFrame;
pub use types::{FunctionType, Parameter};
