//! The system interfaces: WASI, and Linux's C library. They only translate calls, and
//! `molerun-world` decides what each call does.
//!
//! A call is *lifted* out of guest memory into an [`Exchange`], *answered* there from the world,
//! and *lowered* into guest memory again. So the code that answers sees no pointer, and a trace of
//! exchanges holds no address and survives a rebuild.
//!
//! To add a function, start at `linux/table/mod.rs` or `wasi/functions.rs`.

mod driver;
mod exchange;
mod linux;
mod lookup;
mod system_call;
pub(crate) mod wasi;

pub(crate) use driver::{LastExchange, SystemCalls, reply_with};
pub(crate) use exchange::{Exchange, limit_error};
pub(crate) use linux::process::{Launcher, Launching, Spawning};
pub(crate) use lookup::Function;
pub(crate) use system_call::SystemCall;
