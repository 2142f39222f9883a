//! Lets the host watch an instance's calls, record them to a trace and replay them.

use std::path::Path;

use super::instance::Instance;
use crate::error::Error;
use crate::features::monitor::{self, Event};
use crate::features::trace::{self, TraceReader, TraceWriter};

impl Instance {
    /// Tells a listener of the guest's calls of every function whose name matches one of the
    /// `include` globs and none of the `exclude` globs. This replaces any earlier watch. Calls that
    /// the compiler inlined are not seen.
    ///
    /// # Errors
    /// When a glob of `include` matches nothing, or a function that was not loaded as moleable.
    pub fn watch(
        &mut self,
        include: &[impl AsRef<str>],
        exclude: &[&str],
        listener: impl FnMut(Event) + Send + 'static,
    ) -> Result<(), Error> {
        monitor::watch(&mut self.guest(), include, exclude, Box::new(listener))
    }

    /// Records the guest's calls of imports to a trace file, as they happen. The calls of the
    /// internal functions that `boundaries` names are recorded too, but not the calls that those
    /// functions make. End the recording with [`Instance::finish_trace`].
    ///
    /// A trace holds everything that the guest reads, secrets included.
    ///
    /// # Errors
    /// When the file cannot be written, or a boundary cannot be moled.
    pub fn record(&mut self, path: impl AsRef<Path>, boundaries: &[&str]) -> Result<(), Error> {
        let boundaries: Vec<_> = boundaries.iter().map(ToString::to_string).collect();
        boundaries.iter().try_for_each(|name| self.guest().module().moleable(name).map(drop))?;
        let platform = self.guest().module().symbols().platform;
        TraceWriter::create(path.as_ref(), platform, &boundaries)?.attach(&mut self.guest(), None)
    }

    /// Answers the guest's calls of imports, and of any recorded internal functions, from a trace
    /// that [`Instance::record`] wrote. A call that differs from the trace is an error of the kind
    /// [`Divergence`](crate::ErrorKind::Divergence). End the replay with [`Instance::finish_trace`].
    ///
    /// # Errors
    /// When the file is not a trace that this release can read.
    pub fn replay(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        TraceReader::open(path.as_ref())?.attach(&mut self.guest(), None)
    }

    /// Ends a recording, or checks that a replay has made every call of its trace.
    ///
    /// # Errors
    /// When the trace cannot be written, or calls are left over.
    pub fn finish_trace(&mut self) -> Result<(), Error> {
        trace::finish(&mut self.guest())
    }
}
