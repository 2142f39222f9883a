//! The handlers of those functions of Linux's C library that are answered from the world.
//!
//! A handler never sees a pointer. The roles of its parameters, in `param.rs`, say how a call's
//! arguments become the numbers and the inputs of a request. The handler replies with one *piece* of bytes
//! for each pointer that the C function writes through, and with the function's result. In the
//! `Exchange`, `output` is the pieces one after the other, and `results` is their lengths and then the result.

#[macro_use]
mod layout;

mod addresses;
mod call;
pub(super) mod children;
pub(super) mod constants;
pub(super) mod descriptors;
mod function;
pub(super) mod io;
mod layouts;
mod lift;
pub(super) mod locks;
mod lower;
pub(super) mod machine;
pub(super) mod param;
pub(super) mod paths;
pub(super) mod polling;
mod selector;
pub(super) mod socket_options;
pub(super) mod sockets;
pub(super) mod status;
pub(super) mod time;

pub(super) use function::{Effect, Function, Returns, on_world};
pub(super) use layout::{SECOND, Width};
pub(super) use selector::Selector;
