//! Sends each rewritten call down a chain of handlers, and then to its original. Every feature is a
//! [`Handler`] in those chains.

mod call;
mod handler;
mod hooks;
mod routes;

pub(crate) use handler::Observer;
pub use handler::{Call, Handler, Layer};
pub(crate) use hooks::{import_stub, set_hook};
