//! Reads functions, types and source lines from a module's DWARF. Each query parses only as much as
//! it needs.

mod debug_info;
mod functions;
mod lines;
mod types;

pub use debug_info::DebugInfo;
pub use functions::{CompileUnit, Definition, FunctionIndex, InlinedCopy, Instance};
pub use lines::SourceFrame;
pub use types::{FunctionType, Parameter};
