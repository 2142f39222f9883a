//! Ctrl-C.

use std::sync::atomic::{AtomicBool, Ordering};

/// As a shell reports it.
pub const EXIT_CODE: i32 = 130;

pub static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub fn has_come() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// The first Ctrl-C ends the search in good order, and a second one at once.
pub fn watch() {
    static WATCHING: std::sync::Once = std::sync::Once::new();
    let watch = || {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            while tokio::signal::ctrl_c().await.is_ok() {
                if INTERRUPTED.swap(true, Ordering::Relaxed) {
                    std::process::exit(EXIT_CODE);
                }
            }
            std::io::Result::Ok(())
        })
    };
    WATCHING.call_once(|| drop(std::thread::Builder::new().spawn(watch)));
}
