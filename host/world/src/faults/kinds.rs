//! The kinds of fault, what they can be aimed at, and which calls Linux lets fail in which ways.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use wildmatch::WildMatch;

use crate::error::Errno;
use crate::net::{Names, host_and_port};

/// The greatest length of a glob. Every operation on a file tries every glob, so their length bounds
/// the time of one system call. It is twice the longest name that a file can have.
const MAX_GLOB: usize = 510;

/// The files or the TCP connections that a fault is aimed at.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    /// The files and folders that were opened under a name that matches this glob.
    Files(String),
    /// The client's end of each connection to this `host:port`, or with `*` to any server.
    Outgoing(String),
    /// The server's end of each connection to this `host:port`, or with `*` to any server.
    Incoming(String),
}

/// An operation on a file or a connection that a fault can hit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "the names are those of the system calls")]
pub enum Operation {
    Open,
    Read,
    Write,
    Sync,
    Rename,
    Connect,
}

/// A failure that is injected into one call, in place of the call's ordinary result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The call fails with this error. On a connection, the error also ends the connection.
    Error(Errno),
    /// The call reads or writes at most this many bytes.
    Short(usize),
    /// The connection is established this many nanoseconds late.
    Slow(u64),
}

/// A [`Target`] that has been validated, with the filter that matches calls against it.
pub(crate) struct Pattern {
    pub target: Target,
    filter: Filter,
}

enum Filter {
    Name(WildMatch),
    Server(String, u16),
    AnyServer,
}

/// The file or the connection that a call acts on, with the facts that decide which faults the call
/// can have.
#[derive(Clone, Copy)]
pub(crate) enum Site<'a> {
    File {
        /// The names that the call acts on, without their folders. A rename has two, and other
        /// calls have one.
        names: &'a [&'a [u8]],
        /// Whether the call may need space on the disk, and so can fail with `ENOSPC`.
        allocates: bool,
    },
    Connection {
        /// The server's address as this end of the connection knows it, and the address that a
        /// route translates it to.
        server: [SocketAddr; 2],
        is_incoming: bool,
        /// Whether the socket is blocking. A write to a blocking socket is never short.
        blocks: bool,
    },
}

const IO: Fault = Fault::Error(Errno::Io);
const NO_SPACE: Fault = Fault::Error(Errno::NoSpace);
const DENIED: Fault = Fault::Error(Errno::Access);
const TOO_MANY_OPEN: Fault = Fault::Error(Errno::TooManyOpen);
const REFUSED: Fault = Fault::Error(Errno::ConnectionRefused);
const RESET: Fault = Fault::Error(Errno::ConnectionReset);
const SHORT: Fault = Fault::Short(1);
/// The delay of a slow connection that the explorer chooses: 120 s. That is longer than most
/// time-outs, and shorter than the 127 s after which Linux gives up.
const SLOW: Fault = Fault::Slow(120_000_000_000);

impl Pattern {
    pub fn new(target: Target) -> Result<Self, String> {
        let filter = match &target {
            Target::Files(name) if name.is_empty() || name.contains('/') => {
                return Err(format!(
                    "`{name}` is not a file's name without its folder, such as `*.json`"
                ));
            }
            Target::Files(glob) if glob.len() > MAX_GLOB => {
                return Err(format!(
                    "a pattern for a file's name may have at most {MAX_GLOB} bytes"
                ));
            }
            Target::Files(glob) => Filter::Name(WildMatch::new(glob)),
            Target::Outgoing(server) | Target::Incoming(server) if server != "*" => {
                host_and_port(server).map(|(host, port)| Filter::Server(host.to_owned(), port))?
            }
            _ => Filter::AnyServer,
        };
        Ok(Pattern { target, filter })
    }

    pub fn matches(&self, site: Site<'_>, known: &Names) -> bool {
        let wants_incoming = matches!(self.target, Target::Incoming(_));
        match (&self.filter, site) {
            (Filter::Name(glob), Site::File { names, .. }) => {
                names.iter().any(|name| glob.matches(&String::from_utf8_lossy(name)))
            }
            (_, Site::Connection { is_incoming, .. }) if is_incoming != wants_incoming => false,
            (Filter::AnyServer, Site::Connection { .. }) => true,
            (Filter::Server(host, port), Site::Connection { server, .. }) => {
                server.iter().any(|&address| known.means((host, *port), address))
            }
            _ => false,
        }
    }

    /// Returns the faults that Linux can give an operation on this target. `Short` and `Slow` have
    /// the sizes that the explorer uses.
    pub fn possible(&self, operation: Operation) -> &'static [Fault] {
        match (&self.target, operation) {
            (Target::Files(_), Operation::Open) => &[IO, NO_SPACE, DENIED, TOO_MANY_OPEN],
            (Target::Files(_), Operation::Read) => &[IO, SHORT],
            (Target::Files(_), Operation::Write) => &[IO, NO_SPACE, SHORT],
            (Target::Files(_), Operation::Sync | Operation::Rename) => &[IO, NO_SPACE],
            (Target::Outgoing(_), Operation::Connect) => &[REFUSED, SLOW],
            (_, Operation::Read | Operation::Write) => &[RESET, SHORT],
            _ => &[],
        }
    }
}

impl Fault {
    /// Returns the name of this fault's variant in the SDK's `Fault`, by which saved cases and
    /// messages know it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            NO_SPACE => "NoSpace",
            DENIED => "Denied",
            TOO_MANY_OPEN => "TooManyOpen",
            REFUSED => "Refused",
            RESET => "Reset",
            IO => "Io",
            Fault::Error(_) => "Error",
            Fault::Short(_) => "Short",
            Fault::Slow(_) => "Slow",
        }
    }

    /// Returns the reason why a call that would move `length` bytes cannot have this fault, or None
    /// if it can.
    pub(crate) fn obstacle(
        self,
        operation: Operation,
        site: Site<'_>,
        length: usize,
    ) -> Option<&'static str> {
        match (self, operation, site) {
            (NO_SPACE, _, Site::File { allocates: false, .. }) => Some("it needed no room"),
            (Fault::Short(_), Operation::Write, Site::Connection { blocks: true, .. }) => {
                Some("a write to a blocking socket waits until all is sent")
            }
            (Fault::Short(most), ..) if length <= most => Some("it had no more bytes to move"),
            _ => None,
        }
    }

    /// Applies a fault, if there is one, to a call that would move `length` bytes. Returns how many
    /// bytes the call moves, or the call's error.
    pub(crate) fn apply(fault: Option<Self>, length: usize) -> Result<usize, Errno> {
        match fault {
            Some(Fault::Error(errno)) => Err(errno),
            Some(Fault::Short(most)) => Ok(most.min(length)),
            Some(Fault::Slow(_)) | None => Ok(length),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Fault::Error(_) => f.write_str(self.name()),
            Fault::Short(most) => write!(f, "Short({most})"),
            Fault::Slow(nanos) => write!(f, "Slow({:?})", Duration::from_nanos(nanos)),
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Target::Files(glob) => write!(f, "files({glob})"),
            Target::Outgoing(server) => write!(f, "outgoing({server})"),
            Target::Incoming(server) => write!(f, "incoming({server})"),
        }
    }
}
