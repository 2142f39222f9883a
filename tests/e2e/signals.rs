//! A signal to molerun ends all that it has started, and leaves no temporary file.
#![cfg(unix)]

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};

use molerun_tests::{Run, Scratch};

use crate::init::package_named;

/// Lets SIGINT reach a command, even if these tests run in a shell's background, where it is ignored.
pub fn interruptible(command: &mut Command) -> &mut Command {
    // SAFETY: the closure runs between `fork` and `exec`, where only async-signal-safe functions may be
    // called. `signal` is one, and the closure does nothing else.
    unsafe {
        command.pre_exec(|| {
            libc::signal(libc::SIGINT, libc::SIG_DFL);
            Ok(())
        })
    }
}

/// Starts `molerun test`, sends it alone a signal once a test runs, and checks that nothing is left.
fn signal_during_a_test(package: &Scratch, signal: i32) {
    let temporary = Scratch::default();
    let mut command = package.molerun();
    command.args(["test", "--lib", "--timeout=120", "--", "--nocapture"]);
    command.env("TMPDIR", temporary.path()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut molerun = interruptible(&mut command).spawn().unwrap();
    let mut printed = BufReader::new(molerun.stdout.take().unwrap());
    assert!((&mut printed).lines().any(|line| line.unwrap() == "spinning"));

    let kill = format!("kill -{signal} {}", molerun.id());
    Command::new("sh").args(["-c", &kill]).run().exits(0);
    // Cargo and the runner share this pipe, so it ends only when they have.
    let mut rest = String::new();
    printed.read_to_string(&mut rest).unwrap();
    assert_eq!((molerun.wait().unwrap().signal(), &*rest), (Some(signal), ""));
    assert_eq!(std::fs::read_dir(temporary.path()).unwrap().count(), 0, "after signal {signal}");
}

#[test]
fn a_signal_ends_cargo_and_the_test_and_leaves_no_file() {
    let package = package_named("signalled");
    package.write("src/lib.rs", r#"#[test] fn spins() { println!("spinning"); loop {} }"#);
    for signal in [libc::SIGKILL, libc::SIGTERM, libc::SIGINT] {
        signal_during_a_test(&package, signal);
    }
}
