//! Reads everything that a recording has to keep.

use std::hash::BuildHasher;

fn main() {
    println!("{:?} {}", std::time::SystemTime::now(), std::hash::RandomState::new().hash_one(0));
    println!("{:?}", std::io::read_to_string(std::io::stdin()));
    for entry in std::fs::read_dir("/d").unwrap() {
        println!("{:?}", std::fs::read(entry.unwrap().path()));
    }
    std::thread::sleep(std::time::Duration::from_millis(1));
    eprintln!("{:?} {:?}", std::env::args().nth(1), std::env::var("SECRET"));
    if std::env::args().nth(1).is_some_and(|arg| arg == "spin") {
        loop {
            std::hint::black_box(());
        }
    }
    std::process::exit(3);
}
