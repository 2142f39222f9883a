//! The functions that act on the process itself: on its threads, its signals, its children and its
//! end. They need the guest's instance and not only the world, so a trace does not record them, and
//! a replay runs them again.

pub(super) mod forking;
pub(super) mod function;
pub(super) mod futex;
mod programs;
pub(super) mod signals;
pub(super) mod sleep;
pub(super) mod spawning;
mod status;
pub(super) mod threads;

pub(crate) use forking::Spawning;
pub(crate) use function::Function;
pub(crate) use programs::{Launcher, Launching};
pub(crate) use signals::notice_broken_pipe;
