//! The kinds of fault, what they can be aimed at, and which calls Linux lets fail in which ways.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use wildmatch::WildMatch;

use crate::error::Errno;
use crate::net::{Names, host_and_port};

/// The greatest length of a glob that selects files for fault injection. Every operation on a file
/// tries every glob, so their length bounds the time of one system call. It is twice the longest name
/// that a file can have.
const MAX_GLOB: usize = 510;

/// The files or the TCP connections into which a test injects I/O faults.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    /// Injects faults into the files and folders that were opened under a name that matches this
    /// glob.
    Files(String),
    /// Injects faults at the client's end of each TCP connection to this `host:port`, or with `*` to
    /// any server.
    Outgoing(String),
    /// Injects faults at the server's end of each TCP connection to this `host:port`, or with `*` to
    /// any server.
    Incoming(String),
}

/// An operation on a file or a connection into which a test can inject a failure.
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

/// A failure that is injected into one system call on a file or a connection, in place of its
/// ordinary result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// An injected fault that makes a system call fail with this error. On a connection, the error
    /// also ends the connection.
    Error(Errno),
    /// An injected fault that makes a system call read or write at most this many bytes.
    Short(usize),
    /// An injected fault that makes a TCP connection be established this many nanoseconds late.
    Slow(u64),
}

/// A validated [`Target`] (the files or connections to inject faults into), with the filter that
/// matches system calls against it.
pub(crate) struct Pattern {
    pub target: Target,
    filter: Filter,
}

enum Filter {
    Name(WildMatch),
    Server(String, u16),
    AnyServer,
}

/// The file or the connection that a system call acts on, with the facts that decide which faults can
/// be injected into the call.
#[derive(Clone, Copy)]
pub(crate) enum Site<'a> {
    File {
        /// The file names that a system call acts on, without their folders, for matching against
        /// fault-injection rules. A rename has two, and other calls have one.
        names: &'a [&'a [u8]],
        /// Whether a system call may need space on the disk, so that `ENOSPC` can be injected into
        /// it.
        allocates: bool,
    },
    Connection {
        /// For matching fault-injection rules, a connection's server address in two forms: as this
        /// end knows it, and after any redirection to loopback that the test has set up.
        server: [SocketAddr; 2],
        is_incoming: bool,
        /// Whether the socket is in blocking mode, in which case no short write can be injected into
        /// it.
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
/// The fault that the explorer injects to make a connection slow to establish: a delay of 120 s. That
/// is longer than most time-outs, and shorter than the 127 s after which Linux gives up.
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

    /// Returns the faults that can be injected into `operation` on the files or connections that this
    /// pattern selects, which are those that Linux can really give. `Short` and `Slow` have the sizes
    /// that the explorer uses.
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
    /// Returns the name that this injected fault has in the `Fault` enum of the `moles` crate. Saved
    /// test cases and messages use that name.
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

    /// Returns the reason why this fault cannot be injected into a given system call, such as a short
    /// write on a blocking socket. None if it can.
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

    /// Applies an injected fault, if there is one, to a read or write of `length` bytes. Returns how
    /// many bytes the system call transfers, or its error.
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
