//! Runs a sequence in its first process, and single steps in that process's children.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::fd::AsFd;

use crate::areas::Area;
use crate::name::Name;
use crate::process::Process;
use crate::steps::{children, descriptors, mappings, paths, signals};

/// Runs a sequence in a new folder, and prints its transcript and then the state that it has left.
pub fn run(name: Name) {
    let folder = paths::first_folder();
    fs::create_dir_all(folder.join("d")).unwrap();
    std::env::set_current_dir(&folder).unwrap();
    fs::write("a", [b'a'; 5000]).unwrap();
    fs::write("d/a", "inner").unwrap();
    std::os::unix::fs::symlink("d", "l").unwrap();
    signals::catch_all();

    let (area, mut process) = (Area::named(name.area), Process::new(name.area, false));
    for index in name.steps() {
        process.random.seed(fastrand::Rng::with_seed(name.seed << 8 | u64::from(index)).u64(..));
        area.take_step(&mut process, Some(index));
        signals::show_handled();
    }
    println!("at the end:");
    signals::show_state();
    mappings::show_state(&process);
    descriptors::show_state(&process);
    children::end_all(&mut process);
    paths::show_state();
}

/// The `main` of a child. It takes one step for each seed that its parent sends on standard input.
pub fn serve_parent(area: &str, descriptors: &str) {
    let area = Area::named(area);
    let mut process = Process::new(area.name, true);
    process.descriptors = children::inherited(descriptors);
    let copy = std::io::stdin().as_fd().try_clone_to_owned().unwrap();
    let mut channel = File::from(children::out_of_reach(copy));
    signals::show_state();
    descriptors::show_state(&process);
    let mut seed = [0; 8];
    while channel.write_all(&[0]).and_then(|()| channel.read_exact(&mut seed)).is_ok() {
        if seed != children::NO_STEP {
            process.random.seed(u64::from_le_bytes(seed));
            area.take_step(&mut process, None);
        }
        signals::show_handled();
    }
}
