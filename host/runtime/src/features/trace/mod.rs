//! Record and replay. docs/traces.md describes the format.

mod boundary;
mod format;
mod lines;
mod patches;
mod reader;
mod record;
mod replay;
mod rewrite;
mod routes;
mod session;
mod variables;
mod writer;

pub use reader::TraceReader;
pub(crate) use session::{finish, needs_unnamed_thread};
pub use writer::TraceWriter;
