//! The state that a process does not share: its descriptors, its current folder and its umask.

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

/// The WebAssembly module that a process runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Executable {
    /// The absolute path, in the guest's file system, of the WebAssembly module that a process runs.
    pub path: Vec<u8>,
    /// The bytes of the WebAssembly module that a process runs, or the host file that has them.
    pub code: Code,
}

/// Where the bytes of a program's WebAssembly module come from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Code {
    /// A program's WebAssembly module is the host file at this path.
    Host(PathBuf),
    /// A program's WebAssembly module is a file that the guest has written, which has these bytes.
    Bytes(Arc<Vec<u8>>),
}

/// The arguments and environment variables that a program is started with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CommandLine {
    /// The arguments, of which the first is the program's name.
    pub args: Vec<Vec<u8>>,
    /// The environment variables, each as `NAME=value`.
    pub variables: Vec<Vec<u8>>,
}

/// The state of one process: its descriptors, current folder and umask. The default has nothing
/// open.
#[derive(Clone, Default)]
pub struct Process {
    pub(crate) id: ProcessId,
    pub(crate) descriptors: BTreeMap<Fd, Descriptor>,
    /// The current folder. None until it is first needed, since finding it reads the host's
    /// folders.
    pub(crate) current_dir: Option<Inode>,
    /// The permission bits that are cleared from the mode of each new file.
    pub umask: u32,
    /// The module that the process runs, which `/proc/self/exe` leads to. None if it is not known.
    pub executable: Option<Executable>,
    /// The arguments and environment variables that a child process was started with. None for the
    /// test's first process, which gets them from the settings of its Wasm instance.
    pub command_line: Option<Arc<CommandLine>>,
}

/// Makes a process that has only its ID. It is what remains after `exec` has moved the state to the
/// new program.
impl From<ProcessId> for Process {
    fn from(id: ProcessId) -> Self {
        Process { id, ..Process::default() }
    }
}

impl Process {
    /// Makes the first process of a test's simulated machine, with the three standard streams open.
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

    /// Returns the process's ID.
    pub fn id(&self) -> ProcessId {
        self.id
    }

    pub(crate) fn get(&mut self, fd: Fd) -> Result<&mut Descriptor, Errno> {
        self.descriptors.get_mut(&fd).ok_or(Errno::BadDescriptor)
    }

    /// Returns the lowest descriptor number from `least` on that is not open, or fails with
    /// `EMFILE`.
    pub(crate) fn lowest_free(&self, least: Fd) -> Result<Fd, Errno> {
        let taken = self.descriptors.range(least..).map(|(fd, _)| fd.0);
        let run = taken.zip(least.0..=u32::MAX).take_while(|(fd, next)| fd == next).count();
        let free = Fd(least.0.saturating_add(run as u32));
        if free < Fd::LIMIT { Ok(free) } else { Err(Errno::TooManyOpen) }
    }
}
