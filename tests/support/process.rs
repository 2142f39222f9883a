//! Running molerun and cargo as a user would.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use serde_json::Value;

use crate::paths::{molerun_path, repository, target};

/// The name of the rustup toolchain that builds the guests, which is set up if need be. The variable
/// `GUEST_TOOLCHAIN` chooses it.
pub fn toolchain() -> &'static str {
    static NAME: OnceLock<String> = OnceLock::new();
    NAME.get_or_init(|| script("guest-sdk/toolchain").run().exits(0).stdout.trim().to_owned())
}

/// A command that sees nothing of the cargo that runs these tests, and so has a user's defaults.
fn clean(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for (key, _) in std::env::vars_os() {
        let is_ours = |key: &str| {
            ["CARGO_PKG_", "CARGO_MANIFEST_", "MOLERUN_", "RUST_", "NEXTEST", "RUSTFLAGS"]
                .iter()
                .any(|p| key.starts_with(p))
        };
        if key.to_str().is_some_and(is_ours) {
            command.env_remove(key);
        }
    }
    command
        .env("MOLERUN_CACHE_DIR", target("molerun-cache"))
        .env("MOLERUN_PROGRESS", "never")
        .env("CARGO_TERM_COLOR", "never");
    command.env("RUSTUP_TOOLCHAIN", toolchain()).env("CARGO_TARGET_DIR", target("guest"));
    command.stdin(Stdio::null());
    command
}

/// A command that runs the `molerun` under test, with a user's defaults.
pub fn molerun() -> Command {
    clean(molerun_path())
}

/// `cargo` for guests, with molerun as its runner.
pub fn cargo() -> Command {
    let mut command = clean("cargo");
    command.env("CARGO_TARGET_WASM32_WASIP1_RUNNER", molerun_path());
    command
}

/// One of the repository's scripts.
pub fn script(path: &str) -> Command {
    // On Windows a bare `bash` is WSL's, which has none of the tools.
    let mut command = Command::new(if cfg!(windows) { "sh" } else { "bash" });
    command.arg(repository(path).to_string_lossy().replace('\\', "/"));
    command
}

/// Runs a command to its end.
pub trait Run {
    /// Runs the command, and captures its output.
    fn run(&mut self) -> Ran;
}

impl Run for Command {
    fn run(&mut self) -> Ran {
        let output = self.output().unwrap_or_else(|error| panic!("cannot run {self:?}: {error}"));
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Ran {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}

/// A finished process.
#[derive(Clone, PartialEq, Eq)]
pub struct Ran {
    /// The exit code. None if a signal ended the process.
    pub code: Option<i32>,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl std::fmt::Debug for Ran {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "exit code {:?}\n--- stdout\n{}\n--- stderr\n{}",
            self.code, self.stdout, self.stderr
        )
    }
}

impl Ran {
    /// Asserts the exit code.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{self:?}");
        self
    }

    /// Asserts that one of the streams contains this. A number at either end of the text must be
    /// whole there, so `1 passed` is not found in `11 passed`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            has_phrase(&self.stdout, text) || has_phrase(&self.stderr, text),
            "missing {text:?}: {self:?}"
        );
        self
    }

    /// Asserts that it said something, and that neither stream contains this.
    #[track_caller]
    pub fn never_says(self, text: &str) -> Self {
        assert!(self.stdout.len() + self.stderr.len() > 0, "it said nothing at all: {self:?}");
        assert!(
            !self.stdout.contains(text) && !self.stderr.contains(text),
            "found {text:?}: {self:?}"
        );
        self
    }

    /// Asserts that it refused its input in one line that contains this.
    #[track_caller]
    pub fn refuses(self, text: &str) -> Self {
        assert_eq!((self.stderr.lines().count(), &*self.stdout), (1, ""), "{self:?}");
        self.exits(2).says(text)
    }

    /// Its standard output as JSON lines.
    #[track_caller]
    pub fn json_lines(&self) -> Vec<Value> {
        let parse =
            |line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {self:?}"));
        self.stdout.lines().map(parse).collect()
    }
}

/// Whether `phrase` is in `text` at a place where it splits no number.
fn has_phrase(text: &str, phrase: &str) -> bool {
    let splits_number = |at: usize| {
        let digit = |c: char| c.is_ascii_digit();
        text[..at].ends_with(digit) && text[at..].starts_with(digit)
    };
    text.match_indices(phrase)
        .any(|(at, _)| !splits_number(at) && !splits_number(at + phrase.len()))
}

/// A folder that is removed when it is dropped.
pub struct Scratch(tempfile::TempDir);

impl Default for Scratch {
    fn default() -> Self {
        Scratch(tempfile::tempdir().expect("a temporary folder can be made"))
    }
}

impl Scratch {
    /// The folder's path.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Writes a file, and returns its path.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().expect("it is in the folder"))
            .expect("the folder is writable");
        std::fs::write(&path, content).expect("the folder is writable");
        path
    }

    /// Reads a file.
    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name))
            .unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// `molerun` in this folder.
    pub fn molerun(&self) -> Command {
        let mut command = molerun();
        command.current_dir(self.path());
        command
    }
}

#[cfg(test)]
mod tests {
    use super::has_phrase;

    #[test]
    fn a_phrase_matches_only_whole_numbers() {
        assert!(has_phrase("ok. 11 passed; ok. 1 passed", "1 passed"));
        assert!(!has_phrase("ok. 11 passed", "1 passed"));
        assert!(!has_phrase("lib.rs:120", "lib.rs:12"));
    }
}
