//! The trait that WASI's and Linux's functions share, so that one driver can run, record and replay
//! both.

use molerun_rewriter::Signature;
use molerun_world::System;

use super::exchange::{Exchange, Transfer};
use crate::error::Error;
use crate::machine::{Components, Memory};
use crate::settings::Settings;

/// Everything that the handler of a system call may use: the world, the calling process and the
/// settings.
pub(crate) struct Context<'a> {
    pub system: System<'a>,
    pub settings: &'a Settings,
    /// The real time at which the test times out. None if it has no time limit.
    pub deadline: Option<std::time::Instant>,
    /// The time of the call's first attempt on the world's monotonic clock, from which the call's
    /// own time-out counts.
    pub started: u64,
    /// The calling process's components, in which WASI keeps its rights of descriptors.
    pub components: &'a mut Components,
}

/// Whether an attempt to answer a system call has finished the call.
pub(crate) enum Progress {
    Done,
    /// The call must wait. The driver tries it again with the same exchange when the world has
    /// changed, or at the latest at `until` on the monotonic clock.
    Blocked {
        until: Option<u64>,
    },
}

/// The value that a system call returns to the guest, and the `errno` that it sets.
pub(crate) struct Returned {
    pub value: u64,
    /// The value to store in the C library's `errno`. None leaves `errno` as it is.
    pub errno: Option<u16>,
}

/// A function of WASI or of Linux's C library that is answered from the world.
pub(crate) trait SystemCall: Sync {
    /// Returns the function's name in its interface, such as `fd_read` or `read`.
    fn name(&self) -> &'static str;

    /// Returns the name that traces give the function's interface: `wasi` or `linux`.
    fn interface(&self) -> &'static str;

    fn signature(&self) -> Signature;

    /// Copies a call's arguments, and the data that they point at, into the request of `exchange`.
    /// An invalid pointer becomes the exchange's error code.
    fn lift(&self, args: &[u64], memory: &Memory<'_>, exchange: &mut Exchange);

    /// Carries out the request of `exchange` in the world, and fills in the reply.
    fn answer(&self, context: &mut Context<'_>, exchange: &mut Exchange)
    -> Result<Progress, Error>;

    /// Writes the reply of `exchange` to guest memory, and returns the call's result.
    fn lower(&self, args: &[u64], memory: &mut Memory<'_>, exchange: &Exchange) -> Returned;

    /// Whether a reply from a trace has the parts that this function gives, and fits the buffers of
    /// the request. A damaged trace may hold any reply.
    fn could_reply(&self, exchange: &Exchange) -> bool;

    /// Repeats the effects that a call has even when its reply comes from a trace: printing and
    /// exiting.
    fn repeat_effect(&self, context: &mut Context<'_>, exchange: &Exchange) -> Result<(), Error>;

    /// Whether the function's first argument is a descriptor, which may be that of a fake file or
    /// socket.
    fn takes_descriptor(&self) -> bool;

    /// Whether the function reads data from the descriptor that is its first argument.
    fn reads(&self) -> bool;

    /// Returns the guest addresses that a read or a write used. Call it after
    /// [`SystemCall::lower`].
    fn transfer(&self, args: &[u64], memory: &Memory<'_>, exchange: &Exchange) -> Transfer;
}
