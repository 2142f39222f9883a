//! The guest's table of file descriptors.

use super::fs::Inode;
use super::{Errno, Stream};

const MAX_OPEN: usize = 1024;
/// Bytes of all listings together.
const MAX_LISTED: usize = 128 << 20;

/// The rights of WASI preview 1 that are checked.
pub(super) mod rights {
    pub const READ: u64 = 1 << 1;
    pub const SEEK: u64 = 1 << 2;
    pub const TELL: u64 = 1 << 5;
    pub const WRITE: u64 = 1 << 6;
    pub const ALLOCATE: u64 = 1 << 8;
    pub const CREATE_DIRECTORY: u64 = 1 << 9;
    pub const CREATE_FILE: u64 = 1 << 10;
    pub const LINK_SOURCE: u64 = 1 << 11;
    pub const LINK_TARGET: u64 = 1 << 12;
    pub const OPEN: u64 = 1 << 13;
    pub const READ_DIRECTORY: u64 = 1 << 14;
    pub const READ_LINK: u64 = 1 << 15;
    pub const RENAME_SOURCE: u64 = 1 << 16;
    pub const RENAME_TARGET: u64 = 1 << 17;
    pub const PATH_STAT: u64 = 1 << 18;
    pub const PATH_SET_SIZE: u64 = 1 << 19;
    pub const PATH_SET_TIMES: u64 = 1 << 20;
    pub const STAT: u64 = 1 << 21;
    pub const SET_SIZE: u64 = 1 << 22;
    pub const SET_TIMES: u64 = 1 << 23;
    pub const SYMLINK: u64 = 1 << 24;
    pub const REMOVE_DIRECTORY: u64 = 1 << 25;
    pub const UNLINK: u64 = 1 << 26;
    pub const POLL: u64 = 1 << 27;
    pub const ALL: u64 = (1 << 28) - 1;
    pub const DIRECTORY: u64 = ALL & !(READ | SEEK | TELL | WRITE | ALLOCATE | SET_SIZE);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Target {
    Stdin,
    Output(Stream),
    File(Inode),
    Directory(Inode),
}

/// A name, and the inode and the type that it had.
pub(super) type Listed = (String, Inode, u8);

pub(super) struct Descriptor {
    pub target: Target,
    pub position: u64,
    pub flags: u16,
    pub rights: u64,
    pub inheriting: u64,
    /// Rights that the guest gave up. Guests ask for rights loosely, so only these, and reading and
    /// writing, are enforced.
    pub revoked: u64,
    /// The name under which a folder was given to the guest.
    pub preopen: Option<String>,
    /// A folder's entries when the guest began to list it, so that it can delete as it goes.
    pub listing: Option<Vec<Listed>>,
    listing_size: usize,
}

impl Descriptor {
    pub fn new(target: Target, rights: u64, inheriting: u64) -> Self {
        let (position, flags, revoked) = (0, 0, 0);
        Descriptor {
            target,
            position,
            flags,
            rights,
            inheriting,
            revoked,
            preopen: None,
            listing: None,
            listing_size: 0,
        }
    }

    pub fn inode(&self) -> Option<Inode> {
        match self.target {
            Target::File(inode) | Target::Directory(inode) => Some(inode),
            Target::Stdin | Target::Output(_) => None,
        }
    }
}

pub(super) struct Descriptors(Vec<Option<Descriptor>>);

impl Descriptors {
    pub fn new(preopens: Vec<(String, Inode)>) -> Self {
        let stream =
            |target, right| Descriptor::new(target, right | rights::STAT | rights::POLL, 0);
        let streams = [
            stream(Target::Stdin, rights::READ),
            stream(Target::Output(Stream::Stdout), rights::WRITE),
            stream(Target::Output(Stream::Stderr), rights::WRITE),
        ];
        let folders = preopens.into_iter().map(|(name, inode)| Descriptor {
            preopen: Some(name),
            ..Descriptor::new(Target::Directory(inode), rights::DIRECTORY, rights::ALL)
        });
        Descriptors(streams.into_iter().chain(folders).map(Some).collect())
    }

    /// A descriptor that has not given up any of the `needed` rights.
    pub fn get(&mut self, fd: u64, needed: u64) -> Result<&mut Descriptor, Errno> {
        let descriptor = self.slot(fd)?.as_mut().ok_or(Errno::BadDescriptor)?;
        if descriptor.revoked & needed == 0 { Ok(descriptor) } else { Err(Errno::NotCapable) }
    }

    pub fn directory(&mut self, fd: u64, needed: u64) -> Result<Inode, Errno> {
        match self.get(fd, needed)?.target {
            Target::Directory(inode) => Ok(inode),
            _ => Err(Errno::NotDirectory),
        }
    }

    /// Each descriptor has its own copy of a listing, so past a limit the guest must close some.
    pub fn set_listing(&mut self, fd: u64, listing: Vec<Listed>) -> Result<(), Errno> {
        let size: usize = listing.iter().map(|(name, ..)| size_of::<Listed>() + name.len()).sum();
        let all: usize = self.0.iter().flatten().map(|open| open.listing_size).sum();
        let descriptor = self.get(fd, 0)?;
        if all - descriptor.listing_size > MAX_LISTED {
            return Err(Errno::TooManyOpen);
        }
        (descriptor.listing, descriptor.listing_size) = (Some(listing), size);
        Ok(())
    }

    /// The lowest free number, as POSIX has it.
    pub fn vacancy(&mut self) -> Result<u64, Errno> {
        let free = self.0.iter().position(Option::is_none).unwrap_or(self.0.len());
        if free >= MAX_OPEN {
            return Err(Errno::TooManyOpen);
        }
        self.0.resize_with(self.0.len().max(free + 1), || None);
        Ok(free as u64)
    }

    pub fn slot(&mut self, fd: u64) -> Result<&mut Option<Descriptor>, Errno> {
        self.0.get_mut(fd as usize).ok_or(Errno::BadDescriptor)
    }
}
