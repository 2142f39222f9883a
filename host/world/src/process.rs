//! What one program has to itself: its descriptors, its current folder and its mask of modes.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use crate::access::Access;
use crate::description::{Object, Status};
use crate::error::Errno;
use crate::family::Member;
use crate::fs::Inode;
use crate::ids::{DescriptionId, Fd, ProcessId};
use crate::output::Stream;
use crate::world::World;

#[derive(Clone, Copy)]
pub(crate) struct Descriptor {
    pub description: DescriptionId,
    pub close_on_exec: bool,
}

/// The module that a process runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Executable {
    /// Where the guest finds it.
    pub path: Vec<u8>,
    /// What it holds.
    pub code: Code,
}

/// Where a module's bytes are.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Code {
    /// In this file of the host.
    Host(PathBuf),
    /// In a file that the guest has written.
    Bytes(Arc<Vec<u8>>),
}

/// What a program is started with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CommandLine {
    /// Its name first.
    pub args: Vec<Vec<u8>>,
    /// Each is `NAME=value`.
    pub variables: Vec<Vec<u8>>,
}

/// One program's part of a world. The default has nothing open.
#[derive(Clone, Default)]
pub struct Process {
    pub(crate) id: ProcessId,
    pub(crate) descriptors: BTreeMap<Fd, Descriptor>,
    /// Nothing until it is first needed, since finding it reads the host.
    pub(crate) current_dir: Option<Inode>,
    /// The permissions that new files do not get.
    pub umask: u32,
    /// Its own module, if that is known.
    pub executable: Option<Executable>,
    /// Nothing for the first process, whose own are the host's to give.
    pub command_line: Option<Arc<CommandLine>>,
}

/// What is left of a process when its program has given way to another: it has nothing open.
impl From<ProcessId> for Process {
    fn from(id: ProcessId) -> Self {
        Process { id, ..Process::default() }
    }
}

impl Process {
    /// The first process, which has the world's standard streams open.
    pub fn new(world: &mut World) -> Self {
        let streams = [
            (Object::Stdin, Access::READ),
            (Object::Output(Stream::Stdout), Access::WRITE),
            (Object::Output(Stream::Stderr), Access::WRITE),
        ];
        let open = |((object, access), number)| {
            let description = world.descriptions.add(object, access, Status::default());
            (Fd(number), Descriptor { description, close_on_exec: false })
        };
        let descriptors = streams.into_iter().zip(0..).map(open).collect();
        let id = ProcessId::FIRST;
        world.family.members.insert(id, Member::new(ProcessId::INIT, id, id));
        Process { id, descriptors, umask: 0o022, ..Process::default() }
    }

    /// Its number.
    pub fn id(&self) -> ProcessId {
        self.id
    }

    pub(crate) fn get(&mut self, fd: Fd) -> Result<&mut Descriptor, Errno> {
        self.descriptors.get_mut(&fd).ok_or(Errno::BadDescriptor)
    }

    /// The lowest free number from `least` on, as POSIX has it.
    pub(crate) fn vacancy(&self, least: Fd) -> Result<Fd, Errno> {
        let taken = self.descriptors.range(least..).map(|(fd, _)| fd.0);
        let run = taken.zip(least.0..=u32::MAX).take_while(|(fd, next)| fd == next).count();
        let free = Fd(least.0.saturating_add(run as u32));
        if free < Fd::LIMIT { Ok(free) } else { Err(Errno::TooManyOpen) }
    }
}
