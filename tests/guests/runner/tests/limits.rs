//! Each limit fails one test, and the others still run.

use std::hint::black_box;
use std::io::Write;

/// fails: timed out after 2 s (--timeout)
/// fails: limits::endless_loop
#[test]
fn endless_loop() {
    while black_box(true) {}
}

fn descend(depth: u64) -> u64 {
    let frame = black_box([depth; 64]);
    if black_box(true) { descend(depth + 1) + frame[0] } else { 0 }
}

/// fails: stack overflow
/// fails: limits::descend (repeated)
#[test]
fn endless_recursion() {
    descend(0);
}

/// fails: more than 32 MiB of memory (--max-memory)
#[test]
#[should_panic]
fn endless_allocation() {
    loop {
        black_box(vec![0_u8; 1 << 20].leak());
    }
}

#[test]
fn a_refused_allocation_can_be_handled() {
    assert!(Vec::<u8>::new().try_reserve(1 << 30).is_err());
}

/// fails: printed more than 64 KiB (--max-output)
#[test]
fn endless_output() {
    loop {
        println!("{:100}", "line");
    }
}

/// fails: its files grew past 1 MiB (--max-files)
#[test]
fn endless_file() {
    let mut file = std::fs::File::create("big").unwrap();
    loop {
        file.write_all(&[0; 4096]).unwrap();
    }
}

/// fails: its files grew past 1 MiB (--max-files)
#[test]
fn endless_files() {
    for name in 0.. {
        std::fs::create_dir(format!("{name}")).unwrap();
    }
}

/// fails: its files grew past 1 MiB (--max-files)
#[test]
fn a_huge_sparse_file() {
    std::fs::File::create("big").unwrap().set_len(1 << 60).unwrap();
}

#[test]
fn removed_files_do_not_count() {
    for _ in 0..8 {
        std::fs::write("file", vec![0; 600_000]).unwrap();
        std::fs::remove_file("file").unwrap();
    }
}

/// fails: its files grew past 1 MiB (--max-files)
#[test]
fn endless_nesting() {
    loop {
        std::fs::create_dir("d").unwrap();
        std::env::set_current_dir("d").unwrap();
    }
}

/// fails: the data of its waiting calls took more than 32 MiB (--max-memory)
#[test]
fn many_threads_wait_to_write_one_large_buffer() {
    let (data, (_reader, writer)) = (vec![0_u8; 8 << 20], std::io::pipe().unwrap());
    std::thread::scope(|scope| {
        for _ in 0..8 {
            let thread = std::thread::Builder::new().stack_size(64 << 10);
            thread.spawn_scoped(scope, || (&writer).write_all(&data)).unwrap();
        }
    });
}
