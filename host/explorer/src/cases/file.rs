//! The JSON file that holds the saved cases of one test binary or module.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;

use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind};
use molerun_support::{Entries, read_text, write_atomically};
use serde::{Deserialize, Deserializer, Serialize};

use super::case::Case;
use super::subject_cases::Cases;
use super::upgrade::{VERSION, upgrade};
use crate::subject::Setup;

/// In a JSON key of a file of saved cases, separates the name of an explored test or function from
/// its crate's root file. It is used only if two crates have such a name.
const ROOT_SEPARATOR: &str = " @ ";
/// The size of the largest file of saved cases that `read_text` reads, and so of the largest that may
/// be written.
const MAX_FILE_BYTES: usize = 16 << 20;

/// The saved cases of one test binary or Wasm module, always in the newest version of their JSON
/// file's format.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CaseFile {
    version: u64,
    #[serde(deserialize_with = "without_repeats")]
    explorations: BTreeMap<String, Cases>,
}

impl Default for CaseFile {
    fn default() -> Self {
        CaseFile { version: VERSION, explorations: BTreeMap::new() }
    }
}

impl CaseFile {
    /// Reads a file of saved cases in any version of its format. A file that does not exist has no
    /// cases.
    ///
    /// # Errors
    /// When the file cannot be read, is malformed, or is of a later version.
    pub fn read(path: &Path) -> Result<CaseFile, Error> {
        if !path.exists() {
            return Ok(CaseFile::default());
        }
        CaseFile::parse(&read_text(path)?).map_err(|problem| file_error(path, &problem))
    }

    /// Reads a file of saved cases, applies `change` to it, and writes it back. A lock keeps other
    /// molerun processes from updating the file in between, which would lose one side's cases.
    ///
    /// # Errors
    /// When the file cannot be read or written, or could not be read back. It is then left as it was.
    pub fn update(path: &Path, change: impl FnOnce(&mut CaseFile)) -> Result<(), Error> {
        // Saving without the lock is better than not saving on a file system that has no locks.
        let _lock = lock_folder_of(path)
            .inspect_err(|error| tracing::debug!(?path, %error, "saving cases without a lock"));
        let mut file = CaseFile::read(path)?;
        change(&mut file);
        let text = file.readable_text().map_err(|problem| file_error(path, &problem))?;
        Ok(write_atomically(path, text.as_bytes())?)
    }

    fn parse(text: &str) -> Result<CaseFile, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let malformed = |error| format!("{error}; mend it, or delete it and run `molerun explore`");
        let version = serde_json::from_str::<Versioned>(text).map_err(malformed)?.version;
        if !(1..=VERSION).contains(&version) {
            return Err(format!(
                "its cases are of version {version}, and this molerun reads version {VERSION}: install a newer one"
            ));
        }
        let mut file: CaseFile = serde_json::from_str(text).map_err(malformed)?;
        file.explorations.values_mut().for_each(|saved| upgrade(saved, version));
        Ok(CaseFile { version: VERSION, ..file })
    }

    /// The JSON text for a file of saved cases, or the reason why [`CaseFile::read`] would refuse
    /// that text.
    fn readable_text(&self) -> Result<String, String> {
        let text = serde_json::to_string_pretty(self).map_err(|error| error.to_string())? + "\n";
        // Git may check the file out with a carriage return on each line.
        if text.len() + text.lines().count() > MAX_FILE_BYTES {
            let largest = self.iter().max_by_key(|(_, saved)| saved.size());
            return Err(format!(
                "some new cases were not saved, since the file would be larger than {} MiB; `{}` has the largest cases, so observe less in it, lower --max-length, or explore it with --cases and another folder",
                MAX_FILE_BYTES >> 20,
                largest.map_or("", |(name, _)| name)
            ));
        }
        match serde_json::from_str::<CaseFile>(&text) {
            Ok(_) => Ok(text),
            Err(error) => Err(format!(
                "the new cases were not saved, since they cannot be read back: {error}"
            )),
        }
    }

    /// The name of each explored test, function or program in the file, with its saved cases.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Cases)> {
        self.explorations.iter().map(|(key, saved)| (subject_of(key, saved), saved))
    }

    /// Every setup (the seed, fakes and options of a run) in a file of saved cases: those that cases
    /// share, and those of single cases.
    pub fn setups(&self) -> impl Iterator<Item = &Setup> {
        self.explorations.values().flat_map(|saved| {
            saved.cases.iter().filter_map(|case| case.setup.as_ref()).chain([&saved.setup])
        })
    }

    /// Whether any saved case has a thread schedule, and so needs a Wasm module that is instrumented
    /// with points at which threads can be preempted.
    pub fn has_schedules(&self) -> bool {
        self.iter().flat_map(|(_, saved)| &saved.cases).any(|case| case.schedule.is_some())
    }

    /// Each saved case, with the name of its test or function, and its index among the cases of that
    /// name.
    pub fn cases_mut(&mut self) -> impl Iterator<Item = (&str, usize, &mut Case)> {
        self.explorations.iter_mut().flat_map(|(key, saved)| {
            let name = subject_of(key, saved);
            saved.cases.iter_mut().enumerate().map(move |(index, case)| (name, index, case))
        })
    }

    /// The saved cases of the test, function or program `name` in the crate whose root file is
    /// `root`.
    pub fn get(&self, name: &str, root: Option<&str>) -> Option<&Cases> {
        self.entry(name, root).map(|(_, saved)| saved)
    }

    /// Replaces the saved cases of the test, function or program `name`. Those of the same name in
    /// other crates stay.
    pub fn set(&mut self, name: &str, cases: Cases) {
        let root = cases.setup.root.as_deref();
        if let Some(key) = self.entry(name, root).map(|(key, _)| key.clone()) {
            self.explorations.remove(&key);
        }
        let key = match root {
            Some(root) if self.explorations.contains_key(name) => {
                format!("{name}{ROOT_SEPARATOR}{root}")
            }
            _ => name.to_owned(),
        };
        self.explorations.insert(key, cases);
    }

    fn entry(&self, name: &str, root: Option<&str>) -> Option<(&String, &Cases)> {
        let prefix = format!("{name}{ROOT_SEPARATOR}");
        let with_root = self.explorations.range(prefix.clone()..);
        let with_root = with_root.take_while(|(key, _)| key.starts_with(&prefix));
        let candidates = self.explorations.get_key_value(name).into_iter().chain(with_root);
        candidates
            .filter(|(key, saved)| subject_of(key, saved) == name && saved.setup.is_for(root))
            .min_by_key(|(_, saved)| saved.setup.root.as_deref() != root)
    }
}

