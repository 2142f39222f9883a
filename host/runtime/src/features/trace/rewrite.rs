//! Writes a trace of tests anew, in the newest version and with one recording of each test.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use molerun_support::{AtomicFile, Contents};
use serde::de::IgnoredAny;

use super::format::{Header, Marker, write_json};
use super::reader::{RecordedTest, TraceReader};
use crate::error::{Error, ErrorKind};

/// Rewrites the trace file that `old` reads, in the newest format and with only the latest recording
/// of each test. The new file starts with `header`, extended by the names of the guest functions that
/// those recordings have recorded calls of. If anything fails, the old file stays as it is.
pub(super) fn rewrite(old: &TraceReader, mut header: Header) -> Result<(), Error> {
    let (path, tests) = (&*old.start.path, &old.index()?.tests);
    debug_assert!(!tests.is_empty(), "the trace of a program would lose its calls");
    tracing::debug!(path = %path.display(), tests = tests.len(), "rewriting a trace");
    for name in tests.iter().flat_map(|test| &test.section.boundaries) {
        if !header.boundaries.contains(name) {
            header.boundaries.push(name.clone());
        }
    }
    let failed = |error| cannot_write(path, &error);
    let mut file = BufWriter::new(AtomicFile::create(path, Contents::PrivateText).map_err(failed)?);
    let mut buffer = Vec::new();
    write_json(&mut buffer, &header);
    for RecordedTest { section, start, .. } in tests {
        write_json(&mut buffer, section);
        file.write_all(&std::mem::take(&mut buffer)).map_err(failed)?;
        let mut lines = start.open()?;
        while let Some((line, has_newline)) = lines.next()? {
            // A recording that was killed may end in the middle of a line.
            let is_partial = !has_newline && serde_json::from_slice::<IgnoredAny>(line).is_err();
            if is_partial || matches!(Marker::parse(line), Some(Marker::Section(_))) {
                break;
            }
            file.write_all(line).and_then(|()| file.write_all(b"\n")).map_err(failed)?;
        }
    }
    file.into_inner().map_err(io::Error::from).and_then(AtomicFile::commit).map_err(failed)
}

pub(super) fn cannot_write(path: &Path, error: &io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write {}: {error}", path.display()))
}
