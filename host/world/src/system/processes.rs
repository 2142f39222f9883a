//! Starting processes, ending them and waiting for them, and their groups and sessions.

use std::ops::RangeInclusive;

use super::view::System;
use crate::error::{Errno, SystemError, SystemResult};
use crate::family::{Ending, Member};
use crate::ids::{Fd, ProcessId};
use crate::process::Process;

/// The processes that a call such as `kill` or `waitpid` is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum ProcessSet {
    One(ProcessId),
    Group(ProcessId),
    Any,
}

/// A process's parent, process group and session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are POSIX's")]
pub struct Relations {
    pub parent: ProcessId,
    pub group: ProcessId,
    pub session: ProcessId,
}

impl ProcessSet {
    /// Returns the range of process IDs that can be in this set, so that a `kill` or `waitpid` for
    /// one process searches no others.
    fn ids(self) -> RangeInclusive<ProcessId> {
        match self {
            ProcessSet::One(id) => id..=id,
            ProcessSet::Group(_) | ProcessSet::Any => ProcessId(0)..=ProcessId(u32::MAX),
        }
    }

    fn includes(self, id: ProcessId, member: &Member) -> bool {
        match self {
            ProcessSet::One(one) => one == id,
            ProcessSet::Group(group) => group == member.group,
            ProcessSet::Any => true,
        }
    }
}

impl System<'_> {
    /// Makes a child of this process, with copies of its descriptors and the same current folder.
    /// `id` must not be in use. The caller must end the child with [`System::exit`] or
    /// [`System::abandon`].
    pub fn fork(&mut self, id: ProcessId) -> SystemResult<Process> {
        let Relations { group, session, .. } = self.relations(self.process.id)?;
        let child = Process { id, ..self.process.clone() };
        for descriptor in child.descriptors.values() {
            self.world.descriptions.retain(descriptor.description);
        }
        child.current_dir.into_iter().for_each(|folder| self.world.files.retain(folder));
        let members = &mut self.world.family.members;
        members.entry(self.process.id).and_modify(|parent| parent.has_forked = true);
        members.insert(id, Member::new(self.process.id, group, session));
        Ok(child)
    }

    /// Closes each descriptor that has `FD_CLOEXEC`, before the process runs a new program.
    pub fn close_for_exec(&mut self) {
        let marked = self.process.descriptors.iter().filter(|(_, open)| open.close_on_exec);
        self.close_all(marked.map(|(&fd, _)| fd).collect());
    }

    /// Ends this process, and closes its descriptors. Returns the parent if it must now handle a
    /// `SIGCHLD`.
    pub fn exit(&mut self, ending: Ending) -> Option<ProcessId> {
        self.release_resources();
        self.world.family.end(self.process.id, ending)
    }

    /// Removes a forked process whose program could not be started. It leaves no zombie and sends
    /// no signal.
    pub fn abandon(&mut self) {
        self.release_resources();
        self.world.family.members.remove(&self.process.id);
    }

    fn release_resources(&mut self) {
        self.close_all(self.process.descriptors.keys().copied().collect());
        self.process.current_dir.take().into_iter().for_each(|old| self.world.files.release(old));
        self.world.activity += 1;
    }

    fn close_all(&mut self, descriptors: Vec<Fd>) {
        for fd in descriptors {
            // Closing cannot fail, since each of these descriptors is open.
            let _ = self.close(fd);
        }
    }

    /// Finds a child process in a given set that has ended, as `waitpid` does, and removes its zombie
    /// unless asked to keep it. Fails with `WouldBlock` if all the children in the set still run.
    pub fn wait_for(
        &mut self,
        processes: ProcessSet,
        kept: bool,
    ) -> SystemResult<(ProcessId, Ending)> {
        let (members, own) = (&mut self.world.family.members, self.process.id);
        let mut children = (members.range(processes.ids()))
            .filter(|&(&id, member)| member.parent == own && processes.includes(id, member))
            .peekable();
        children.peek().ok_or(Errno::NoChild)?;
        let ended = children.find_map(|(&id, member)| Some((id, member.ending?)));
        let (id, ending) = ended.ok_or(SystemError::WouldBlock)?;
        if !kept {
            members.remove(&id);
        }
        Ok((id, ending))
    }

    /// Interprets the `pid` argument of `kill` or `waitpid`, in which 0 and negative numbers mean
    /// groups and -1 means any process.
    pub fn process_set(&self, number: i32) -> Result<ProcessSet, Errno> {
        Ok(match number {
            -1 => ProcessSet::Any,
            0 => ProcessSet::Group(self.relations(self.process.id)?.group),
            1.. => ProcessSet::One(ProcessId(number as u32)),
            _ => ProcessSet::Group(ProcessId(number.unsigned_abs())),
        })
    }

    /// Returns the processes that a signal to `processes` reaches. A signal to all processes leaves out
    /// its sender.
    pub fn recipients(&self, processes: ProcessSet) -> Result<Vec<ProcessId>, Errno> {
        let is_spared = |id| processes == ProcessSet::Any && id == self.process.id;
        let members = self.world.family.members.range(processes.ids());
        let found =
            members.filter(|&(&id, member)| processes.includes(id, member) && !is_spared(id));
        let found: Vec<_> = found.map(|(&id, _)| id).collect();
        if found.is_empty() { Err(Errno::NoProcess) } else { Ok(found) }
    }

    /// Returns the parent, the group and the session of a process.
    pub fn relations(&self, id: ProcessId) -> Result<Relations, Errno> {
        let member = self.world.family.members.get(&id).ok_or(Errno::NoProcess)?;
        Ok(Relations { parent: member.parent, group: member.group, session: member.session })
    }

    /// Does `setpgid`: moves this process to a group of its session, or makes it the leader of a
    /// new group. `id` must be this process's own.
    pub fn set_group(&mut self, id: ProcessId, group: ProcessId) -> Result<(), Errno> {
        let (own, Relations { parent, session, .. }) = (self.process.id, self.relations(id)?);
        let members = &mut self.world.family.members;
        let exists = members.values().any(|other| (other.group, other.session) == (group, session));
        match () {
            // A child has always called `exec` by the time that its parent learns its ID.
            () if id != own && parent == own => return Err(Errno::Access),
            () if id != own => return Err(Errno::NoProcess),
            () if group != id && (id == session || !exists) => return Err(Errno::NotPermitted),
            () => members.entry(id).and_modify(|member| member.group = group),
        };
        Ok(())
    }

    /// Makes this process the leader of a new session and of a new group.
    pub fn new_session(&mut self) -> Result<(), Errno> {
        let (members, id) = (&mut self.world.family.members, self.process.id);
        if members.values().any(|member| member.group == id) {
            return Err(Errno::NotPermitted);
        }
        members.entry(id).and_modify(|member| (member.group, member.session) = (id, id));
        Ok(())
    }
}
