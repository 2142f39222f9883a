//! Saves the results of explorations in batches, since each save rewrites the whole file.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use molerun_explorer::cases::{CaseFile, Cases};
use molerun_host::Error;

/// The shortest pause between two writes of the file of the explorer's saved cases. If `molerun
/// explore` is killed, it loses about this much of its finished results.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// The pause after writing the file of the explorer's saved cases is at least this many times as long
/// as the write took. Saving therefore takes a bounded share of the time, however large the file
/// grows.
const PAUSE_PER_SAVE: u32 = 20;

/// Writes the cases that the explorer finds to their JSON file in batches, since each save rewrites
/// the whole file.
pub struct Store<'a> {
    path: PathBuf,
    /// The file of saved cases as it was before `molerun explore` began. Comparing with it shows what
    /// other processes have saved since.
    original: &'a CaseFile,
    /// The explorer's results that are not yet written to disk: the name of each explored test or
    /// function, with its new cases.
    pending: Vec<(String, Cases)>,
    next_save: Instant,
}

impl<'a> Store<'a> {
    pub fn new(path: &Path, original: &'a CaseFile) -> Self {
        Store { path: path.to_owned(), original, pending: Vec::new(), next_save: Instant::now() }
    }

    /// Replaces the saved cases of the explored test or function `subject`. The file is written now
    /// or with the next batch.
    pub fn set(&mut self, subject: &str, cases: Cases) {
        self.pending.push((subject.to_owned(), cases));
        self.save_if_due();
    }

    /// Writes the explorer's unsaved cases to their file if the last write was long enough ago. After
    /// a failure they stay in the queue, and [`Store::finish`] reports the error.
    pub fn save_if_due(&mut self) {
        if Instant::now() >= self.next_save
            && let Err(error) = self.save(self.pending.len())
        {
            tracing::debug!(%error, "saving cases has failed, and will be tried again");
        }
    }

    /// Writes all of the explorer's unsaved cases to their file. If they do not all fit, the smaller
    /// sets are saved before the error is returned, so that one explored function with huge cases
    /// does not cost the others theirs.
    pub fn finish(&mut self) -> Result<(), Error> {
        let Err(error) = self.save(self.pending.len()) else { return Ok(()) };
        self.pending.sort_by_cached_key(|(_, cases)| cases.size());
        let mut count = self.pending.len() / 2;
        while count > 0 {
            count =
                if self.save(count).is_ok() { count.min(self.pending.len()) } else { count / 2 };
        }
        self.pending.clear();
        Err(error)
    }

    /// Writes the unsaved cases of the first `count` explored tests or functions to the file of saved
    /// cases.
    fn save(&mut self, count: usize) -> Result<(), Error> {
        if count == 0 {
            return Ok(());
        }
        let started = Instant::now();
        let saved = CaseFile::update(&self.path, |file| {
            for (subject, cases) in &self.pending[..count] {
                let (mut merged, root) = (cases.clone(), cases.setup.root.as_deref());
                if let Some(theirs) = file.get(subject, root) {
                    merged.merge(self.original.get(subject, root), theirs);
                }
                file.set(subject, merged);
            }
        });
        self.next_save = Instant::now() + SHORTEST_PAUSE.max(PAUSE_PER_SAVE * started.elapsed());
        saved.map(|()| drop(self.pending.drain(..count)))
    }
}

/// Saves the explorer's unwritten cases on drop, so that an error that ends `molerun explore` early,
/// such as a closed pipe, does not lose them.
impl Drop for Store<'_> {
    fn drop(&mut self) {
        let _ = self.finish();
    }
}

#[cfg(test)]
mod tests {
    use molerun_explorer::Setup;
    use molerun_explorer::cases::Case;

    use super::*;

    #[test]
    fn a_subject_that_is_too_large_costs_only_its_own_cases() {
        let (folder, original) = (tempfile::tempdir().unwrap(), CaseFile::default());
        let path = folder.path().join("cases.json");
        let mut store = Store::new(&path, &original);
        for (name, length) in [("huge", 17 << 20), ("a", 1), ("b", 2), ("c", 3), ("d", 4)] {
            let cases = vec![Case::unsaved(&serde_json::json!({ "text": "x".repeat(length) }))];
            store.set(name, Cases { setup: Setup::default(), platform: None, cases });
        }
        assert!(store.finish().unwrap_err().message().contains("`huge` has the largest cases"));
        let saved = CaseFile::read(&path).unwrap();
        assert_eq!(saved.iter().map(|(name, _)| name).collect::<Vec<_>>(), ["a", "b", "c", "d"]);
    }
}
