//! Runs work on several threads, with results that do not depend on the number of threads.

use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind};
use molerun_support::in_order;

/// Calls a closure with each item and its index on several threads, and returns the results in the
/// order of the items.
pub fn in_parallel<I: Sync, T: Send>(
    items: &[I],
    workers: usize,
    work: impl Fn(usize, &I) -> T + Sync,
) -> Result<Vec<T>, Error> {
    let mut results = Vec::new();
    let deliver = |_, result| {
        results.push(result);
        true
    };
    in_order(items.len(), workers, |index| work(index, &items[index]), deliver)
        .map_err(|error| Error::new(ErrorKind::Io, format!("cannot start a thread: {error}")))?;
    Ok(results)
}
