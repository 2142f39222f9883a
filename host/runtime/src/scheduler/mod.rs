//! Runs a test's threads one at a time, in an order that its seed, a schedule or a trace decides.
//!
//! The threads of a process share one instance. The test's main thread is on the host's own stack,
//! and every other thread, in any process, is on a fiber. Whenever the main thread has to wait, it
//! resumes the others from where it stands, so a test that starts no thread pays nothing.
//!
//! The state is in `machine::scheduling`. Start reading at [`block`], and at [`Chooser`], which
//! picks the next thread.

mod children;
mod chooser;
mod deadlock;
mod endings;
mod lifecycle;
mod locks;
mod points;
mod processes;
mod resuming;
mod schedules;
pub(crate) mod signals;
mod spinning;
mod stacks;
mod status;
mod switching;

pub(crate) use children::stop_if_cancelled;
pub(crate) use chooser::{Choice, Chooser, Pause, Seeded, TraceRole, set_chooser, trace_role};
pub(crate) use endings::{end_children, end_threads, send_signal};
pub(crate) use lifecycle::{join, spawn};
pub(crate) use locks::{acquire_lock, release_lock};
pub(crate) use points::before_system_call;
pub(crate) use processes::{
    instance_process, replace_process, reserve_process, stand_in_process, start_process,
};
pub use schedules::{
    Order, Position, Profile, Schedule, ScheduledRun, TimeSlice, Variation, simplest_schedule,
};
pub(crate) use stacks::DEFAULT_STACK;
pub(crate) use status::{is_stalled, joiner_of, watch_join};
pub(crate) use switching::{block, wake, yield_now};

pub(crate) use crate::machine::{LockId, MAX_THREADS, StandIn, Wait};
