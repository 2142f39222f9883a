//! Saves the results of explorations in batches, since each save rewrites the whole file.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use molerun_explorer::cases::{CaseFile, Cases};
use molerun_host::Error;

/// The shortest pause between two saves. A killed exploration loses about this much finished work.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// A pause is at least this many times as long as the save before it. Saving therefore takes a bounded
/// share of the time, however large the file grows.
const PAUSE_PER_SAVE: u32 = 20;

/// A file of cases, and the results that have not been written to it yet.
pub struct Store<'a> {
    path: PathBuf,
    /// The file as it was before the explorations. It shows what other processes have saved since.
    original: &'a CaseFile,
    /// Each subject's name and its new cases.
    pending: Vec<(String, Cases)>,
    next_save: Instant,
}

impl<'a> Store<'a> {
    pub fn new(path: &Path, original: &'a CaseFile) -> Self {
        Store { path: path.to_owned(), original, pending: Vec::new(), next_save: Instant::now() }
    }

    /// Replaces a subject's cases, now or at the next save.
    pub fn set(&mut self, subject: &str, cases: Cases) {
        self.pending.push((subject.to_owned(), cases));
        self.save_if_due();
    }

    /// Saves the pending results if the last save was long enough ago. After a failure they stay
    /// pending, and the final [`Store::save`] reports the error.
    pub fn save_if_due(&mut self) {
        if Instant::now() >= self.next_save
            && let Err(error) = self.save()
        {
            tracing::debug!(%error, "saving cases has failed, and will be tried again");
        }
    }

    /// Saves the pending results.
    pub fn save(&mut self) -> Result<(), Error> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let started = Instant::now();
        let saved = CaseFile::update(&self.path, |file| {
            for (subject, cases) in &self.pending {
                let (mut merged, root) = (cases.clone(), cases.setup.root.as_deref());
                if let Some(theirs) = file.get(subject, root) {
                    merged.merge(self.original.get(subject, root), theirs);
                }
                file.set(subject, merged);
            }
        });
        self.next_save = Instant::now() + SHORTEST_PAUSE.max(PAUSE_PER_SAVE * started.elapsed());
        saved.map(|()| self.pending.clear())
    }
}

/// An error that ends the session early, such as a closed pipe, must not cost the finished explorations.
impl Drop for Store<'_> {
    fn drop(&mut self) {
        let _ = self.save();
    }
}
