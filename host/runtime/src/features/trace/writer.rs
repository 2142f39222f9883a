//! Streams lines to a trace, so that a recording that is killed keeps what it had.
//!
//! New recordings of tests are appended to the tests that the trace has. A replay takes the last
//! recording of each test, so nothing is lost before [`TraceWriter::tidy`] removes the earlier ones.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use molerun_rewriter::Platform;
use molerun_support::lock;

use super::format::{End, Header, VERSION, write_json};
use super::reader::TraceReader;
use super::rewrite::{cannot_write, rewrite};
use crate::error::{Error, ErrorKind};

/// This many lines at the start of a trace are each written to the file at once. Later lines are
/// buffered.
const EAGER_LINES: u32 = 1000;
/// The longest time for which a recorded line of a trace is buffered before it is written to the
/// file.
const MAX_DELAY: Duration = Duration::from_millis(5);
/// The buffered lines of a trace are written to the file as soon as they reach this many bytes.
const MAX_BUFFERED: usize = 1 << 20;

/// A trace file to which a guest's calls to the outside are being recorded for later replay. Clones
/// write to the same file.
#[derive(Clone)]
pub struct TraceWriter(Arc<Shared>);

struct Shared {
    path: PathBuf,
    platform: Platform,
    boundaries: Vec<String>,
    /// Whether the trace file already held recordings of tests when it was opened for writing.
    has_earlier_tests: bool,
    buffer: Mutex<Buffer>,
    /// The trace file, and a spare buffer. The spare is swapped with the buffer of pending lines, so
    /// that the guest can add lines while another thread writes.
    file: Mutex<(File, Vec<u8>)>,
}

/// The recorded lines of a trace that have not been written to its file yet.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    /// The number of lines recorded to the trace so far, including those already written to the file.
    lines: u32,
    /// The error of a failed write to the trace file, which every later attempt to add a line
    /// reports.
    failure: Option<io::Error>,
}

impl TraceWriter {
    /// Starts to write a trace. If the file is a trace of tests, each of those tests stays until it is
    /// recorded again. A new file can be read only by its owner, since it may hold secrets.
    ///
    /// # Errors
    /// When the file cannot be written, or holds something other than a trace.
    pub fn create(path: &Path, platform: Platform, boundaries: &[String]) -> Result<Self, Error> {
        if path.metadata().is_ok_and(|found| found.is_file() && found.len() > 0) {
            let old = TraceReader::open(path).map_err(|_| {
                let message = format!(
                    "--record would overwrite {}, which is not a trace that this molerun reads: name another file, or delete it",
                    path.display()
                );
                Error::new(ErrorKind::Io, message)
            })?;
            if !old.index()?.tests.is_empty() {
                rewrite(&old, header(platform, boundaries))?;
                return TraceWriter::append(path, platform, boundaries);
            }
        }
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        options.write(true).create(true).truncate(true);
        let writer = TraceWriter::open(&options, path, platform, boundaries, false)?;
        writer.json(&header(platform, boundaries)).map(|()| writer)
    }

    /// Opens a trace file for recording more tests to it. [`TraceWriter::create`] must have started
    /// the file, with the same arguments.
    ///
    /// # Errors
    /// When the file cannot be written.
    pub fn append(path: &Path, platform: Platform, boundaries: &[String]) -> Result<Self, Error> {
        TraceWriter::open(File::options().append(true), path, platform, boundaries, path.is_file())
    }

    /// Removes from the trace file the older recordings of tests that have been recorded again. No
    /// more lines may be written afterwards.
    ///
    /// # Errors
    /// When the file cannot be read or written.
    pub fn tidy(&self) -> Result<(), Error> {
        self.flush()?;
        if !self.0.has_earlier_tests {
            return Ok(());
        }
        let trace = TraceReader::open(&self.0.path)?;
        match trace.index()?.has_replaced {
            true => rewrite(&trace, header(self.0.platform, self.boundaries())),
            false => Ok(()),
        }
    }

    /// Empties a trace of tests, because a program is about to be recorded and needs the whole file.
    pub(super) fn forget_tests(&self) -> Result<(), Error> {
        if !self.0.has_earlier_tests {
            return Ok(());
        }
        let Shared { path, platform, boundaries, .. } = &*self.0;
        std::fs::write(path, "").map_err(|error| cannot_write(path, &error))?;
        self.json(&header(*platform, boundaries))
    }

    fn open(
        options: &std::fs::OpenOptions,
        path: &Path,
        platform: Platform,
        boundaries: &[String],
        has_earlier_tests: bool,
    ) -> Result<Self, Error> {
        let file = options.open(path).map_err(|error| cannot_write(path, &error))?;
        let shared = Arc::new(Shared {
            path: path.to_owned(),
            platform,
            boundaries: boundaries.to_vec(),
            has_earlier_tests,
            buffer: Mutex::default(),
            file: Mutex::new((file, Vec::new())),
        });
        let weak = Arc::downgrade(&shared);
        let flusher = std::thread::Builder::new().name("molerun-trace".into()).spawn(move || {
            while weak.upgrade().inspect(|shared| shared.flush()).is_some() {
                std::thread::sleep(MAX_DELAY);
            }
        });
        flusher.map(|_| TraceWriter(shared)).map_err(|error| cannot_write(path, &error))
    }

    pub(super) fn boundaries(&self) -> &[String] {
        &self.0.boundaries
    }

    pub(super) fn json(&self, line: &impl serde::Serialize) -> Result<(), Error> {
        self.line(|out| write_json(out, line))
    }

    /// Adds one line to the trace. The callback `write` appends the line's bytes to a buffer, and
    /// must end them with a newline.
    pub(super) fn line(&self, write: impl FnOnce(&mut Vec<u8>)) -> Result<(), Error> {
        let mut buffer = lock(&self.0.buffer);
        let start = buffer.bytes.len();
        write(&mut buffer.bytes);
        if (buffer.bytes.len() - start) as u64 >= super::format::MAX_LINE {
            buffer.bytes.truncate(start);
            return Err(Error::limit(
                "one call passed more than the 1 GiB that a line of a trace can hold".into(),
            ));
        }
        buffer.lines = buffer.lines.saturating_add(1);
        let can_wait = buffer.lines > EAGER_LINES
            && buffer.bytes.len() < MAX_BUFFERED
            && buffer.failure.is_none();
        drop(buffer);
        if can_wait { Ok(()) } else { self.flush() }
    }

    pub(super) fn end(&self) -> Result<(), Error> {
        self.json(&End { end: true }).and_then(|()| self.flush())
    }

    fn flush(&self) -> Result<(), Error> {
        self.0.flush();
        lock(&self.0.buffer)
            .failure
            .as_ref()
            .map_or(Ok(()), |error| Err(cannot_write(&self.0.path, error)))
    }
}

impl Shared {
    fn flush(&self) {
        let (file, bytes) = &mut *lock(&self.file);
        std::mem::swap(bytes, &mut lock(&self.buffer).bytes);
        if let Err(error) = file.write_all(bytes) {
            lock(&self.buffer).failure = Some(error);
        }
        bytes.clear();
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.flush();
    }
}

fn header(platform: Platform, boundaries: &[String]) -> Header {
    Header { version: VERSION, platform: Some(platform), boundaries: boundaries.to_vec() }
}
