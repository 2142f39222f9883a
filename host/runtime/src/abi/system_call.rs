//! The trait that WASI's and Linux's functions share, so that one driver can run, record and replay
//! both.

use molerun_rewriter::Signature;
use molerun_world::System;

use super::exchange::{Exchange, Transfer};
use crate::error::Error;
use crate::machine::{Components, Memory};
use crate::settings::Settings;

/// Everything that the implementation of a system call may use: the simulated machine, the calling
/// process and the settings.
pub(crate) struct Context<'a> {
    pub system: System<'a>,
    pub settings: &'a Settings,
    /// The real time at which the test times out. None if it has no time limit.
    pub deadline: Option<std::time::Instant>,
    /// When a system call was first attempted, on the simulated monotonic clock. The call's own
    /// time-out counts from then.
    pub started: u64,
    /// The state that the runtime's optional features keep for the calling process, which includes
    /// WASI's rights of descriptors.
    pub components: &'a mut Components,
}

/// Whether an attempt to answer a system call has finished the call.
pub(crate) enum Progress {
    Done,
    /// The system call must wait. It is tried again with the same request when the simulated machine
    /// has changed, or at the latest at `until` on the monotonic clock.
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

/// A function of WASI or of Linux's C library that the host carries out on the test's simulated
/// machine, and whose calls can be recorded and replayed.
pub(crate) trait SystemCall: Sync {
    /// Returns the system call's name in WASI or in Linux's C library, such as `fd_read` or `read`.
    fn name(&self) -> &'static str;

    /// Returns which interface the system call belongs to, as recordings of a run name it: `wasi` or
    /// `linux`.
    fn interface(&self) -> &'static str;

    fn signature(&self) -> Signature;

    /// Copies a system call's arguments, and the data that they point at, from guest memory into
    /// `exchange`, the address-free record of the call. An invalid pointer becomes that record's
    /// error code.
    fn lift(&self, args: &[u64], memory: &Memory<'_>, exchange: &mut Exchange);

    /// Carries out the system call whose arguments are in `exchange` on the simulated machine, and
    /// stores the reply in `exchange`.
    fn answer(&self, context: &mut Context<'_>, exchange: &mut Exchange)
    -> Result<Progress, Error>;

    /// Writes a system call's reply from `exchange` to the guest memory that `args` point at, and
    /// returns the call's result.
    fn lower(&self, args: &[u64], memory: &mut Memory<'_>, exchange: &Exchange) -> Returned;

    /// Whether the recorded reply in `exchange` has the parts that this system call gives, and fits
    /// the caller's buffers. A damaged recording may hold any reply.
    fn could_reply(&self, exchange: &Exchange) -> bool;

    /// Repeats the effects that a system call must have even when its reply is replayed from a
    /// recording: printing and exiting.
    fn repeat_effect(&self, context: &mut Context<'_>, exchange: &Exchange) -> Result<(), Error>;

    /// Whether the system call's first argument is a descriptor, which may belong to a file or socket
    /// value that molerun has made up.
    fn takes_descriptor(&self) -> bool;

    /// Whether the system call reads data from the descriptor that is its first argument.
    fn reads(&self) -> bool;

    /// Returns the guest addresses that a reading or writing system call has used, for the explorer's
    /// tracking of inputs. Call it after [`SystemCall::lower`] has written the reply to guest memory.
    fn transfer(&self, args: &[u64], memory: &Memory<'_>, exchange: &Exchange) -> Transfer;
}
