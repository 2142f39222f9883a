//! Small races. `races` lists them, and `races NAME RUNS` runs one in a loop.

mod counting;
mod tasks;
mod threads;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

include!("list.rs");

/// A run that takes this long is a deadlock.
const PATIENCE: Duration = Duration::from_secs(2);

fn main() {
    let Some(runs) = std::env::args().nth(2) else {
        return RACES.iter().for_each(|(name, _)| println!("{name}"));
    };
    let runs: usize = runs.parse().expect("the second argument is a count");
    let race = counting::race(RACES);
    std::thread::spawn(|| {
        loop {
            let before = counting::RUNS.load(Relaxed);
            std::thread::sleep(PATIENCE);
            if counting::RUNS.load(Relaxed) == before {
                counting::found();
            }
        }
    });
    (0..runs).for_each(|_| race());
    println!("missed");
}
