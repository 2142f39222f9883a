//! Runs WebAssembly modules in a deterministic world, with any function replaced by a closure.
//!
//! ```
//! use molerun_host::Loader;
//!
//! let module = Loader::new().load_bytes(
//!     r#"(module
//!         (import "env" "sensor" (func $sensor (param i32) (result i32)))
//!         (func (export "doubled") (result i32) (i32.mul (call $sensor (i32.const 7)) (i32.const 2))))"#,
//! )?;
//! let mut instance = module.instance()?;
//! let sensor = instance.mole("env.sensor", |_, channel: i32| Ok(channel + 14))?;
//! assert_eq!(instance.call::<_, i32>("doubled", ())?, 42);
//! assert_eq!(sensor.arguments(), [7]);
//! # Ok::<(), molerun_host::Error>(())
//! ```

// What only molerun's own tools call is unused without them.
#![cfg_attr(
    not(feature = "tooling"),
    allow(dead_code, unused_imports, unfulfilled_lint_expectations)
)]

mod abi;
mod api;
mod callee;
mod catalog;
mod dispatch;
mod error;
mod features;
mod frame;
mod harness;
mod ids;
mod load;
mod machine;
mod module;
mod moles;
mod numbers;
mod scheduler;
mod settings;
#[cfg(feature = "tooling")]
pub mod tooling;
mod values;

pub use api::{Instance, Mole, MoleFuture};
pub use dispatch::Call;
pub use error::{Error, ErrorKind};
pub use features::monitor::{Event, GuestValue};
pub use frame::Frame;
pub use load::{Compiler, Loader, Module};
pub use molerun_world::{Output, Stream};
pub use numbers::Values;
pub use settings::{Settings, UnknownImports};

/// Compiles the example in `docs/host-moles.md` as a doctest.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/host-moles.md")]
struct Manual;
