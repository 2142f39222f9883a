//! Everything outside the guest: files, descriptors, the network, the clock, entropy and the
//! standard streams.
//!
//! A [`World`] belongs to a test, and a [`Process`] to one program in that test. A [`System`] is
//! the two together, and its methods are the operations that WASI's and Linux's calls are
//! translated into. They take and return plain values, follow Linux where systems differ, and never
//! wait: an operation that cannot go on yet fails with [`SystemError::WouldBlock`].
//!
//! As in POSIX, a *descriptor* is a process's number for an open *description*, which duplicated
//! descriptors share. A *node* is a file, folder, symlink or device, apart from its names. The
//! *host* is the real machine.
//!
//! This crate is internal to molerun: its API changes with molerun's needs.

#![expect(clippy::missing_errors_doc, reason = "an operation fails as its namesake in POSIX does")]

mod access;
mod budget;
mod buffer;
mod clock;
mod closing;
mod console;
mod description;
mod entropy;
mod error;
mod events;
mod family;
mod faults;
mod fs;
mod ids;
mod injecting;
mod locks;
mod net;
mod objects;
mod output;
mod pipe;
mod process;
mod ready;
mod system;
mod transit;
mod waiters;
mod world;

pub use access::Access;
pub use budget::Reservation;
pub use clock::{Clock, ClockId, nanos};
pub use console::Console;
pub use description::{Kind, Status};
pub use entropy::Entropy;
pub use error::{Errno, Limit, SystemError, SystemResult};
pub use family::{Ending, Family, IGNORED_BY_DEFAULT, SignalSource};
pub use faults::{Chooser, Fault, Operation, Target};
pub use fs::{
    BuiltFolders, ChangeKind, Device, DirectoryEntry, FileChange, FileType, HostFolders, Inode,
    IsHidden, MAX_PATH, Metadata, Mount, guest_path,
};
pub use ids::{Fd, ProcessId};
pub use locks::{Lock, LockFamily};
pub use net::{Address, Domain, HOST_NAME, SocketOptions, SocketType};
pub use objects::Interest;
pub use output::{Output, Stream};
pub use process::{Code, CommandLine, Executable, Process};
pub use ready::Ready;
pub use system::{
    At, Base, Follow, OpenOptions, ProcessSet, Program, Received, Relations, Schedule, Seek,
    SetTime, System,
};
pub use waiters::{Registration, Waiters};
pub use world::{Config, World};
