//! For `--schedules`: each passes in an ordinary run.
#![cfg(molerun)]

mod common;

use std::fs;
use std::process::Stdio;

use common::{printed, tool};

/// fails: with 1 interruption
/// fails: ` at src/bin/tool/actions.rs
#[test]
fn two_children_claim_one_file() {
    let path = std::env::temp_dir().join("claim");
    let start =
        |_| tool(&["claim", path.to_str().unwrap()]).stdout(Stdio::piped()).spawn().unwrap();
    let claims = [0, 1].map(start).map(|child| child.wait_with_output().unwrap().stdout);
    assert_eq!(claims.concat(), b"mine\n");
}

/// fails: is interrupted in `Atomic::store` at src/bin/tool/actions.rs
#[test]
fn a_childs_threads_lose_an_update() {
    assert_eq!(printed(&mut tool(&["add"])), "2\n");
}

#[test]
fn a_pipeline_and_a_file_lose_nothing() {
    let path = std::env::temp_dir().join("note");
    let mut writer = tool(&["write", path.to_str().unwrap(), "kept"]).spawn().unwrap();
    let mut first = tool(&["count", "2", "x"]).stdout(Stdio::piped()).spawn().unwrap();
    assert_eq!(printed(tool(&["shout"]).stdin(first.stdout.take().unwrap())), "X 0\nX 1\n");
    assert!(first.wait().unwrap().success() && writer.wait().unwrap().success());
    assert_eq!(fs::read_to_string(path).unwrap(), "kept");
}
