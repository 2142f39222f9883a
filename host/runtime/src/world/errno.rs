//! How a WASI call fails.

use crate::Error;

/// The error codes of WASI preview 1 that this world gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Errno {
    Access = 2,
    BadDescriptor = 8,
    Exists = 20,
    BadAddress = 21,
    BadEncoding = 25,
    Invalid = 28,
    Io = 29,
    IsDirectory = 31,
    Loop = 32,
    TooManyOpen = 33,
    NameTooLong = 37,
    NotFound = 44,
    NotDirectory = 54,
    NotEmpty = 55,
    NotSocket = 57,
    NotSupported = 58,
    NotPermitted = 63,
    BrokenPipe = 64,
    NotSeekable = 70,
    NotCapable = 76,
}

/// An error code for the guest, or the end of it.
#[derive(Debug)]
pub(crate) enum Fault {
    Errno(Errno),
    Halt(Error),
}

impl From<Errno> for Fault {
    fn from(errno: Errno) -> Self {
        Fault::Errno(errno)
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Fault::Halt(error)
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        Fault::Errno(match error.kind() {
            std::io::ErrorKind::NotFound => Errno::NotFound,
            std::io::ErrorKind::PermissionDenied => Errno::Access,
            std::io::ErrorKind::BrokenPipe => Errno::BrokenPipe,
            _ => Errno::Io,
        })
    }
}

/// A halt and not an error code, so that the host's spare memory never changes what a guest sees.
impl From<std::collections::TryReserveError> for Fault {
    fn from(_: std::collections::TryReserveError) -> Self {
        Error::limit("the system has no memory for this call (see `ulimit -v`)".to_owned()).into()
    }
}
