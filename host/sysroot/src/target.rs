//! The name under which rustc knows molerun's Linux platform.

/// The name of the Linux platform's target, which cargo gets as `--target`.
pub const TARGET: &str = "wasm32-molerun-linux-musl";
