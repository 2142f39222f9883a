//! The system calls, as methods of [`System`], with one file for each subject.

mod counters;
mod descriptors;
mod directories;
mod io;
mod locking;
mod metadata;
mod paths;
mod pipes;
mod polling;
mod processes;
mod programs;
mod sockets;
#[cfg(test)]
mod tests;
mod view;

pub use counters::Schedule;
pub use io::Seek;
pub use metadata::SetTime;
pub use paths::OpenOptions;
pub use processes::{ProcessSet, Relations};
pub use programs::Program;
pub use sockets::Received;
pub use view::{At, Base, Follow, System};
