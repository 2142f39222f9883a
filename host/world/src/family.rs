//! The table of a world's processes: who started whom, the signals sent to each, and how each has
//! ended.

use std::collections::BTreeMap;

use crate::ids::ProcessId;

/// The number of `SIGCHLD`.
const CHILD_ENDED: u32 = 17;
/// Of the programs that a guest tried to start and that were not found, how many names are
/// remembered.
const MAX_MISSING: usize = 256;
/// Of the programs that a guest tried to start and that were not found, how many are named in the
/// report of a failed test.
const RECENT_MISSING: usize = 4;

/// The set of signals that do nothing by default: `SIGCHLD`, `SIGCONT`, `SIGURG` and `SIGWINCH`.
/// Signal `n` is bit `n - 1`.
pub const IGNORED_BY_DEFAULT: u64 = 1 << 16 | 1 << 17 | 1 << 22 | 1 << 27;

/// How a process has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The process exited with this code.
    Exited(u8),
    /// The process was killed by this signal.
    Killed(u8),
}

impl Ending {
    /// Returns the `si_code` (`CLD_EXITED` or `CLD_KILLED`) and the `si_status` with which a
    /// `siginfo_t` reports this ending.
    pub fn code_and_status(self) -> (u32, u32) {
        match self {
            Ending::Exited(code) => (1, code.into()),
            Ending::Killed(signal) => (2, signal.into()),
        }
    }
}

/// Where a signal from another process came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SignalSource {
    /// The process that sent the signal.
    pub sender: ProcessId,
    /// For a `SIGCHLD` that reports the sender's end, how the sender ended.
    pub ending: Option<Ending>,
}

/// An entry of the process table: a running process, or a zombie that has not been waited for.
#[derive(Clone)]
pub(crate) struct Member {
    pub parent: ProcessId,
    pub group: ProcessId,
    pub session: ProcessId,
    pub ending: Option<Ending>,
    /// The set of signals that the process ignores. Signal `n` is bit `n - 1`.
    pub discarded: u64,
    /// Whether the process has ever started a child. Only then can it leave orphans when it ends.
    pub has_forked: bool,
    /// The signals that other processes have sent to this process, and that it has not taken yet.
    posted: BTreeMap<u32, SignalSource>,
}

/// The process table of a test's simulated Linux: each process's parent, group, pending signals and
/// exit status.
#[derive(Clone, Default)]
pub struct Family {
    pub(crate) members: BTreeMap<ProcessId, Member>,
    missing: Vec<String>,
}

impl Member {
    pub fn new(parent: ProcessId, group: ProcessId, session: ProcessId) -> Member {
        let (discarded, posted) = (IGNORED_BY_DEFAULT, BTreeMap::new());
        Member { parent, group, session, ending: None, discarded, has_forked: false, posted }
    }
}

impl Family {
    /// Whether a process exists and has not ended.
    pub fn is_running(&self, id: ProcessId) -> bool {
        self.members.get(&id).is_some_and(|member| member.ending.is_none())
    }

    /// Records the set of signals that a process ignores, so that sending one does not wake the
    /// process.
    pub fn set_discarded(&mut self, id: ProcessId, signals: u64) {
        self.members.entry(id).and_modify(|member| member.discarded = signals);
    }

    /// Queues a signal, numbered from 1 to 64, for a process. Returns false if the process has
    /// ended or ignores that signal.
    pub fn post(&mut self, to: ProcessId, signal: u32, origin: SignalSource) -> bool {
        let heeds = |member: &&mut Member| {
            member.ending.is_none() && member.discarded >> (signal - 1) & 1 == 0
        };
        let Some(member) = self.members.get_mut(&to).filter(heeds) else { return false };
        member.posted.entry(signal).or_insert(origin);
        true
    }

    /// Removes and returns the signals that are queued for a process, by their numbers.
    pub fn take_posted(&mut self, id: ProcessId) -> BTreeMap<u32, SignalSource> {
        let member = self.members.get_mut(&id);
        member.map(|member| std::mem::take(&mut member.posted)).unwrap_or_default()
    }

    /// Returns the last few programs that the guest tried to start and that were not found, oldest
    /// first, to explain a failure.
    pub fn missing_programs(&self) -> &[String] {
        &self.missing[self.missing.len().saturating_sub(RECENT_MISSING)..]
    }

    /// Returns the programs that the guest tried to start and that were not found, oldest first. Only
    /// the latest 256 are remembered.
    pub fn all_missing_programs(&self) -> &[String] {
        &self.missing
    }

    /// Records that the guest tried to start a program that could not be found.
    pub fn note_missing(&mut self, name: &[u8]) {
        // No file has a longer path, and the guest chooses the length.
        let name = String::from_utf8_lossy(&name[..name.len().min(4096)]).into_owned();
        self.missing.retain(|other| *other != name);
        self.missing.push(name);
        self.missing.drain(..self.missing.len().saturating_sub(MAX_MISSING));
    }

    /// Records how a process ended, and sends `SIGCHLD` to its parent. Returns the parent unless it
    /// ignores that signal.
    pub(crate) fn end(&mut self, id: ProcessId, ending: Ending) -> Option<ProcessId> {
        let member = self.members.get_mut(&id)?;
        member.ending = Some(ending);
        let parent = member.parent;
        // `init` adopts orphans, and at once waits for each of its children that has ended.
        if member.has_forked {
            self.members.retain(|_, child| child.parent != id || child.ending.is_none());
            for orphan in self.members.values_mut().filter(|member| member.parent == id) {
                orphan.parent = ProcessId::INIT;
            }
        }
        if parent == ProcessId::INIT {
            self.members.remove(&id);
        }
        let origin = SignalSource { sender: id, ending: Some(ending) };
        self.post(parent, CHILD_ENDED, origin).then_some(parent)
    }
}
