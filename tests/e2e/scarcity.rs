//! molerun with little address space, and with a cache that is read-only, full, or cut off in
//! mid-write.
#![cfg(unix)]

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::Command;

use molerun_tests::{Run, Scratch, molerun};

const EXITS_WITH_3: &str = r#"(module (import "wasi_snapshot_preview1" "proc_exit" (func (param i32)))
    (func (export "_start") (call 0 (i32.const 3))))"#;

/// Wraps a command in a shell that first runs `limits`, such as `ulimit -v 1048576`.
fn limited(limits: &str, command: &Command) -> Command {
    let mut shell = Command::new("sh");
    shell.arg("-c").arg(format!(r#"{limits} && exec "$0" "$@""#)).arg(command.get_program());
    shell.args(command.get_args()).current_dir(command.get_current_dir().unwrap());
    for (key, value) in command.get_envs() {
        match value {
            Some(value) => shell.env(key, value),
            None => shell.env_remove(key),
        };
    }
    shell
}

/// This runs only on Linux, since macOS does not enforce `ulimit -v`.
#[cfg(target_os = "linux")]
#[test]
fn a_suite_runs_in_a_gibibyte_of_addresses() {
    use molerun_tests::{Build, Guest};

    let (suite, scratch) = (Guest::tests("runner", "flags", Build::Molerun), Scratch::default());
    for threads in ["1", "2", "64"] {
        let mut command = suite.command(&[]);
        // Each thread of the compiler takes addresses too, as on a machine with many cores.
        command.env("MOLERUN_CACHE_DIR", scratch.path().join(threads));
        command.env("RAYON_NUM_THREADS", threads).args(["--test-threads", threads]);
        limited("ulimit -v 1048576", &command).run().exits(101).says("3 passed; 1 failed");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn memory_that_the_system_refuses_is_refused_to_the_guest() {
    let scratch = Scratch::default();
    scratch.write(
        "m.wat",
        r#"(module (memory 1) (func (export "grow") (result i32) (memory.grow (i32.const 32768))))"#,
    );
    scratch.write("big.wat", r#"(module (memory 32768) (func (export "_start")))"#);
    let run = |args: &[&str]| {
        limited("ulimit -v 1048576", scratch.molerun().arg("--max-memory=3G").args(args)).run()
    };
    assert_eq!(run(&["--invoke=grow", "m.wat"]).exits(0).stdout, "-1\n");
    run(&["big.wat"]).exits(2).says("error: ");
    scratch.write(
        "greedy.wat",
        r#"(module (import "wasi_snapshot_preview1" "random_get" (func (param i32 i32) (result i32)))
            (memory 9000) (func (export "_start") (drop (call 0 (i32.const 0) (i32.const 589000000)))))"#,
    );
    run(&["greedy.wat"]).exits(101).says("the system has no memory for this call");
    let trace = scratch.write("trace", "{\"molerun-trace\":1}\n");
    std::fs::File::options().write(true).open(trace).unwrap().set_len(1 << 30).unwrap();
    run(&["--replay=trace", "greedy.wat"]).refuses("trace: out of memory");
    // These never end.
    run(&["--moles=/dev/zero", "m.wat"]).refuses("larger than the limit");
    run(&["--replay=/dev/zero", "m.wat"]).refuses("/dev/zero");
    run(&["/dev/zero"]).refuses("/dev/zero");
}

fn cached(scratch: &Scratch) -> Command {
    let mut command = scratch.molerun();
    command.arg("--cache-dir=cache").arg(scratch.write("m.wat", EXITS_WITH_3));
    command
}

fn entries(scratch: &Scratch) -> usize {
    std::fs::read_dir(scratch.path().join("cache")).unwrap().count()
}

#[test]
fn a_full_disk_costs_only_time() {
    let scratch = Scratch::default();
    let ran = limited("trap '' XFSZ && ulimit -f 1", &cached(&scratch)).run().exits(3);
    assert_eq!((&*ran.stderr, entries(&scratch)), ("", 0));
}

#[test]
fn a_kill_in_the_middle_of_an_entry_leaves_the_cache_usable() {
    let scratch = Scratch::default();
    // The write that passes the limit raises a signal.
    assert_eq!(limited("ulimit -c 0 && ulimit -f 1", &cached(&scratch)).run().code, None);
    assert_eq!(entries(&scratch), 1);
    cached(&scratch).run().exits(3);
    cached(&scratch).run().exits(3);
    assert_eq!(entries(&scratch), 2);
}

#[test]
fn a_read_only_cache_costs_only_time() {
    let scratch = Scratch::default();
    let (cache, module) = (scratch.path().join("cache"), scratch.write("m.wat", EXITS_WITH_3));
    std::fs::create_dir(&cache).unwrap();
    // Root may write anywhere, so it hands a copy of molerun to a user who may not.
    let copy = scratch.path().join("molerun");
    Command::new("cp").arg(molerun().get_program()).arg(&copy).run().exits(0);
    for (path, mode) in [(scratch.path(), 0o755), (&cache, 0o555), (&module, 0o444), (&copy, 0o555)]
    {
        std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
    }
    let mut command = Command::new(copy);
    if cache.metadata().unwrap().uid() == 0 {
        command.uid(65534);
    }
    let ran = command.args(["--cache-dir=cache", "m.wat"]).current_dir(scratch.path()).run();
    assert_eq!((&*ran.exits(3).stderr, entries(&scratch)), ("", 0));
}

#[test]
fn a_kill_in_the_middle_of_saving_leaves_the_cases_as_they_were() {
    let (scratch, fixtures) = (Scratch::default(), molerun_tests::repository("tests/fixtures"));
    let saved = std::fs::read_to_string(fixtures.join("cases-v1.json")).unwrap();
    scratch.write("cases-v1.json", &saved);
    let command = |args: &[&str]| {
        let mut command = scratch.molerun();
        command.args(args).args(["--cases=.", "--cache-size=0", "--unknown-imports=choose"]);
        command.arg(fixtures.join("cases-v1.wat"));
        command
    };
    let killed = limited("ulimit -c 0 && ulimit -f 0", &command(&["explore"])).run();
    assert_eq!((killed.code, scratch.read("cases-v1.json")), (None, saved));
    assert_eq!(std::fs::read_dir(scratch.path()).unwrap().count(), 2, "it had begun to write");
    command(&[]).run().exits(101).says("2 passed; 1 failed");
    command(&["explore"]).run().exits(101).says("divide by zero");
}
