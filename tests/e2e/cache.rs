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

/// Large files are known by their stamps, once those have settled.
mod large {
    use super::*;

    /// Exits with `code`, or for 0 traps, which makes molerun read the module for a backtrace.
    fn module(code: u8, before: &str) -> Vec<u8> {
        let end = if code == 0 {
            "unreachable".into()
        } else {
            format!("(call $exit (i32.const {code}))")
        };
        wat::parse_str(format!(
            r#"(module (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
            (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
            (import "wasi_snapshot_preview1" "fd_read" (func $read (param i32 i32 i32 i32) (result i32)))
            (memory (export "memory") 8) (data (i32.const 0) "\08\00\00\00\01\00\00\00\n{}")
            (func $main (export "_start") {before} {end}))"#,
            "x".repeat(300_000)
        ))
        .unwrap()
    }

    fn command(scratch: &Scratch) -> Command {
        let mut command = scratch.molerun();
        command.args(["--cache-dir=cache", "--live", "m.wasm"]);
        command
    }

    /// Runs it until the cache has the code, and a stamp for that and for the module.
    fn until_stamped(scratch: &Scratch, code: i32) {
        for _ in 0..3 {
            command(scratch).run().exits(code);
            std::thread::sleep(std::time::Duration::from_millis(120));
        }
    }

    /// Changes a file as far as possible without a trace.
    fn overwrite(path: &std::path::Path, bytes: &[u8]) {
        let before = path.metadata().unwrap();
        assert_eq!(before.len(), bytes.len() as u64);
        let mut file = std::fs::File::options().write(true).open(path).unwrap();
        std::io::Write::write_all(&mut file, bytes).unwrap();
        file.set_modified(before.modified().unwrap()).unwrap();
    }

    #[test]
    fn a_module_with_its_old_size_and_time_is_still_new() {
        let scratch = Scratch::default();
        let path = scratch.write("m.wasm", module(3, ""));
        until_stamped(&scratch, 3);
        assert_eq!(entries(&scratch).len(), if cfg!(unix) { 3 } else { 1 });
        overwrite(&path, &module(4, ""));
        until_stamped(&scratch, 4);
    }

    #[test]
    fn an_entry_that_is_damaged_after_its_check_is_rebuilt() {
        let scratch = Scratch::default();
        scratch.write("m.wasm", module(3, ""));
        until_stamped(&scratch, 3);
        let entry = entries(&scratch).into_iter().max_by_key(|path| path.metadata().unwrap().len());
        let (entry, whole) =
            entry.map(|path| (path.clone(), std::fs::read(path).unwrap())).unwrap();
        let mut damaged = whole.clone();
        damaged[whole.len() / 2] ^= 1;
        overwrite(&entry, &damaged);
        std::thread::sleep(std::time::Duration::from_millis(120));
        command(&scratch).run().exits(3);
        assert!(std::fs::read(&entry).unwrap() == whole);
    }

    #[cfg(unix)]
    #[test]
    fn a_running_module_may_be_replaced_but_not_overwritten() {
        use std::io::Read;
        use std::process::Stdio;

        let call = |name, fd| {
            format!(
                "(drop (call ${name} (i32.const {fd}) (i32.const 0) (i32.const 1) (i32.const 16)))"
            )
        };
        let wasm = module(0, &(call("write", 1) + &call("read", 0)));
        for in_place in [false, true] {
            let scratch = Scratch::default();
            let path = scratch.write("m.wasm", &wasm);
            until_stamped(&scratch, 101);
            let mut command = command(&scratch);
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
            let mut child = command.spawn().unwrap();
            child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
            if !in_place {
                std::fs::remove_file(&path).unwrap();
            }
            scratch.write("m.wasm", module(5, ""));
            let ended = child.wait_with_output().unwrap();
            let (code, text) =
                if in_place { (2, "m.wasm: it changed while it ran") } else { (101, "0: main") };
            assert!(String::from_utf8_lossy(&ended.stderr).contains(text), "{ended:?}");
            assert_eq!(ended.status.code(), Some(code));
        }
    }
}
