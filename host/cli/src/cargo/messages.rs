//! What molerun's processes tell the molerun above them.
//!
//! `molerun test` starts cargo, and cargo starts molerun again: as the compiler's wrapper, as the tools
//! for C, as rustdoc and as the runner of each test binary. Cargo owns their standard streams. So the
//! outer molerun opens an [`Inbox`], and the inner ones append each [`Message`] to it as a line of JSON.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use molerun_explorer::coverage::Report;
use molerun_support::TemporaryPath;
use serde::{Deserialize, Serialize};

use super::build_failure::BuildFailure;
use super::environment::Environment;
use crate::report::exit::FAILED;
use crate::signals;

/// The environment variable that names the folder through which molerun processes started by cargo
/// send messages to the outermost molerun process.
const VARIABLE: &str = "__MOLERUN_INBOX";
/// The name of the file to which child molerun processes append messages for the outer one. It is
/// locked during each write and each read, so no line is seen in part.
const MESSAGES: &str = "messages";
/// The name of an empty file that the outer molerun process keeps locked for as long as it receives
/// messages, so that its child processes can tell when it has ended.
const OWNER_LOCK: &str = "owner";

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// molerun, acting as a C build tool under cargo, has begun to build the C library musl, which
    /// takes long enough to tell the user.
    BuildingMusl,
    /// A compiler has failed in a way for which molerun may have advice.
    BuildFailed(BuildFailure),
    /// The first test binary of a `molerun test` has started, and has created the output files that
    /// later binaries append to, such as a recorded trace.
    TestsStarted,
    /// A test binary contains a function that is named in a command-line option such as `--mole`.
    NameFound(String),
    /// A test binary lacks a function that is named in a command-line option such as `--mole`. That
    /// is an error only if every test binary lacks it.
    NameMissing { name: String, error: String },
    /// A line for `molerun test` to print after all tests. rustdoc would discard it if the process
    /// that runs a passing doctest printed it.
    Note(String),
    /// One test binary's JUnit report. The reports of all binaries must become one document.
    Junit { package: String, xml: String },
    /// The code coverage measured in one test binary, to be merged with that of the others.
    Coverage(Box<Report>),
    /// The host folders and the environment variables that cargo gives the test binary whose file
    /// name is `module`.
    Environment { module: PathBuf, environment: Environment },
    /// A doctest has failed with this explanation, and not by a panic.
    DoctestFailed(String),
}

/// A temporary folder through which the outer molerun process receives messages from the molerun
/// processes that cargo starts. The folder is removed on drop.
pub struct Inbox {
    _owner_lock: File,
    folder: TemporaryPath,
}

/// The address of an [`Inbox`], which can be handed to another process.
#[derive(Clone, Serialize, Deserialize)]
pub struct Outbox(PathBuf);

impl Inbox {
    pub fn new() -> Result<Inbox> {
        let folder = TemporaryPath::folder()?;
        File::create(folder.path().join(MESSAGES))?;
        let owner_lock = File::create(folder.path().join(OWNER_LOCK))?;
        owner_lock
            .lock()
            .context("cannot lock a file in the temporary folder: set TMPDIR to a local one")?;
        Ok(Inbox { _owner_lock: owner_lock, folder })
    }

    pub fn outbox(&self) -> Outbox {
        Outbox(self.folder.path().to_owned())
    }

    /// The temporary folder that holds the messages between molerun's processes. Other temporary
    /// files may go there too, and are removed with it.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Sets an environment variable so that `command` and its descendants send their messages to this
    /// process. They find the address with [`Outbox::inherited`].
    pub fn receive_from(&self, command: &mut Command) {
        command.env(VARIABLE, self.folder());
    }

    /// The messages that child molerun processes have sent so far, in order. Senders wait until the
    /// iterator is dropped.
    pub fn messages(&self) -> Result<impl Iterator<Item = Result<Message>> + use<>> {
        let file = File::open(self.folder().join(MESSAGES))?;
        file.lock_shared()?;
        Ok(read(file))
    }
}

impl Outbox {
    /// The address for messages to the outer molerun process that has started cargo. None if cargo
    /// was started directly, or not at all.
    pub fn inherited() -> Option<Outbox> {
        std::env::var_os(VARIABLE).map(|folder| Outbox(folder.into()))
    }

    pub fn send(&self, message: &Message) -> Result<()> {
        write(&self.open()?, message)
    }

    /// Sends [`Message::TestsStarted`] to the outer molerun process unless an earlier test binary has
    /// sent it, and returns whether one has.
    pub fn start_tests(&self) -> Result<bool> {
        let file = self.open()?;
        let has_started = read(&file).any(|it| matches!(it, Ok(Message::TestsStarted)));
        if !has_started {
            write(&file, &Message::TestsStarted)?;
        }
        Ok(has_started)
    }

    /// Puts this process's temporary files in the outer molerun process's temporary folder, so that
    /// the outer process removes them however this one ends.
    pub fn keep_temporary_files(&self) {
        // It fails only if it has been called before.
        let _ = tempfile::env::override_temp_dir(&self.0);
    }

    /// Starts a thread that ends this process when the outer molerun process ends. The outer process
    /// cannot see to that itself if SIGKILL ends it.
    pub fn exit_with_owner(&self) {
        let folder = self.0.clone();
        let watch = move || {
            if File::open(folder.join(OWNER_LOCK)).is_ok_and(|file| file.lock_shared().is_ok()) {
                // Without the inbox, the next test binary that cargo starts fails at once.
                let _ = std::fs::remove_dir_all(folder);
                signals::exit(FAILED);
            }
        };
        // Without the thread, the tests only run on to their end.
        let _ = std::thread::Builder::new().spawn(watch);
    }

    fn open(&self) -> Result<File> {
        let file = File::options().read(true).append(true).open(self.0.join(MESSAGES));
        let locked = file.and_then(|file| file.lock().map(|()| file));
        locked.context("cannot reach the molerun that has started this one")
    }
}

fn write(mut file: &File, message: &Message) -> Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    file.write_all(&line).context("cannot write to the temporary folder")
}

fn read(file: impl std::io::Read) -> impl Iterator<Item = Result<Message>> {
    BufReader::new(file).lines().map(|line| {
        serde_json::from_str(&line?).context("a message between molerun's processes is damaged")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_of_parallel_senders_arrive_whole_and_only_one_sender_is_first() {
        let inbox = Inbox::new().unwrap();
        let note = "two\nlines ".repeat(10_000);
        let firsts = std::thread::scope(|scope| {
            let send = || {
                inbox.outbox().send(&Message::Note(note.clone())).unwrap();
                !inbox.outbox().start_tests().unwrap()
            };
            let senders = [(); 8].map(|()| scope.spawn(send));
            senders.into_iter().map(|it| it.join().unwrap()).filter(|&is_first| is_first).count()
        });
        let is_note = |it: &Result<_>| matches!(it, Ok(Message::Note(text)) if *text == note);
        assert_eq!((firsts, inbox.messages().unwrap().filter(is_note).count()), (1, 8));
    }
}
