//! Reads a trace one line at a time.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::format::{MAX_LINE, Marker};
use crate::error::{Error, ErrorKind};

/// A position in a trace file, between two lines.
#[derive(Clone)]
pub(super) struct Position {
    pub path: Arc<PathBuf>,
    /// The number of bytes in the trace file before this position.
    offset: u64,
    /// The number of lines in the trace file before this position.
    line: u64,
}

/// An open trace file.
pub(super) struct Lines {
    file: BufReader<File>,
    /// The position in the trace file just after the line that was read last.
    pub position: Position,
    text: Vec<u8>,
}

impl Position {
    pub fn start_of(path: &Path) -> Position {
        Position { path: Arc::new(path.to_owned()), offset: 0, line: 0 }
    }

    /// Opens the trace file for reading from this position.
    pub fn open(&self) -> Result<Lines, Error> {
        let file = File::open(&*self.path)
            .and_then(|mut file| file.seek(SeekFrom::Start(self.offset)).map(|_| file));
        Ok(Lines {
            file: BufReader::new(file.map_err(|error| self.unreadable(&error))?),
            position: self.clone(),
            text: Vec::new(),
        })
    }

    fn unreadable(&self, error: &std::io::Error) -> Error {
        Error::new(ErrorKind::Io, format!("{}: {error}", self.path.display()))
    }

    /// The error which says that the trace's line before this position is invalid.
    pub fn damaged(&self, reason: impl std::fmt::Display) -> Error {
        // Each line is parsed alone, so the line number in serde's message would mislead.
        let reason = reason.to_string();
        let reason = reason.split(" at line 1 column").next().unwrap_or_default();
        Error::new(ErrorKind::InvalidTrace, format!("{self}: the trace is damaged: {reason}"))
    }
}

impl std::fmt::Display for Position {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.path.display(), self.line)
    }
}

impl Lines {
    /// Returns the next line that is not blank, trimmed, and whether a newline ended that line. The
    /// last line of a killed recording may lack its newline.
    pub fn next(&mut self) -> Result<Option<(&[u8], bool)>, Error> {
        self.next_within(MAX_LINE)
    }

    /// Skips the lines of the trace file that are recorded calls, and returns the next line of
    /// another kind, parsed as a [`Marker`].
    pub fn next_marker(&mut self) -> Result<Option<Marker>, Error> {
        while let Some((line, _)) = self.next()? {
            if let Some(marker) = Marker::parse(line) {
                return Ok(Some(marker));
            }
        }
        Ok(None)
    }

    /// Reads a line of the trace file, of at most `limit` bytes, into `self.text` and returns its
    /// length. The buffer grows in small steps, because `read_until` would abort the process when
    /// memory runs out.
    fn read_line(&mut self, limit: u64) -> std::io::Result<usize> {
        const PIECE: u64 = 1 << 16;
        self.text.clear();
        loop {
            let piece = PIECE.min(limit - self.text.len() as u64);
            self.text.try_reserve(piece as usize)?;
            let read = self.file.by_ref().take(piece).read_until(b'\n', &mut self.text)?;
            if read == 0 || self.text.ends_with(b"\n") {
                return Ok(self.text.len());
            }
        }
    }

    /// Returns the trace file's next line that is not blank, and whether a newline ended it, as
    /// [`Lines::next`] does, but cuts the line off after `limit` bytes.
    pub fn next_within(&mut self, limit: u64) -> Result<Option<(&[u8], bool)>, Error> {
        loop {
            let read = self.read_line(limit);
            let length = read.map_err(|error| self.position.unreadable(&error))? as u64;
            if length == 0 {
                return Ok(None);
            }
            self.position.offset += length;
            self.position.line += 1;
            if !self.text.trim_ascii().is_empty() {
                return Ok(Some((self.text.trim_ascii(), self.text.ends_with(b"\n"))));
            }
        }
    }
}
