//! The state of a test's threads and processes, as plain data with no access to an instance.
//!
//! The code that switches threads and starts processes is in the `scheduler` module, above this.

mod locks;
mod processes;
mod run_queue;
mod spin_detector;
mod threads;
mod wait;

pub(crate) use locks::HeldLocks;
pub(crate) use processes::{Body, ChildProcess, Processes, StandIn};
pub(crate) use spin_detector::SpinDetector;
pub(crate) use threads::{Context, Handoff, MAX_THREADS, Role, Scheduler, ThreadState};
pub(crate) use wait::{LockId, Wait};
