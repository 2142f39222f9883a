//! Counts the runs of a race, and prints how many it took and how long, at the first panic.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Instant;

pub static RUNS: AtomicUsize = AtomicUsize::new(0);
/// When the latest run began.
static MICROS: AtomicU64 = AtomicU64::new(0);

/// The race that the first argument names, as a closure that counts its calls.
pub fn race(races: &[(&str, fn())]) -> impl Fn() + Send + Sync + use<> {
    let name = std::env::args().nth(1).expect("the first argument names a race");
    let race = races.iter().find(|race| race.0 == name).expect("there is such a race").1;
    let started = Instant::now();
    std::panic::set_hook(Box::new(move |panic| {
        eprintln!("{panic}");
        MICROS.store(started.elapsed().as_micros() as u64, Relaxed);
        found()
    }));
    move || {
        MICROS.store(started.elapsed().as_micros() as u64, Relaxed);
        RUNS.fetch_add(1, Relaxed);
        race();
    }
}

pub fn found() -> ! {
    static REPORT: std::sync::Once = std::sync::Once::new();
    let seconds = MICROS.load(Relaxed) as f64 / 1e6;
    REPORT.call_once(|| println!("{} {seconds}", RUNS.load(Relaxed)));
    std::process::exit(0)
}
