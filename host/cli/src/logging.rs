//! molerun's log of its own work, for whoever debugs molerun.

use anyhow::{Context, Result};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// The environment variable that turns on molerun's own debug log. It holds a level, such as `debug`,
/// or levels by Rust module, such as `molerun_host::load=debug`.
pub const VARIABLE: &str = "MOLERUN_LOG";

/// Sends molerun's own debug log to standard error, if the environment variable `MOLERUN_LOG` asks
/// for it.
pub fn start() -> Result<()> {
    let Some(filter) = std::env::var(VARIABLE).ok().filter(|filter| !filter.is_empty()) else {
        return Ok(());
    };
    let targets: Targets = filter.parse().with_context(|| {
        format!("{VARIABLE} takes a level, as in `debug` or `molerun_host::load=debug`")
    })?;
    let printer = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
    Ok(tracing_subscriber::registry().with(printer).with(targets).try_init()?)
}
