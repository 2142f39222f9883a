//! How an operation fails.

/// An error code, with Linux's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is POSIX's code of that meaning")]
pub enum Errno {
    NotPermitted = 1,
    NotFound = 2,
    NoProcess = 3,
    Io = 5,
    NoAddress = 6,
    BadDescriptor = 9,
    NoChild = 10,
    Again = 11,
    Access = 13,
    BadAddress = 14,
    Busy = 16,
    Exists = 17,
    /// A path has left the folder that it had to stay beneath.
    Escapes = 18,
    NoDevice = 19,
    NotDirectory = 20,
    IsDirectory = 21,
    Invalid = 22,
    TooManyOpen = 24,
    NotTerminal = 25,
    NoSpace = 28,
    NotSeekable = 29,
    BrokenPipe = 32,
    Domain = 33,
    Range = 34,
    NameTooLong = 36,
    NoLocks = 37,
    NotImplemented = 38,
    NotEmpty = 39,
    Loop = 40,
    Overflow = 75,
    BadEncoding = 84,
    NotSocket = 88,
    DestinationRequired = 89,
    MessageTooLong = 90,
    WrongProtocol = 91,
    NoProtocolOption = 92,
    ProtocolNotSupported = 93,
    SocketTypeNotSupported = 94,
    NotSupported = 95,
    FamilyNotSupported = 97,
    AddressInUse = 98,
    AddressNotAvailable = 99,
    NetworkUnreachable = 101,
    ConnectionAborted = 103,
    ConnectionReset = 104,
    NoBuffers = 105,
    AlreadyConnected = 106,
    NotConnected = 107,
    ConnectionRefused = 111,
    Already = 114,
    InProgress = 115,
}

/// Why an operation has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemError {
    /// The guest is told, and goes on.
    Errno(Errno),
    /// Nothing has happened. It may succeed once something else has changed the world.
    WouldBlock,
    /// The guest must end.
    Limit(Limit),
}

/// A limit that a guest has gone past, with its size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// On what it prints.
    Output(u64),
    /// On the files that it creates or changes.
    Files(u64),
    /// The limit on the memory that the host holds for the guest's system calls.
    Memory(u64),
    /// Not an error code, so that the host's spare memory never changes what a guest sees.
    HostMemory,
}

/// The result of an operation.
pub type SystemResult<T = ()> = Result<T, SystemError>;

impl From<Errno> for SystemError {
    fn from(errno: Errno) -> Self {
        SystemError::Errno(errno)
    }
}

impl From<Limit> for SystemError {
    fn from(limit: Limit) -> Self {
        SystemError::Limit(limit)
    }
}

impl From<std::io::Error> for SystemError {
    fn from(error: std::io::Error) -> Self {
        SystemError::Errno(match error.kind() {
            std::io::ErrorKind::NotFound => Errno::NotFound,
            std::io::ErrorKind::PermissionDenied => Errno::Access,
            std::io::ErrorKind::BrokenPipe => Errno::BrokenPipe,
            _ => Errno::Io,
        })
    }
}

impl From<std::collections::TryReserveError> for SystemError {
    fn from(_: std::collections::TryReserveError) -> Self {
        SystemError::Limit(Limit::HostMemory)
    }
}
