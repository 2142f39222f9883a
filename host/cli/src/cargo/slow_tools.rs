//! Tells of a long wait in one of the tools below cargo, whose output cargo keeps to itself.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use molerun_sysroot::Progress;

use super::runner::shared_folder;
use crate::report::waiting;

const NOTE: &str = "building-musl";
const PERIOD: Duration = Duration::from_millis(500);

/// For a tool: leaves a note for the molerun that has started cargo.
pub fn report(step: Progress<'_>) {
    if let Some(shared) = shared_folder().filter(|_| step == Progress::Musl) {
        // Only a hint is lost if this fails.
        let _ = std::fs::write(shared.join(NOTE), "");
    }
}

/// Runs `cargo`, and passes on the note that a tool may leave in `shared`.
pub fn relaying<T>(shared: &Path, cargo: impl FnOnce() -> T) -> T {
    let (running, ended) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
            loop {
                let is_over = ended.recv_timeout(PERIOD) != Err(RecvTimeoutError::Timeout);
                if shared.join(NOTE).exists() {
                    return waiting::announce(
                        "building musl for the C in this build; this takes about half a minute, once",
                    );
                } else if is_over {
                    return;
                }
            }
        });
        let result = cargo();
        drop(running);
        result
    })
}
