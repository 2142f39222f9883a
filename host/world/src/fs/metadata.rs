//! What `stat` reports about a file, a folder or any other node of the file system.

/// The number that identifies a file, folder, symlink or device in the simulated file system.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Inode(pub u64);

/// The owner's permission bits of a mode. Only these are checked, since the guest's user owns every file.
pub(crate) mod permission {
    pub const READ: u32 = 0o400;
    pub const WRITE: u32 = 0o200;
    /// Permission to look names up in a folder, or to execute a file.
    pub const SEARCH: u32 = 0o100;
}

/// The type of a file in the simulated file system, as the upper bits of `st_mode` give it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum FileType {
    File,
    Directory,
    Symlink,
    Device(Device),
    Pipe,
    Socket,
    /// The file type of a stream that has no inode, such as standard input, and of a device, pipe or
    /// socket in a host folder.
    #[default]
    Other,
}

/// One of the simulated character devices in `/dev`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are those in /dev")]
pub enum Device {
    Null,
    Zero,
    Full,
    Random,
    Urandom,
    /// `/dev/stdin`, `/dev/stdout` or `/dev/stderr`, with its descriptor number (0, 1 or 2). Opening
    /// the device duplicates that descriptor.
    Standard(u8),
}

/// The fields of `struct stat` that the simulated file system keeps. Times are nanoseconds
/// since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are POSIX's")]
pub struct Metadata {
    pub inode: Inode,
    pub file_type: FileType,
    /// The permission bits, without the bits of the file's type.
    pub mode: u32,
    pub links: u64,
    pub size: u64,
    pub accessed: i128,
    pub modified: i128,
    pub changed: i128,
    pub created: i128,
}
