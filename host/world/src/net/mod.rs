//! The state of a network that exists only in memory. Nothing here reaches a socket or a resolver
//! of the host.

mod names;
mod ports;
mod socket;

pub use names::HOST_NAME;
pub(crate) use names::{Names, host_and_port, loopback_for, source_for};
pub(crate) use ports::Ports;
pub use socket::{Address, Domain, SocketOptions, SocketType};
pub(crate) use socket::{Late, Listener, Socket, State, Transit};
