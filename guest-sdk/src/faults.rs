//! Makes the disk and the network fail, in the ways that they can on Linux.
//!
//! ```
//! use moles::faults::{self, Fault};
//!
//! faults::files("*.json").write(1, Fault::NoSpace);
//! let error = std::fs::write("orders.json", "[]").unwrap_err();
//! assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
//! ```
//!
//! Calls are counted from 1, from the moment that a fault is asked for. The test fails if one
//! never happens, or if Linux could not fail that call in that way.

use std::fmt::Display;
use std::time::Duration;

use moles_abi::fault;

use crate::host::{self, Word};

/// The way in which an injected fault makes a system call on a simulated file or connection fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// Injects the error `EIO`, which any system call on a file can give.
    Io,
    /// Injects the error `ENOSPC`, which a write, a sync, a rename, or an open that creates the file
    /// can give.
    NoSpace,
    /// Injects the error `EACCES`, which opening a file can give.
    Denied,
    /// Injects the error `EMFILE`, which opening a file can give.
    TooManyOpen,
    /// A read or a write transfers at most this many bytes. A blocking socket's write cannot be
    /// short.
    Short(usize),
    /// Injects the error `ECONNREFUSED`, which an attempt to connect can give.
    Refused,
    /// Makes an attempt to connect in the simulated network take this long.
    Slow(Duration),
    /// Injects the error `ECONNRESET`, which a connection's read or write can give. It ends the
    /// connection at both ends.
    Reset,
}

/// A set of files whose calls can be made to fail. [`files`] returns it.
#[derive(Clone, Debug)]
#[must_use = "this only names the files: say which call fails"]
pub struct Files(Target);

/// One end of a set of TCP connections whose calls can be made to fail. [`outgoing`] and
/// [`incoming`] return it.
#[derive(Clone, Debug)]
#[must_use = "this only names the connections: say which call fails"]
pub struct Connections(Target);

/// Selects the simulated files and folders whose name matches the glob `name`, in any folder, so that
/// system calls on them can be made to fail.
pub fn files(name: &str) -> Files {
    Files(Target::new(fault::FILES, name))
}

/// Selects the clients' ends of the simulated connections to `server`, so that system calls on them
/// can be made to fail. `server` is a `host:port`, or `"*"` for any.
pub fn outgoing(server: impl Display) -> Connections {
    Connections(Target::new(fault::OUTGOING, server))
}

/// Selects the server's ends of the simulated connections to the address `server`, or with `"*"` to
/// any address, so that system calls on them can be made to fail.
pub fn incoming(server: impl Display) -> Connections {
    Connections(Target::new(fault::INCOMING, server))
}

/// Limits the disk's free space to `bytes`. The write that fills the disk is short, and the next
/// write fails. Shortening or removing a file frees space again.
pub fn limit_disk(bytes: u64) {
    // SAFETY: the import accepts any number.
    host::without_moles(|| unsafe { host::limit_disk(bytes) });
}

/// Ends all injected file and network faults, and the limit on the simulated disk's space. The test
/// fails here if a fault that it asked for has not happened.
pub fn stop() {
    // SAFETY: the import takes no arguments.
    host::without_moles(|| unsafe { host::stop_faults() });
}

macro_rules! calls {
    ($($(#[$doc:meta])* $name:ident = $call:ident;)*) => {$(
        $(#[$doc])*
        pub fn $name(&self, nth: usize, fault: Fault) -> &Self {
            self.0.script(fault::$call, nth, fault);
            self
        }
    )*};
}

impl Files {
    calls! {
        /// Makes the nth open of the files selected by `faults::files` fail, counting from 1.
        open = OPEN;
        /// Makes the nth read of the files selected by `faults::files` fail, counting from 1.
        read = READ;
        /// Makes the nth write to the files selected by `faults::files` fail, counting from 1.
        write = WRITE;
        /// Makes the nth `fsync` or `fdatasync` of the files selected by `faults::files` fail,
        /// counting from 1.
        sync = SYNC;
        /// Makes the nth rename from or to a name selected by `faults::files` fail, counting from 1.
        rename = RENAME;
    }

    /// Lets the explorer fail any system call on the files selected by `faults::files`, up to
    /// `at_most` calls in one run. In an ordinary test no call fails.
    pub fn choose(&self, at_most: usize) -> &Self {
        self.0.choose(at_most);
        self
    }
}

impl Connections {
    calls! {
        /// Injects a fault into the nth attempt to connect, counting from 1, among the connections
        /// selected by `faults::outgoing` or `faults::incoming`.
        connect = CONNECT;
        /// Injects a fault into the nth read that does not have to wait, on the connections selected
        /// by `faults::outgoing` or `faults::incoming`.
        read = READ;
        /// Injects a fault into the nth write that does not have to wait, on the connections selected
        /// by `faults::outgoing` or `faults::incoming`.
        write = WRITE;
    }

    /// Makes bytes take `delay` to arrive, in each direction, on the connections selected by
    /// `faults::outgoing` or `faults::incoming`.
    pub fn latency(&self, delay: Duration) -> &Self {
        // SAFETY: the host reads a string.
        self.0.with(|kind, name, length| unsafe {
            host::set_latency(kind, name, length, nanos(delay));
        });
        self
    }

    /// Lets the explorer fail any system call on the connections selected by `faults::outgoing` or
    /// `faults::incoming`, up to `at_most` calls in one run. In an ordinary test no call fails.
    pub fn choose(&self, at_most: usize) -> &Self {
        self.0.choose(at_most);
        self
    }
}

#[derive(Clone, Debug)]
struct Target {
    kind: u32,
    name: String,
}

impl Target {
    fn new(kind: u32, name: impl Display) -> Self {
        host::without_moles(|| Target { kind, name: name.to_string() })
    }

    fn with(&self, call: impl FnOnce(Word, Word, Word)) {
        host::without_moles(|| {
            call(self.kind as Word, self.name.as_ptr() as Word, self.name.len())
        });
    }

    fn script(&self, call: u32, nth: usize, fault: Fault) {
        self.with(|kind, name, length| {
            let (how, amount) = match fault {
                Fault::Io => (fault::IO, 0),
                Fault::NoSpace => (fault::NO_SPACE, 0),
                Fault::Denied => (fault::DENIED, 0),
                Fault::TooManyOpen => (fault::TOO_MANY_OPEN, 0),
                Fault::Short(most) => (fault::SHORT, most as u64),
                Fault::Refused => (fault::REFUSED, 0),
                Fault::Slow(delay) => (fault::SLOW, nanos(delay)),
                Fault::Reset => (fault::RESET, 0),
            };
            // SAFETY: the host reads a string.
            unsafe {
                host::script_fault(kind, name, length, call as Word, nth, how as Word, amount)
            }
        });
    }

    fn choose(&self, most: usize) {
        // SAFETY: the host reads a string.
        self.with(|kind, name, length| unsafe { host::choose_faults(kind, name, length, most) });
    }
}

fn nanos(delay: Duration) -> u64 {
    delay.as_nanos().try_into().unwrap_or(u64::MAX)
}
