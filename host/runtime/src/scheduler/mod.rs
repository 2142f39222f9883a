//! Runs a test's threads one at a time, in an order that its seed or a schedule decides.
//!
//! The threads of a process share one instance. The test's main thread is on the host's own stack,
//! and each other one, in any process, is on a fiber. Whenever the main thread has to wait, it
//! resumes the others from where it stands, so a test that starts no thread pays nothing.

mod children;
mod deadlock;
mod endings;
mod fibers;
mod lifecycle;
mod points;
mod processes;
mod schedules;
mod spinning;
mod stacks;
mod status;
mod stretch;
mod switching;
mod table;
mod turns;

pub(crate) use children::{
    Child, Running, StandIn, add_stand_in, as_stood_in, find_stand_in, has_started_instance,
    stop_if_cancelled,
};
pub(crate) use endings::{end_children, end_threads, send_signal};
pub(crate) use lifecycle::{detach, has_spawned, join, name_of, set_name, spawn};
pub(crate) use points::before_system_call;
pub(crate) use processes::{Main, replace_process, reserve_process, start_process};
pub use schedules::{
    Course, Order, Position, Profile, Schedule, Shift, Variation, simplest_schedule,
};
pub(crate) use stacks::DEFAULT_STACK;
pub(crate) use status::{is_stalled, joiner_of, watch_join};
pub(crate) use switching::{Script, alone, block, wake, yield_now};
pub(crate) use table::{MAX_THREADS, Turn, Wait};
pub(crate) use turns::{end_turn, take_turn};
