//! The access mode of an open file.

/// Whether an open file may be read, written, both or neither.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Access {
    pub read: bool,
    pub write: bool,
}

impl Access {
    /// Read-only access, as with `O_RDONLY`.
    pub const READ: Access = Access { read: true, write: false };
    /// Write-only access, as with `O_WRONLY`.
    pub const WRITE: Access = Access { read: false, write: true };
    /// Access for reading and writing, as with `O_RDWR`.
    pub const READ_WRITE: Access = Access { read: true, write: true };
}
