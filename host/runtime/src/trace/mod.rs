//! Record and replay. docs/traces.md describes the format.

mod boundary;
mod format;
mod reader;
mod record;
mod replay;
mod writer;

use std::path::Path;
use std::sync::Arc;

pub use reader::TraceReader;
pub use writer::TraceWriter;

use crate::dispatch::{Handler, Layer};
use crate::guest::Guest;
use crate::imports::Native;
use crate::{Error, Instance};

/// What an instance is doing with a trace.
pub(crate) enum Tracing {
    Recording {
        writer: TraceWriter,
        /// Calls inside a recorded call are not recorded themselves.
        is_inside: bool,
    },
    Replaying(Box<replay::Cursor>),
}

impl Instance {
    /// Writes each import's calls to a trace, as they happen. So too for the internal functions that
    /// `boundaries` names, and then not for the calls inside those. End with [`Instance::finish_trace`].
    ///
    /// A trace holds everything that the guest reads, secrets included.
    ///
    /// # Errors
    /// When the file cannot be written, or a boundary cannot be moled.
    pub fn record(&mut self, path: impl AsRef<Path>, boundaries: &[&str]) -> Result<(), Error> {
        let boundaries: Vec<_> = boundaries.iter().map(ToString::to_string).collect();
        boundaries.iter().try_for_each(|name| self.guest().module().moleable(name).map(drop))?;
        TraceWriter::create(path.as_ref(), &boundaries)?.attach(self, None)
    }

    /// Answers those calls from a trace. One that differs from the trace is an error of the kind
    /// [`Divergence`](crate::ErrorKind::Divergence). End with [`Instance::finish_trace`].
    ///
    /// # Errors
    /// When the file is not a trace that this release can read.
    pub fn replay(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        TraceReader::open(path.as_ref())?.attach(self, None)
    }

    /// Ends a recording, or checks that a replay has made every call of its trace.
    ///
    /// # Errors
    /// When the trace cannot be written, or calls are left over.
    pub fn finish_trace(&mut self) -> Result<(), Error> {
        match self.guest().state().tracing.take() {
            Some(Tracing::Recording { writer, .. }) => writer.end(),
            Some(Tracing::Replaying(mut cursor)) => cursor.finish(),
            None => Ok(()),
        }
    }
}

/// Puts a handler on every import but the SDK's, and on the boundaries.
fn route(
    guest: &mut Guest<'_>,
    boundaries: &[String],
    handler: &Arc<dyn Handler>,
) -> Result<(), Error> {
    let natives = Arc::clone(&guest.state().code.natives);
    for (_, id) in natives.iter().zip(0..).filter(|(native, _)| !matches!(native, Native::Sdk(_))) {
        guest.route(id, Layer::Trace, Arc::clone(handler))?;
    }
    for name in boundaries {
        let ids = match guest.module().moleable(name) {
            // A module that no longer has the function diverges only if the trace has a call of it.
            Err(error) if error.kind() == crate::ErrorKind::UnknownName => continue,
            ids => ids?,
        };
        guest.route_copies(&ids, Layer::Trace, handler)?;
    }
    Ok(())
}
