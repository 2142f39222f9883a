//! Seeded mutation tests: nothing that molerun reads may crash it.
//!
//! `MOLERUN_FUZZ_SECS` makes each run for that long, and `MOLERUN_FUZZ_SEED` is its first round.

mod descriptors;
mod dwarf;
mod files;
mod linux;
mod modules;
mod sandbox;
mod sdk;
mod wasi;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};

/// Runs at least `count` rounds, each with dice of its own.
fn rounds(count: u64, mut round: impl FnMut(&mut Dice) + Send) {
    let number = |name| std::env::var(name).map_or(0, |text: String| text.parse().expect(name));
    let first: u64 = number("MOLERUN_FUZZ_SEED");
    let end = Instant::now() + Duration::from_secs(number("MOLERUN_FUZZ_SECS"));
    let all = || {
        let seeds = (first..).take_while(|seed| seed - first < count || Instant::now() < end);
        let done = seeds.map(|seed| {
            catch_unwind(AssertUnwindSafe(|| round(&mut Dice(seed))))
                .inspect_err(|_| eprintln!("to start at this round, set MOLERUN_FUZZ_SEED={seed}"))
        });
        done.collect::<Result<Vec<()>, _>>()
    };
    match molerun_support::on_worker(all).unwrap() {
        Ok(done) => println!("{} rounds", done.len()),
        Err(panic) => resume_unwind(panic),
    }
}

/// SplitMix64, so that no update of a dependency changes the rounds.
struct Dice(u64);

impl Dice {
    fn roll(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    fn below(&mut self, bound: usize) -> usize {
        (self.roll() % bound as u64) as usize
    }

    fn pick<T: Copy>(&mut self, among: &[T]) -> T {
        among[self.below(among.len())]
    }

    fn bytes(&mut self, count: usize) -> Vec<u8> {
        (0..count).map(|_| self.roll() as u8).collect()
    }
}
