//! `races-shuttle NAME RUNS SEED random|pct` runs the port of a race under shuttle.

#[path = "../../src/counting.rs"]
mod counting;
mod tasks {
    include!(concat!(env!("OUT_DIR"), "/tasks.rs"));
}
mod threads {
    include!(concat!(env!("OUT_DIR"), "/threads.rs"));
}

use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, FailurePersistence, Runner};

include!("../../src/list.rs");

const DEPTH: usize = 3;

fn main() {
    let args: Vec<_> = std::env::args().collect();
    let (runs, seed) = (args[2].parse().unwrap(), args[3].parse().unwrap());
    let (race, mut config) = (counting::race(RACES), Config::new());
    config.failure_persistence = FailurePersistence::None;
    match &*args[4] {
        "pct" => Runner::new(PctScheduler::new_from_seed(seed, DEPTH, runs), config).run(race),
        _ => Runner::new(RandomScheduler::new_from_seed(seed, runs), config).run(race),
    };
    println!("missed");
}
