//! What WASI keeps for a descriptor besides its description: its rights, and its name as a preopen.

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

#[derive(Default)]
pub struct Rights {
    pub base: u64,
    pub inheriting: u64,
    /// The WASI rights that the guest has given up with `fd_fdstat_set_rights`. Guests ask for rights
    /// carelessly when they open a file, so only these, and the rights to read and write, are
    /// enforced.
    pub revoked: u64,
    /// The descriptor's `fdflags` as the guest set them, which `fd_fdstat_get` reports back.
    pub flags: u16,
    /// For a preopened folder, the name under which the guest was given that folder.
    pub preopen: Option<String>,
}

impl Rights {
    pub fn new(base: u64, inheriting: u64) -> Self {
        Rights { base, inheriting, ..Rights::default() }
    }
}
