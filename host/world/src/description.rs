//! Open file descriptions. Duplicated descriptors share one description, and with it a position and
//! status flags.

use std::collections::{BTreeMap, VecDeque};

use crate::access::Access;
use crate::budget::Reservation;
use crate::error::Errno;
use crate::fs::{Cursor, Device, DirectoryEntry, Inode};
use crate::ids::{DescriptionId, Fd};
use crate::net::{Listener, Socket, State};
use crate::objects::{Counter, Epoll, Timer};
use crate::output::Stream;
use crate::pipe::PipeEnd;

/// What a file descriptor refers to in the simulated Linux: a file, folder, pipe, socket or other
/// kernel object.
pub(crate) enum Object {
    Stdin,
    Output(Stream),
    File(Inode),
    /// A folder, with the listing that is in progress if the guest has begun one.
    Directory(Inode, Option<Box<Listing>>),
    /// The stream behind a fake (a value that molerun has made up) of a file or socket type. It holds
    /// the bytes that are left to read, and discards what is written.
    Fake(VecDeque<u8>, #[expect(dead_code, reason = "it is held until it is dropped")] Reservation),
    Device(Inode, Device),
    Pipe(PipeEnd),
    Counter(Counter),
    Timer(Timer),
    Epoll(Epoll),
    Socket(Box<Socket>),
}

/// A coarse classification of what a descriptor has open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A regular file.
    File,
    /// A folder.
    Directory,
    /// Anything that cannot seek, such as a pipe, a socket, a device or a standard stream.
    Stream,
    /// The stream behind a file or socket value that molerun has made up, whose content the explorer
    /// chooses.
    Fake,
}

/// The status flags of an open file, pipe or socket, which `fcntl` can change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Status {
    /// `O_APPEND`: each write goes to the end of the file.
    pub append: bool,
    /// `O_NONBLOCK`: an operation that would block gives the guest `EAGAIN` instead of waiting.
    pub nonblocking: bool,
}

/// A listing of a folder that is in progress. It is read from the folder in batches.
pub(crate) struct Listing {
    /// The entries of an open folder that have been read so far. They are kept so that an index into
    /// them, which the guest may seek to, keeps its meaning while the guest deletes files.
    pub entries: Vec<DirectoryEntry>,
    pub cursor: Cursor,
    /// Counts the memory of one open folder's listed entries against the limit that all of a test's
    /// open folders share.
    pub size: Reservation,
}

/// An open file, folder, pipe, socket or other object, with the state that its descriptors share.
pub(crate) struct Description {
    pub object: Object,
    pub access: Access,
    pub status: Status,
    /// The offset of the next read or write in a file, or the index of the next entry in a folder.
    pub position: u64,
    /// The `epoll` sets that watch this open file description, each with the descriptor that was
    /// registered.
    pub watchers: Vec<(DescriptionId, Fd)>,
    /// The last component of the path that a file or folder was opened by. A test's rules for
    /// injecting I/O faults are matched against this name.
    pub name: Option<Vec<u8>>,
    /// How many descriptors, in all processes, refer to this open file description.
    descriptors: u32,
}

#[derive(Default)]
pub(crate) struct Descriptions {
    open: BTreeMap<DescriptionId, Description>,
    opened: u64,
}

impl Object {
    pub fn inode(&self) -> Option<Inode> {
        match *self {
            Object::File(inode) | Object::Directory(inode, _) | Object::Device(inode, _) => {
                Some(inode)
            }
            Object::Pipe(end) => end.node,
            _ => None,
        }
    }

    pub fn socket(&self) -> Option<&Socket> {
        match self {
            Object::Socket(socket) => Some(socket),
            _ => None,
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Object::File(_) => Kind::File,
            Object::Directory(..) => Kind::Directory,
            Object::Fake(..) => Kind::Fake,
            _ => Kind::Stream,
        }
    }
}

impl Descriptions {
    /// Adds an open file description, to which one descriptor refers at first, and returns its id.
    pub fn add(&mut self, object: Object, access: Access, status: Status) -> DescriptionId {
        self.opened += 1;
        let id = DescriptionId(self.opened);
        self.open.insert(
            id,
            Description {
                object,
                access,
                status,
                position: 0,
                watchers: Vec::new(),
                name: None,
                descriptors: 1,
            },
        );
        id
    }

    pub fn get(&mut self, id: DescriptionId) -> Result<&mut Description, Errno> {
        self.open.get_mut(&id).ok_or(Errno::BadDescriptor)
    }

    /// Returns the ids that the next two open file descriptions will get, so that the ends of a new
    /// socket pair or pipe can refer to each other.
    pub fn upcoming(&self) -> [DescriptionId; 2] {
        [1, 2].map(|later| DescriptionId(self.opened + later))
    }

    pub fn len(&self) -> usize {
        self.open.len()
    }

    pub fn object(&self, id: DescriptionId) -> Option<&Object> {
        Some(&self.open.get(&id)?.object)
    }

    pub fn object_mut(&mut self, id: DescriptionId) -> Option<&mut Object> {
        Some(&mut self.open.get_mut(&id)?.object)
    }

    pub fn epoll(&mut self, id: DescriptionId) -> Result<&mut Epoll, Errno> {
        match self.object_mut(id) {
            Some(Object::Epoll(set)) => Ok(set),
            _ => Err(Errno::Invalid),
        }
    }

    pub fn socket(&mut self, id: DescriptionId) -> Result<&mut Socket, Errno> {
        match self.object_mut(id) {
            Some(Object::Socket(socket)) => Ok(socket),
            _ => Err(Errno::NotSocket),
        }
    }

    pub fn socket_ref(&self, id: DescriptionId) -> Option<&Socket> {
        self.object(id)?.socket()
    }

    pub fn listener(&mut self, id: DescriptionId) -> Result<&mut Listener, Errno> {
        match &mut self.socket(id)?.state {
            State::Listening(listener) => Ok(listener),
            _ => Err(Errno::Invalid),
        }
    }

    /// Iterates over all open sockets, oldest first.
    pub fn sockets(&self) -> impl Iterator<Item = (DescriptionId, &Socket)> {
        self.open.iter().filter_map(|(&id, open)| Some((id, open.object.socket()?)))
    }

    /// Records that one more descriptor refers to the open file description `id`.
    pub fn retain(&mut self, id: DescriptionId) {
        self.open.entry(id).and_modify(|description| description.descriptors += 1);
    }

    /// Records that a descriptor of the open file description `id` was closed. If it was the last
    /// one, removes and returns the description.
    pub fn release(&mut self, id: DescriptionId) -> Option<Description> {
        let description = self.open.get_mut(&id)?;
        description.descriptors -= 1;
        if description.descriptors == 0 { self.open.remove(&id) } else { None }
    }
}
