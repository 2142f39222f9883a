//! Remembers what cargo and rustc have answered, since asking takes longer than most suites do.
//!
//! An answer is used only while all that it depends on looks as it did both before and after it was
//! asked for. Whatever goes wrong here, the question is asked again.

use std::ffi::OsString;
use std::fmt::Debug;
use std::fs;
use std::path::{Path, PathBuf};

use molerun_support::cache::Cache;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The size limit, in bytes, of the disk cache of output from queries such as `cargo metadata` and
/// `rustc -vV`. One workspace needs from a few to a few hundred KiB.
const CACHE_SIZE: u64 = 16 << 20;
/// The prefixes of the environment variables that can change the output of a query to cargo or rustc,
/// and so are part of the key under which that output is cached.
const VARIABLES: [&str; 7] = ["CARGO", "RUST", "LD_", "DYLD_", "PATH", "HOME", "USERPROFILE"];

/// A disk cache of the output of queries to cargo and rustc, such as `cargo metadata`. The default
/// value caches nothing.
#[derive(Default)]
pub struct Answers {
    cache: Option<Cache>,
}

#[derive(Serialize, Deserialize)]
struct Entry<T> {
    /// The hash of the files and settings that a cached answer of cargo or rustc depends on. None if
    /// they changed, or were not all known, while the tool was answering, so that the answer cannot
    /// be trusted.
    facts: Option<String>,
    answer: T,
}

impl Answers {
    pub fn in_cache(cache: Option<&Path>) -> Answers {
        let in_folder =
            |cache: &Path| Cache { folder: cache.join("answers"), max_size: CACHE_SIZE };
        Answers { cache: cache.map(in_folder) }
    }

    /// Returns the cached answer to a query of cargo or rustc if it still holds, and otherwise gets a
    /// new one from the callback `ask`.
    ///
    /// The callback `observe` hashes the files and settings that the answer depends on. It is given
    /// the earlier answer, which may say which files matter. If it returns None, they cannot be
    /// known, and nothing is cached.
    pub fn get<T: Serialize + DeserializeOwned, E>(
        &self,
        question: impl Debug,
        observe: impl Fn(&mut Facts, Option<&T>) -> Option<()>,
        ask: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let Some((cache, asked)) = self.cache.as_ref().zip(Facts::of_process(question)) else {
            return ask();
        };
        let key = asked.0.finalize();
        let facts_of = |answer: Option<&T>| {
            let mut facts = asked.clone();
            observe(&mut facts, answer).map(|()| facts.digest())
        };
        let known = cache.get(&key).map(|entry| entry.sections());
        let known = known.and_then(|[json]| serde_json::from_slice::<Entry<T>>(json.as_ref()).ok());
        let before = facts_of(known.as_ref().map(|entry| &entry.answer));
        if let Some(entry) = known.filter(|entry| before.is_some() && entry.facts == before) {
            return Ok(entry.answer);
        }
        tracing::debug!("asking a tool, since no cached answer holds");
        let answer = ask()?;
        if let Some(after) = facts_of(Some(&answer)) {
            let entry = Entry { facts: before.filter(|before| *before == after), answer: &answer };
            let _ = serde_json::to_vec(&entry).map(|json| cache.put(&key, &[&json]));
        }
        Ok(answer)
    }
}

/// A running hash of the files and the settings that a cached answer of cargo or rustc depends on.
/// That a file is missing is hashed too.
#[derive(Clone)]
pub struct Facts(blake3::Hasher);

impl Facts {
    fn of_process(question: impl Debug) -> Option<Facts> {
        let mut variables: Vec<(OsString, OsString)> = std::env::vars_os().collect();
        variables.retain(|(name, _)| {
            let name = name.to_string_lossy().to_ascii_uppercase();
            VARIABLES.iter().any(|start| name.starts_with(start))
        });
        variables.sort();
        let mut facts = Facts(blake3::Hasher::new());
        facts.add((question, variables, std::env::current_dir().ok()?));
        facts.identity(&std::env::current_exe().ok()?);
        Some(facts)
    }

    pub fn add(&mut self, fact: impl Debug) {
        self.0.update(format!("{fact:?}\n").as_bytes());
    }

    /// Adds the contents of a small file to the hash that tells whether cached output of cargo or
    /// rustc is still valid.
    pub fn content(&mut self, file: &Path) {
        self.add((file, fs::read(file).ok().map(|bytes| blake3::hash(&bytes))));
    }

    /// Adds a file's identity, size and time of last change to the hash that tells whether cached
    /// output of cargo or rustc is still valid. The file is not read.
    pub fn identity(&mut self, file: &Path) {
        let found = fs::metadata(file).ok();
        self.add((file, found.as_ref().map(|found| (found.len(), found.modified().ok()))));
        #[cfg(unix)]
        self.add(found.map(|found| {
            use std::os::unix::fs::MetadataExt;
            (found.dev(), found.ino(), found.ctime(), found.ctime_nsec())
        }));
    }

    /// Adds the names in a folder to the hash that tells whether cached output of cargo or rustc is
    /// still valid. Returns the paths of the folder's subfolders.
    pub fn listing(&mut self, folder: &Path) -> Vec<PathBuf> {
        let is_folder = |entry: &fs::DirEntry| {
            entry
                .file_type()
                .is_ok_and(|it| it.is_dir() || it.is_symlink() && entry.path().is_dir())
        };
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut names: Vec<_> = entries.map(|it| (it.file_name(), is_folder(&it))).collect();
        names.sort();
        self.add((folder, &names));
        names.retain(|(_, is_folder)| *is_folder);
        names.into_iter().map(|(name, _)| folder.join(name)).collect()
    }

    fn digest(&self) -> String {
        self.0.finalize().to_hex().to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_is_kept_only_while_its_facts_hold() {
        let folder = tempfile::tempdir().unwrap();
        let (answers, file) = (Answers::in_cache(Some(folder.path())), folder.path().join("fact"));
        let observe = |facts: &mut Facts, _: Option<&u8>| {
            facts.content(&file);
            Some(())
        };
        let get = |question, fresh| answers.get(question, observe, || fresh);
        assert_eq!(get("a", Err(())), Err(()));
        assert_eq!(get("a", Ok(1)), Ok(1));
        assert_eq!(get("a", Ok(2)), Ok(1));
        fs::write(&file, "").unwrap();
        assert_eq!(get("a", Ok(3)), Ok(3));
        assert_eq!(get("b", Ok(4)), Ok(4));

        // This answer may be of either content.
        let overtaken = || fs::write(&file, "new").map(|()| 5).map_err(drop);
        assert_eq!(answers.get("c", observe, overtaken), Ok(5));
        assert_eq!(get("c", Ok(6)), Ok(6));

        for entry in fs::read_dir(folder.path().join("answers")).unwrap() {
            fs::write(entry.unwrap().path(), "{").unwrap();
        }
        assert_eq!(get("c", Ok(7)), Ok(7));
    }

    #[test]
    fn without_its_facts_nothing_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let answers = Answers::in_cache(Some(folder.path()));
        for fresh in [1, 2] {
            assert_eq!(answers.get("a", |_, _| None, || Ok::<u8, ()>(fresh)), Ok(fresh));
        }
    }
}
