//! `puzzles-proptest PUZZLE SECONDS SEED` tries one puzzle. With no arguments it lists the puzzles.

use std::time::Duration;

use proptest::prelude::any;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use puzzles::Input;

macro_rules! searches {
    ($($name:ident($($input:ident: $ty:ty),*))*) => {
        [$((stringify!($name), |runner| {
            let outcome = runner.run(&($(any::<$ty>(),)*), |($($input,)*)| {
                puzzles::$name($($input.lend()),*);
                Ok(())
            });
            outcome.expect("a panic ends the process");
        })),*]
    };
}

type Search = fn(&mut TestRunner);

const SEARCHES: &[(&str, Search)] = &puzzles::with_puzzles!(searches);

fn main() {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let [puzzle, seconds, seed] = &args[..] else {
        return SEARCHES.iter().for_each(|(name, _)| println!("{name}"));
    };
    let (_, search) = SEARCHES.iter().find(|(name, _)| name == puzzle).expect("no such puzzle");
    let budget = Duration::from_secs(seconds.parse().expect("SECONDS is a whole number"));
    let rng_seed = RngSeed::Fixed(seed.parse().expect("SEED is a whole number"));
    let mut runner = TestRunner::new(Config {
        cases: u32::MAX,
        failure_persistence: None,
        rng_seed,
        ..Config::default()
    });
    std::thread::spawn(move || {
        std::thread::sleep(budget);
        std::process::exit(0);
    });
    puzzles::time_first_panic();
    search(&mut runner);
}
