//! Streams lines to a trace, so that a recording that is killed keeps what it had.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::format::{END, Header, VERSION};
use super::reader::TraceReader;
use crate::error::{Error, ErrorKind};
use crate::support::lock;

/// Until there are this many lines, each is written at once.
const EAGER_LINES: u32 = 1000;
/// After that, a line waits for this long at most, or until this many bytes are waiting.
const MAX_DELAY: Duration = Duration::from_millis(5);
const MAX_WAITING: usize = 1 << 20;

/// A trace that is being written.
#[derive(Clone)]
pub struct TraceWriter(Arc<Shared>);

struct Shared {
    path: PathBuf,
    boundaries: Vec<String>,
    waiting: Mutex<Waiting>,
    /// With a spare buffer, so that the guest goes on while another thread writes.
    file: Mutex<(File, Vec<u8>)>,
}

#[derive(Default)]
struct Waiting {
    bytes: Vec<u8>,
    lines: u32,
    failure: Option<io::Error>,
}

impl TraceWriter {
    /// Starts a trace, in place of an earlier one. A new file can be read only by its owner, since it
    /// may hold secrets.
    ///
    /// # Errors
    /// When the file cannot be written, or holds something other than a trace.
    pub fn create(path: &Path, boundaries: &[String]) -> Result<Self, Error> {
        let has_contents = path.metadata().is_ok_and(|found| found.is_file() && found.len() > 0);
        if has_contents && TraceReader::open(path).is_err() {
            let message = format!(
                "--record would overwrite {}, which is not a trace that this molerun reads: name another file, or delete it",
                path.display()
            );
            return Err(Error::new(ErrorKind::Io, message));
        }
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let file = options.write(true).create(true).truncate(true).open(path);
        let writer = TraceWriter::over(file, path, boundaries)?;
        writer.json(&Header { version: VERSION, boundaries: boundaries.to_vec() }).map(|()| writer)
    }

    /// Adds to a trace that has been started.
    ///
    /// # Errors
    /// When the file cannot be written.
    pub fn append(path: &Path, boundaries: &[String]) -> Result<Self, Error> {
        TraceWriter::over(File::options().append(true).open(path), path, boundaries)
    }

    fn over(file: io::Result<File>, path: &Path, boundaries: &[String]) -> Result<Self, Error> {
        let file = Mutex::new((file.map_err(|error| cannot_write(path, &error))?, Vec::new()));
        let shared = Arc::new(Shared {
            path: path.to_owned(),
            boundaries: boundaries.to_vec(),
            waiting: Mutex::default(),
            file,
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
        self.line(|out| {
            // Writing our own types to a vector cannot fail.
            let _ = serde_json::to_writer(&mut *out, line);
            out.push(b'\n');
        })
    }

    pub(super) fn line(&self, write: impl FnOnce(&mut Vec<u8>)) -> Result<(), Error> {
        let mut waiting = lock(&self.0.waiting);
        let start = waiting.bytes.len();
        write(&mut waiting.bytes);
        if (waiting.bytes.len() - start) as u64 >= super::format::MAX_LINE {
            waiting.bytes.truncate(start);
            return Err(Error::limit(
                "one call passed more than the 1 GiB that a line of a trace can hold".into(),
            ));
        }
        waiting.lines = waiting.lines.saturating_add(1);
        let can_wait = waiting.lines > EAGER_LINES
            && waiting.bytes.len() < MAX_WAITING
            && waiting.failure.is_none();
        drop(waiting);
        if can_wait { Ok(()) } else { self.flush() }
    }

    pub(super) fn end(&self) -> Result<(), Error> {
        self.line(|out| out.extend(END)).and_then(|()| self.flush())
    }

    fn flush(&self) -> Result<(), Error> {
        self.0.flush();
        lock(&self.0.waiting)
            .failure
            .as_ref()
            .map_or(Ok(()), |error| Err(cannot_write(&self.0.path, error)))
    }
}

impl Shared {
    fn flush(&self) {
        let (file, bytes) = &mut *lock(&self.file);
        std::mem::swap(bytes, &mut lock(&self.waiting).bytes);
        if let Err(error) = file.write_all(bytes) {
            lock(&self.waiting).failure = Some(error);
        }
        bytes.clear();
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.flush();
    }
}

fn cannot_write(path: &Path, error: &io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write {}: {error}", path.display()))
}
