//! The ways in which an operation on the world can fail.

/// An `errno` code. Each variant's discriminant is the code's number on Linux.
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
    /// A file path led outside the folder that it was relative to, which WASI forbids. WASI calls
    /// this error `ENOTCAPABLE`.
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

/// Why a simulated system call gave no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemError {
    /// The system call fails with this error code, and the guest goes on.
    Errno(Errno),
    /// The system call cannot go on yet, and has changed nothing. It may succeed once another thread
    /// or a timer has changed the simulated machine's state.
    WouldBlock,
    /// The guest has exceeded a limit, so its test must end.
    Limit(Limit),
}

/// A limit that a guest has exceeded, with the limit's size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// The limit on what the guest prints.
    Output(u64),
    /// The limit on the files that the guest creates or changes.
    Files(u64),
    /// The limit on the memory that the host holds for the guest's system calls.
    Memory(u64),
    /// The host could not allocate memory. The guest gets no `ENOMEM` for this, so that what it
    /// sees never depends on the host's spare memory.
    HostMemory,
}

/// The result of a simulated system call, or of a step of one.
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
