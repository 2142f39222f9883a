//! Opens a trace of any version, and finds its recordings. No other file knows of older versions.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::OnceLock;

use molerun_rewriter::Platform;

use super::format::{Header, Line, Marker, Section, VERSION};
use super::lines::Position;
use crate::error::{Error, ErrorKind};

/// The most bytes of a trace file that are read in search of its header line, so that a wrong file is
/// refused quickly.
const MAX_HEADER: u64 = 1 << 20;

/// A trace file, with a guest's recorded calls to the outside, that has been opened and can be
/// replayed any number of times.
pub struct TraceReader {
    header: Header,
    /// The position in the file just after the trace's header line.
    pub(super) start: Position,
    /// Where each test's recording starts in the trace file. It is worked out when the first test is
    /// replayed.
    index: OnceLock<Result<Index, Error>>,
}

/// The recording of one test in a trace.
pub(super) struct RecordedTest {
    /// The line of the trace file that introduces a test's recording, converted to the newest version
    /// of the format.
    pub section: Section,
    /// The position in the trace file at which a test's recorded calls start.
    pub start: Position,
    /// Whether the test was recorded to its end, and molerun was not interrupted before that.
    is_complete: bool,
}

/// The tests of a trace. If a test has been recorded several times, its last recording counts, unless
/// that one was interrupted and an earlier one is complete.
#[derive(Default)]
pub(super) struct Index {
    /// The latest recording of each test in a trace file, in the order in which the tests first
    /// appear.
    pub tests: Vec<RecordedTest>,
    /// The position of each test's recording in the list of a trace's tests, by the name of the test
    /// and then by the name of its suite.
    by_name: BTreeMap<String, BTreeMap<String, usize>>,
    /// Whether the trace file also holds recordings that later recordings of the same tests have
    /// replaced.
    pub has_replaced: bool,
}

impl TraceReader {
    /// Opens a trace and reads its header.
    ///
    /// # Errors
    /// When the file is not a trace, or is of a newer version.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let mut lines = Position::start_of(path).open()?;
        let refuse = |reason: String| {
            Error::new(ErrorKind::InvalidTrace, format!("{}: {reason}", path.display()))
        };
        let first = lines.next_within(MAX_HEADER)?.map_or(&[][..], |(line, _)| line);
        let first = str::from_utf8(first).unwrap_or_default().trim_start_matches('\u{feff}');
        let json: serde_json::Value = serde_json::from_str(first).unwrap_or_default();
        match json["molerun-trace"].as_u64() {
            None | Some(0) => return Err(refuse("not a molerun trace in UTF-8".into())),
            Some(version) if version > VERSION.into() => {
                return Err(refuse(format!(
                    "the trace is of version {version}, and this molerun reads up to {VERSION}: install a newer one"
                )));
            }
            Some(_) => {}
        }
        let header = serde_json::from_value(json).map_err(|error| lines.position.damaged(error))?;
        Ok(TraceReader { header, start: lines.position, index: OnceLock::new() })
    }

    /// The platform that the trace was recorded on. Before version 3 the header did not name the
    /// platform, so the first system call decides. None if such a trace has no system call.
    pub fn platform(&self) -> Option<Platform> {
        if self.header.platform.is_some() {
            return self.header.platform;
        }
        let mut lines = self.start.open().ok()?;
        while let Some((line, _)) = lines.next().ok()? {
            let Ok(Line { call, .. }) = serde_json::from_slice(line) else { continue };
            match call.split('.').next() {
                Some("wasi") => return Some(Platform::Wasi),
                Some("linux") => return Some(Platform::Linux),
                _ => {}
            }
        }
        None
    }

    /// The names of the guest's own functions whose calls the trace has recorded, as it does system
    /// calls. A replay must load its Wasm module so that these functions can be intercepted.
    pub fn boundaries(&self) -> &[String] {
        &self.header.boundaries
    }

    /// Where each test's recording starts in the trace. The first call reads the whole file, unless
    /// the trace is that of a program and so has no tests.
    pub(super) fn index(&self) -> Result<&Index, Error> {
        self.index.get_or_init(|| self.read_index()).as_ref().map_err(Error::clone)
    }

    fn read_index(&self) -> Result<Index, Error> {
        let (mut lines, mut index) = (self.start.open()?, Index::default());
        let mut next = lines.next()?.and_then(|(line, _)| Marker::parse(line));
        if !matches!(next, Some(Marker::Section(_))) {
            return Ok(index);
        }
        let mut current: Option<RecordedTest> = None;
        while let Some(marker) = next {
            match marker {
                Marker::Section(section) => {
                    let (section, start) = (self.converted(section), lines.position.clone());
                    let recorded = RecordedTest { section, start, is_complete: false };
                    current.replace(recorded).into_iter().for_each(|previous| index.add(previous));
                }
                Marker::End(_) => current.iter_mut().for_each(|test| test.is_complete = true),
                _ => {}
            }
            next = lines.next_marker()?;
        }
        current.into_iter().for_each(|last| index.add(last));
        Ok(index)
    }

    /// Converts the line that starts a test's recording to the newest trace format, by adding what an
    /// older version kept in the file's header.
    fn converted(&self, section: Section) -> Section {
        match self.header.version {
            VERSION => section,
            older => Section {
                boundaries: self.header.boundaries.clone(),
                on_main_thread: older == 1,
                ..section
            },
        }
    }

    /// Finds the recording of a test. If the suite has none, a test of the same name in another suite
    /// is taken, so that a renamed module still replays.
    pub(super) fn find(&self, suite: &str, test: &str) -> Result<&RecordedTest, Error> {
        let index = self.index()?;
        let suites = index.by_name.get(test);
        let found = suites.and_then(|suites| suites.get(suite).or_else(|| suites.values().min()));
        found.map(|&at| &index.tests[at]).ok_or_else(|| {
            let path = self.start.path.display();
            let message = format!("{path} has no recording of this test: record it again");
            Error::new(ErrorKind::Divergence, message)
        })
    }
}

impl Index {
    fn add(&mut self, recorded: RecordedTest) {
        let suites = self.by_name.entry(recorded.section.test.clone()).or_default();
        let at = *suites.entry(recorded.section.suite.clone()).or_insert(self.tests.len());
        self.has_replaced |= at < self.tests.len();
        match self.tests.get_mut(at) {
            Some(earlier) if earlier.is_complete && !recorded.is_complete => {}
            Some(earlier) => *earlier = recorded,
            None => self.tests.push(recorded),
        }
    }
}
