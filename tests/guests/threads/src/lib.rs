//! Code with threads and panics, for the host's features to watch, record and explore.

use std::sync::mpsc;
use std::time::Duration;

pub fn checked(n: u32) -> u32 {
    assert!(n != 13, "unlucky");
    n
}

/// Catches the panic of [`checked`].
pub fn guarded(n: u32) -> Option<u32> {
    std::panic::catch_unwind(|| checked(n)).ok()
}

/// Has values to drop if its call unwinds, and one path otherwise.
pub fn greeting(n: u32) -> String {
    let (start, end) = (String::from("guest "), String::from("!"));
    let number = checked(n).to_string();
    start + &number + &end
}

pub fn doubled_elsewhere(n: u8) -> u16 {
    std::thread::spawn(move || u16::from(n) * 2).join().unwrap()
}

/// Has each of four threads report five times, and returns the order of their reports.
pub fn arrivals() -> String {
    let (sender, receiver) = mpsc::channel();
    for name in "abcd".chars() {
        let sender = sender.clone();
        std::thread::spawn(move || {
            for round in 0..5 {
                std::thread::yield_now();
                sender.send(name).unwrap();
                std::thread::sleep(Duration::from_micros(round % 2));
            }
        });
    }
    drop(sender);
    receiver.iter().collect()
}
