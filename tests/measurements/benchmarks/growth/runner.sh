#!/usr/bin/env bash
# How the runner's costs grow.

# slow_test_first: one slow test, and behind it 300 quick ones that each print and write SIZE KiB.
slow_test_first() {
    cat <<'RUST'
#![cfg(test)]
fn fill() {
    let text = "x".repeat(std::env::var("SIZE").unwrap().parse::<usize>().unwrap() << 10);
    std::fs::write("written", &text).unwrap();
    println!("{text}");
}
#[test]
fn a_slow() {
    (0..200_000_000_u32).for_each(|n| _ = std::hint::black_box(n));
}
RUST
    printf '#[test] fn quick_%d() { fill() }\n' {1..300}
}

enter_waiting_results() {
    enter_generated waiting-results slow_test_first
    contender "$1" "$(passed 301)" "$MOLERUN" test --lib --env "SIZE=$2" -- --test-threads 2
}

row_growth-waiting-results() {
    echo "the results of tests that finish while an earlier test runs"
    grows 400 enter_waiting_results
}