fn file_error(path: &Path, problem: &str) -> Error {
    Error::new(ErrorKind::Io, format!("{}: {problem}", path.display()))
}

/// Waits for an exclusive lock on the folder of a file of saved cases, which lasts until the result
/// is dropped. The file itself cannot hold the lock, since each write replaces the file.
fn lock_folder_of(path: &Path) -> std::io::Result<File> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().ok_or(std::io::ErrorKind::NotFound)?;
    std::fs::create_dir_all(folder)?;
    let lock = if cfg!(unix) {
        File::open(folder)?
    } else {
        // Windows cannot lock a folder, and a lock file beside the cases would get committed.
        File::create(std::env::temp_dir().join("molerun-cases.lock"))?
    };
    lock.lock().map(|()| lock)
}

/// Deserialises saved cases by the name of their test or function, and refuses a name that occurs
/// twice, as after a bad merge. A plain map would drop the first one's cases.
fn without_repeats<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<BTreeMap<String, Cases>, D::Error> {
    let mut all = BTreeMap::new();
    for (key, cases) in Entries::deserialize(from)?.0 {
        if all.contains_key(&key) {
            return Err(serde::de::Error::custom(format!("`{key}` is there twice")));
        }
        all.insert(key, cases);
    }
    Ok(all)
}

/// The name of the explored test or function in a JSON key of a file of saved cases. The key may also
/// hold the crate's root file.
fn subject_of<'a>(key: &'a str, saved: &Cases) -> &'a str {
    let root = saved.setup.root.as_ref();
    root.and_then(|root| key.strip_suffix(root)?.strip_suffix(ROOT_SEPARATOR)).unwrap_or(key)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value as Json, json};

    use super::*;

    fn with_input(input: Json) -> Cases {
        let cases = vec![Case::unsaved(&json!({ "n": input }))];
        Cases { setup: Setup::default(), platform: None, cases }
    }

    #[test]
    fn a_file_is_written_only_if_it_can_be_read_back() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cases.json");
        let save = |input| CaseFile::update(&path, |file| file.set("f", with_input(input)));
        let largest = json!("x".repeat(MAX_FILE_BYTES - 1000));
        save(largest.clone()).unwrap();

        let too_large = save(json!("x".repeat(MAX_FILE_BYTES))).unwrap_err();
        assert!(too_large.message().contains("`f` has the largest cases"), "{too_large}");
        let too_deep = save((0..200).fold(json!(0), |inner, _| json!([inner]))).unwrap_err();
        assert!(too_deep.message().contains("cannot be read back"), "{too_deep}");
        assert!(CaseFile::read(&path).unwrap().get("f", None) == Some(&with_input(largest)));
    }

    #[test]
    fn updates_at_the_same_time_all_take_effect() {
        let folder = tempfile::tempdir().unwrap();
        let path = &folder.path().join("new/cases.json");
        std::thread::scope(|scope| {
            for name in 0..16 {
                let add =
                    move |file: &mut CaseFile| file.set(&name.to_string(), with_input(json!(0)));
                scope.spawn(move || CaseFile::update(path, add).unwrap());
            }
        });
        assert_eq!(CaseFile::read(path).unwrap().iter().count(), 16);
    }

    #[test]
    fn a_text_that_an_older_version_has_cut_is_compared_by_its_start() {
        let text = |version: u64| {
            let case = json!({ "inputs": {}, "outcome": "pass", "observed": [["a", "[1, ..]"]] });
            let saved = json!({ "setup": { "kind": "test" }, "cases": [case] });
            json!({ "version": version, "explorations": { "f": saved } }).to_string()
        };
        let now = [("a".to_owned(), molerun_support::with_digest("[1, ..]".into(), "[1, 2]"))];
        let agrees = |file: &CaseFile| {
            file.get("f", None).unwrap().cases[0].difference(&now, false).is_none()
        };
        let older = CaseFile::parse(&text(4)).unwrap();
        assert!(
            agrees(&older) && agrees(&CaseFile::parse(&older.readable_text().unwrap()).unwrap())
        );
        assert!(!agrees(&CaseFile::parse(&text(5)).unwrap()));
    }
}
