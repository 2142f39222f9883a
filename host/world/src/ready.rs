//! The conditions that `poll` and `epoll` report of a descriptor.

use std::ops::{BitAnd, BitOr};

/// A set of readiness conditions of a descriptor, with the bits that Linux's `poll` and `epoll`
/// share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ready(pub u32);

impl Ready {
    /// The empty set: the descriptor is ready for nothing.
    pub const NONE: Ready = Ready(0);
    /// A read would not block: `POLLIN` and `POLLRDNORM`.
    pub const READ: Ready = Ready(0x41);
    /// A write would not block: `POLLOUT` and `POLLWRNORM`.
    pub const WRITE: Ready = Ready(0x104);
    /// `POLLERR`: the descriptor has an error to report.
    pub const ERROR: Ready = Ready(0x8);
    /// `POLLHUP`: both directions of a connection have ended, or a pipe has lost its last writer.
    pub const HANG_UP: Ready = Ready(0x10);
    /// `POLLRDHUP`: no more bytes will arrive on the socket.
    pub const READ_HANG_UP: Ready = Ready(0x2000);
    pub(crate) const ALL: Ready = Ready(u32::MAX);

    /// The conditions of this set that are reported to a caller who has asked for `wanted`. Errors
    /// and hang-ups are always reported.
    #[must_use]
    pub fn reported_for(self, wanted: Ready) -> Ready {
        self & (wanted | Ready::ERROR | Ready::HANG_UP)
    }

    /// Whether the set has no condition in it.
    pub fn is_empty(self) -> bool {
        self == Ready::NONE
    }

    pub(crate) fn when(self, holds: bool) -> Ready {
        if holds { self } else { Ready::NONE }
    }
}

impl BitOr for Ready {
    type Output = Ready;

    fn bitor(self, other: Ready) -> Ready {
        Ready(self.0 | other.0)
    }
}

impl BitAnd for Ready {
    type Output = Ready;

    fn bitand(self, other: Ready) -> Ready {
        Ready(self.0 & other.0)
    }
}
