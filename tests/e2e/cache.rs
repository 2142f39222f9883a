//! The cache is only ever a shortcut.

use std::path::PathBuf;
use std::process::Command;

use molerun_tests::{Run, Scratch};

fn exiting_with(scratch: &Scratch, code: u32) -> Command {
    let module = format!(
        r#"(module (import "wasi_snapshot_preview1" "proc_exit" (func (param i32)))
            (func (export "_start") (call 0 (i32.const {code}))))"#
    );
    let mut command = scratch.molerun();
    command.arg("--cache-dir=cache").arg(scratch.write("m.wat", module));
    command
}

fn entries(scratch: &Scratch) -> Vec<PathBuf> {
    std::fs::read_dir(scratch.path().join("cache"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect()
}

#[test]
fn entries_are_keyed_by_content_and_settings() {
    let scratch = Scratch::default();
    for code in [3, 4, 3] {
        exiting_with(&scratch, code).run().exits(code as i32);
    }
    assert_eq!(entries(&scratch).len(), 2);
    exiting_with(&scratch, 3).env("MOLERUN_FUEL", "1").run().exits(101).says("fuel");
    assert_eq!(entries(&scratch).len(), 3);
}

#[test]
fn a_damaged_entry_is_rebuilt() {
    let scratch = Scratch::default();
    exiting_with(&scratch, 3).run().exits(3);
    let entry = entries(&scratch).remove(0);
    let whole = std::fs::read(&entry).unwrap();
    let flipped = |at: usize| {
        whole.iter().enumerate().map(|(index, byte)| byte ^ u8::from(index == at)).collect()
    };
    for damaged in [
        Vec::new(),
        whole[..whole.len() / 2].to_vec(),
        flipped(0),
        flipped(4100),
        flipped(whole.len() - 40),
    ] {
        std::fs::write(&entry, damaged).unwrap();
        exiting_with(&scratch, 3).run().exits(3);
        assert!(std::fs::read(&entry).unwrap() == whole);
    }
}

#[test]
fn processes_share_it() {
    let scratch = Scratch::default();
    let mut command = exiting_with(&scratch, 5);
    let children: Vec<_> = (0..16).map(|_| command.spawn().unwrap()).collect();
    for mut child in children {
        assert_eq!(child.wait().unwrap().code(), Some(5));
    }
    assert_eq!(entries(&scratch).len(), 1);
}

#[test]
fn it_stays_within_its_size_and_leaves_other_files_alone() {
    let scratch = Scratch::default();
    exiting_with(&scratch, 1).run().exits(1);
    let size = entries(&scratch)[0].metadata().unwrap().len();
    scratch.write("cache/notes.txt", vec![b'x'; 1 << 20]);
    for code in 2..8 {
        exiting_with(&scratch, code)
            .env("MOLERUN_CACHE_SIZE", (size * 5 / 2).to_string())
            .run()
            .exits(code as i32);
    }
    assert_eq!(entries(&scratch).len(), 2 + 1);
    assert_eq!(scratch.read("cache/notes.txt").len(), 1 << 20);
}

#[test]
fn an_unusable_folder_costs_only_time() {
    let scratch = Scratch::default();
    scratch.write("cache", "a file where the folder should be");
    assert_eq!(exiting_with(&scratch, 6).run().exits(6).stderr, "");
}
