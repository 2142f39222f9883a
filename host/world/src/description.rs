//! Open descriptions. Several descriptors may share one, and with it its position and status.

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

/// What a description is of.
pub(crate) enum Object {
    Stdin,
    Output(Stream),
    File(Inode),
    /// A folder, with the listing that is in progress if the guest has begun one.
    Directory(Inode, Option<Box<Listing>>),
    /// A stream that has these bytes left to read, and discards what is written.
    Scripted(VecDeque<u8>),
    Device(Inode, Device),
    Pipe(PipeEnd),
    Counter(Counter),
    Timer(Timer),
    Epoll(Epoll),
    Socket(Box<Socket>),
}

/// The sort of thing that a descriptor leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A regular file.
    File,
    /// A folder.
    Directory,
    /// Something without a position.
    Stream,
    /// A stream that the host has made up, for a fake.
    Scripted,
}

/// The flags of a description that can be changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Status {
    /// Each write goes to the end.
    pub append: bool,
    /// The caller must not wait after [`SystemError::WouldBlock`](crate::SystemError::WouldBlock).
    pub nonblocking: bool,
}

/// A listing of a folder that is in progress. It is read from the folder in batches.
pub(crate) struct Listing {
    /// The entries that have been read so far. They are kept so that an index into them, which the guest
    /// may seek to, keeps its meaning while the guest deletes files.
    pub entries: Vec<DirectoryEntry>,
    pub cursor: Cursor,
    /// Counts the entries against the limit on all listings.
    pub size: Reservation,
}

pub(crate) struct Description {
    pub object: Object,
    pub access: Access,
    pub status: Status,
    /// In a folder, the index of the next entry.
    pub position: u64,
    /// The `epoll` sets that watch it, each with the descriptor that it was given.
    pub watchers: Vec<(DescriptionId, Fd)>,
    /// Of a file or a folder, the last part of the path that it was opened by.
    pub name: Option<Vec<u8>>,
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
            Object::Scripted(_) => Kind::Scripted,
            _ => Kind::Stream,
        }
    }
}

impl Descriptions {
    /// Adds one that has a single descriptor.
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

    /// The ids that the next two will get.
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

    /// All sockets, oldest first.
    pub fn sockets(&self) -> impl Iterator<Item = (DescriptionId, &Socket)> {
        self.open.iter().filter_map(|(&id, open)| Some((id, open.object.socket()?)))
    }

    /// Counts one more descriptor of it.
    pub fn retain(&mut self, id: DescriptionId) {
        self.open.entry(id).and_modify(|description| description.descriptors += 1);
    }

    /// Counts one fewer, and gives the description up if that was the last.
    pub fn release(&mut self, id: DescriptionId) -> Option<Description> {
        let description = self.open.get_mut(&id)?;
        description.descriptors -= 1;
        if description.descriptors == 0 { self.open.remove(&id) } else { None }
    }
}
