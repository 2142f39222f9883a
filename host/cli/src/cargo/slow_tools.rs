//! Tells the user of a long wait in one of the tools below cargo, whose output cargo keeps to itself.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use molerun_sysroot::Progress;

use super::messages::{Inbox, Message, Outbox};
use crate::report::waiting;

const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// When molerun acts as a build tool under cargo, tells the outer molerun process that the slow build
/// of the C library musl has begun. Other steps are not reported.
pub fn report(step: Progress<'_>) {
    if let Some(outbox) = Outbox::inherited().filter(|_| step == Progress::Musl) {
        // Only a hint is lost if this fails.
        let _ = outbox.send(&Message::BuildingMusl);
    }
}

/// Calls the closure `cargo`, which runs cargo to its end. Meanwhile it tells the user if a build
/// tool reports through `inbox` that the slow build of musl has begun.
pub fn relaying<T>(inbox: &Inbox, cargo: impl FnOnce() -> T) -> T {
    let (running, ended) = mpsc::channel::<()>();
    // Any later message comes from a test, and so shows that the build is over.
    let first_message = || {
        let is_news = |message: &Message| !matches!(message, Message::BuildFailed(_));
        inbox.messages().ok()?.map_while(Result::ok).find(is_news)
    };
    let relay = move || {
        loop {
            let is_over = ended.recv_timeout(POLL_INTERVAL) != Err(RecvTimeoutError::Timeout);
            match first_message() {
                Some(Message::BuildingMusl) => {
                    return waiting::announce(
                        "building musl for the C in this build; this takes about half a minute, once",
                    );
                }
                None if !is_over => {}
                _ => return,
            }
        }
    };
    std::thread::scope(|scope| {
        let _ = std::thread::Builder::new().spawn_scoped(scope, relay);
        let result = cargo();
        drop(running);
        result
    })
}
