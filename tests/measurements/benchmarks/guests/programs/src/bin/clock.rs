//! Call-bound: `clock CALLS` reads the clock, and does nothing else.

use std::hint::black_box;
use std::time::Instant;

fn main() {
    let calls: u32 = std::env::args().nth(1).unwrap().parse().unwrap();
    for _ in 0..calls {
        black_box(Instant::now());
    }
    println!("{calls} calls");
}
