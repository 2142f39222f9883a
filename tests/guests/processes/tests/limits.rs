//! Run with 64 MiB of memory, 1 KiB of output and some fuel.

#![cfg(all(molerun, target_os = "linux"))]

mod common;

use std::io::Read;
use std::process::{Child, Stdio};

use common::{printed, tool};

/// A child that holds 30 MiB until it is waited for.
fn hoarder() -> Child {
    let mut command = tool(&["hoard", "30"]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    child
}

#[test]
fn a_child_gives_its_memory_back() {
    for _ in 0..4 {
        assert!(hoarder().wait().unwrap().success());
    }
}

/// fails: more than 64 MiB of memory (--max-memory)
#[test]
fn memory_counts_for_all_processes_together() {
    for mut child in [hoarder(), hoarder()] {
        child.wait().unwrap();
    }
}

/// fails: the stacks of its threads
#[test]
fn the_stacks_of_children_count() {
    let start = |_| tool(&["fill-stack"]).stdin(Stdio::piped()).spawn().unwrap();
    let children: Vec<_> = (0..12).map(start).collect();
    std::thread::sleep(std::time::Duration::from_secs(1));
    drop(children);
}

/// fails: printed more than 1 KiB (--max-output)
#[test]
fn output_counts_when_it_is_not_piped() {
    assert!(printed(&mut tool(&["count", "500", "piped"])).len() > 1024);
    let _ = tool(&["count", "500", "inherited"]).status();
}

/// fails: ran out of fuel
#[test]
fn fuel_counts_in_a_child() {
    let _ = tool(&["spin"]).status();
}

/// fails: more than 256 processes at once
#[test]
fn processes_are_counted() {
    moles::process::stand_in("nest", |_| {
        std::process::Command::new("nest").status().unwrap().code().unwrap()
    });
    let _ = std::process::Command::new("nest").status();
}
