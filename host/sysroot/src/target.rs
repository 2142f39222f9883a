//! The name under which rustc knows molerun's Linux platform.

/// The name of the compilation target for molerun's simulated Linux, which cargo gets as `--target`.
pub const TARGET: &str = "wasm32-molerun-linux-musl";
