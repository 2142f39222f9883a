//! What molerun decides for itself about children, and how it fails for what it lacks.

#![cfg(all(molerun, target_os = "linux"))]

mod common;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use common::{TOOL, printed, tool};

fn executable(bytes: &[u8]) -> Command {
    fs::write("/tmp/program", bytes).unwrap();
    fs::set_permissions("/tmp/program", fs::Permissions::from_mode(0o755)).unwrap();
    Command::new("/tmp/program")
}

#[test]
fn children_sleep_side_by_side_in_virtual_time() {
    let started = Instant::now();
    for mut child in [(); 3].map(|()| tool(&["sleep", "3600"]).spawn().unwrap()) {
        child.wait().unwrap();
    }
    assert_eq!(started.elapsed().as_secs(), 3600);
}

#[test]
#[expect(clippy::zombie_processes, reason = "that is what it tests")]
fn children_that_are_left_end_with_the_test() {
    tool(&["spin"]).spawn().unwrap();
    tool(&["run", TOOL, "hang"]).spawn().unwrap();
    std::thread::sleep(Duration::from_millis(10));
    tool(&["panic"]).spawn().unwrap();
}

#[test]
fn a_copy_of_a_program_runs() {
    fs::copy(TOOL, "/tmp/copy").unwrap();
    assert_eq!(printed(Command::new("/tmp/copy").arg("name")), "/tmp/copy\n");
}

#[test]
fn the_order_of_two_children_is_the_seeds() {
    for mut child in ["a", "b"].map(|name| tool(&["count", "200", name]).spawn().unwrap()) {
        child.wait().unwrap();
    }
}

#[test]
fn a_child_says_what_is_even() {
    assert_eq!(printed(&mut tool(&["parity", "2"])), "even\n");
    assert_eq!(processes::parity(1), "odd");
}

#[test]
fn a_child_has_the_answer() {
    assert_eq!(printed(&mut tool(&["answer"])), "42\n");
}

/// fails: it tried to start `/bin/sh`
/// fails: moles::process::stand_in("/bin/sh"
#[test]
fn no_program_of_the_host_is_found() {
    Command::new("/bin/sh").status().unwrap();
}

/// fails: it tried to start `git`
#[test]
fn a_failure_names_what_a_child_did_not_find() {
    printed(&mut tool(&["run", "git"]));
}

/// fails: natively it might not have
#[test]
#[should_panic]
fn a_missing_program_does_not_satisfy_should_panic() {
    Command::new("git").status().unwrap();
}

/// fails: it tried to start `/tmp/program`
#[test]
fn machine_code_is_not_found() {
    executable(b"\x7fELF").status().unwrap();
}

/// fails: cannot start `program`: it is not a program of the Linux platform
#[test]
fn another_platforms_module_is_refused() {
    let _ = executable(b"\0asm\x01\0\0\0").status();
}

/// fails: cannot start `program`:
#[test]
fn a_damaged_module_is_refused() {
    let _ = executable(b"\0asm, or so it says").status();
}

/// fails: it called the C function `inotify_init`
/// fails: this happened on the main thread of `tool` (process 4243)
/// fails: src/bin/tool/actions.rs:
#[test]
fn what_molerun_lacks_is_no_failure_of_the_childs_own() {
    assert!(!tool(&["watch"]).status().unwrap().success());
}

/// fails: the main thread waits in `waitpid`
/// fails: the main thread of `tool` (process 4243) waits for a lock
/// fails: src/bin/tool/actions.rs:
#[test]
fn a_deadlock_shows_each_process() {
    tool(&["hang"]).stdin(Stdio::null()).status().unwrap();
}

/// fails: a test's moles do not reach into the programs that it starts
#[test]
fn a_mole_stays_in_its_process() {
    moles::mole!(processes::answer, || 7);
    assert_eq!(printed(&mut tool(&["answer"])), "7\n");
}

/// fails: the `never()` on `std::fs::write::<&str, &str>`
/// fails: cannot see the calls of a child process
/// fails: --mole 'std::fs::write={"trap": "forbidden"}'
#[test]
fn a_never_is_refused_if_a_child_could_make_the_call() {
    moles::expect!(fs::write::<&str, &str>).never();
    printed(&mut tool(&["write", "/tmp/note", "text"]));
}

/// fails: cannot see the calls of a child process
#[test]
#[expect(clippy::zombie_processes, reason = "it ends with the test")]
fn so_is_one_that_comes_while_such_a_child_runs() {
    tool(&["sleep", "10"]).spawn().unwrap();
    std::thread::sleep(Duration::from_secs(1));
    moles::expect!(processes::answer).never();
}

#[test]
fn a_never_holds_if_no_running_child_has_the_function() {
    moles::expect!(fs::remove_dir_all::<&str>).never();
    printed(&mut tool(&["answer"]));
    moles::expect!(processes::answer).never();
    moles::checkpoint();
    printed(&mut tool(&["answer"]));
}

/// fails: `tool::actions::await_termination` is in the package's binary `tool`
/// fails: --mole 'tool::actions::await_termination=VALUE'
#[test]
fn a_function_of_a_binary_is_found_there() {
    moles::mole!("tool::actions::await_termination" as fn(), || ());
}

/// fails: assertion `left == right` failed
#[test]
fn an_optional_file_is_missing() {
    let settings = fs::read(std::env::home_dir().unwrap().join(".config/tool.toml"));
    assert_eq!(settings.unwrap_or_default(), b"verbose");
}

/// fails: `/etc/tool.toml` leads outside the folders that it was given
#[test]
fn a_needed_file_is_missing() {
    fs::read("/etc/tool.toml").unwrap();
}

/// fails: `fork` other than through `Command`
#[test]
fn a_bare_fork_fails_by_name() {
    printed(&mut tool(&["answer"]));
    // SAFETY: it never returns.
    unsafe { libc::fork() };
}

/// fails: `exec` in the process that molerun has started
#[test]
fn a_test_cannot_give_way_to_a_program() {
    let _ = tool(&["answer"]).exec();
}

/// fails: between `fork` and `exec`
#[test]
fn pre_exec_cannot_wait() {
    let sleep = || {
        std::thread::sleep(Duration::from_secs(1));
        Ok(())
    };
    // SAFETY: the closure neither allocates nor locks.
    let _ = unsafe { tool(&["answer"]).pre_exec(sleep).status() };
}

/// fails: a signal that stops a process
#[test]
fn a_child_cannot_be_stopped() {
    let mut child = tool(&["spin"]).spawn().unwrap();
    // SAFETY: it takes no pointer.
    unsafe { libc::kill(child.id() as i32, libc::SIGSTOP) };
    child.wait().unwrap();
}
