//! Prints everything that differs between two native runs.

use std::collections::HashMap;
use std::fs;
use std::time::{Duration, Instant, SystemTime};

#[test]
fn clocks() {
    let start = Instant::now();
    std::thread::sleep(Duration::from_millis(5));
    println!("{:?} {:?} {start:?}", SystemTime::now(), start.elapsed());
}

#[test]
fn entropy_before_the_next_test() {
    println!("{:?}", std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 1));
}

#[test]
fn hash_map() {
    println!("order: {:?}", (0..20).map(|key| (key, ())).collect::<HashMap<_, _>>().keys());
}

#[test]
fn files() {
    fs::write("fixtures/nested/0.txt", "new").unwrap();
    for entry in fs::read_dir("fixtures/nested").unwrap() {
        let entry = entry.unwrap();
        println!("{:?} {:?}", entry.path(), entry.metadata().unwrap());
    }
    println!("{:p}", Box::new(1));
}
