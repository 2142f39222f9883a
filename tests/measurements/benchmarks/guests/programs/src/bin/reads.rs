//! Call-bound: `reads FILE` reads a file 64 bytes at a time, without a buffer.

use std::fs::File;
use std::io::Read;

fn main() {
    let mut file = File::open(std::env::args().nth(1).unwrap()).unwrap();
    let mut calls = 0;
    while file.read(&mut [0; 64]).unwrap() > 0 {
        calls += 1;
    }
    println!("{calls} calls");
}
