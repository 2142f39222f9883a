//! What the processes of a world know of each other: who started whom, and how each has ended.

use std::collections::BTreeMap;

use crate::ids::ProcessId;

const CHILD_ENDED: u32 = 17;
/// How many of the programs that were not found are remembered, and how many explain a failure.
const MAX_MISSING: usize = 256;
const RECENT_MISSING: usize = 4;

/// A bit for each signal that does nothing by default: `SIGCHLD`, `SIGCONT`, `SIGURG` and `SIGWINCH`.
pub const IGNORED_BY_DEFAULT: u64 = 1 << 16 | 1 << 17 | 1 << 22 | 1 << 27;

/// How a process has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// With this code.
    Exited(u8),
    /// By this signal.
    Killed(u8),
}

impl Ending {
    /// The `si_code` and the `si_status` that tell of it.
    pub fn code_and_status(self) -> (u32, u32) {
        match self {
            Ending::Exited(code) => (1, code.into()),
            Ending::Killed(signal) => (2, signal.into()),
        }
    }
}

/// A signal that another process has sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    /// That process.
    pub sender: ProcessId,
    /// How it has ended, if that is what the signal tells.
    pub ending: Option<Ending>,
}

/// A process that runs, or that has ended and has not been waited for.
#[derive(Clone)]
pub(crate) struct Member {
    pub parent: ProcessId,
    pub group: ProcessId,
    pub session: ProcessId,
    pub ending: Option<Ending>,
    /// A bit for each signal that would do nothing to it.
    pub discarded: u64,
    /// Whether the process has ever started a child. Only then can its end leave orphans.
    pub has_forked: bool,
    posted: BTreeMap<u32, Origin>,
}

/// The processes of a world.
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

    /// Says which signals would do nothing to a process, so that they do not disturb it.
    pub fn set_discarded(&mut self, id: ProcessId, signals: u64) {
        self.members.entry(id).and_modify(|member| member.discarded = signals);
    }

    /// Leaves a signal from 1 to 64 for a process, and says whether that must now look at it.
    pub fn post(&mut self, to: ProcessId, signal: u32, origin: Origin) -> bool {
        let heeds = |member: &&mut Member| {
            member.ending.is_none() && member.discarded >> (signal - 1) & 1 == 0
        };
        let Some(member) = self.members.get_mut(&to).filter(heeds) else { return false };
        member.posted.entry(signal).or_insert(origin);
        true
    }

    /// The signals that have been left for a process since it last asked.
    pub fn take_posted(&mut self, id: ProcessId) -> BTreeMap<u32, Origin> {
        let member = self.members.get_mut(&id);
        member.map(|member| std::mem::take(&mut member.posted)).unwrap_or_default()
    }

    /// The last few programs that could not be found, oldest first, to explain a failure.
    pub fn missing_programs(&self) -> &[String] {
        &self.missing[self.missing.len().saturating_sub(RECENT_MISSING)..]
    }

    /// Every program that could not be found, oldest first.
    pub fn all_missing_programs(&self) -> &[String] {
        &self.missing
    }

    /// Notes that a program could not be found.
    pub fn note_missing(&mut self, name: &[u8]) {
        // No file has a longer path, and the guest chooses the length.
        let name = String::from_utf8_lossy(&name[..name.len().min(4096)]).into_owned();
        self.missing.retain(|other| *other != name);
        self.missing.push(name);
        self.missing.drain(..self.missing.len().saturating_sub(MAX_MISSING));
    }

    /// Notes the end of a process, and gives its parent if that has a signal to look at.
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
        let origin = Origin { sender: id, ending: Some(ending) };
        self.post(parent, CHILD_ENDED, origin).then_some(parent)
    }
}
