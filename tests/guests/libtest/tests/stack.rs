//! A recursion gets the same verdict from either compiler, and never takes molerun down.
#![cfg(unix)]

use std::hint::black_box;
use std::process::Command;

use moles::mole;

fn on_a_large_stack(work: fn()) {
    std::thread::Builder::new().stack_size(64 << 20).spawn(work).unwrap().join().unwrap();
}

struct List(#[expect(dead_code, reason = "it is only dropped")] Option<Box<List>>);

fn drop_a_list(length: u32) {
    drop((0..length).fold(List(None), |list, _| List(Some(Box::new(list)))));
}

fn descend(levels: u32, bottom: fn() -> u32) -> u32 {
    if levels == 0 { bottom() } else { descend(levels - 1, bottom) + 1 }
}

fn endless() -> u32 {
    descend(black_box(u32::MAX), || 0)
}

#[test]
fn a_deep_drop_fits_a_large_stack() {
    on_a_large_stack(|| drop_a_list(400_000));
}

#[test]
fn a_deep_drop_fits_the_main_stack() {
    drop_a_list(50_000);
}

/// fails: stack overflow: it used up its stack of 8 MiB
#[test]
fn the_main_stack_ends_a_deeper_drop() {
    drop_a_list(1_000_000);
}

/// fails: stack overflow
#[test]
fn an_endless_recursion_under_a_mole_on_a_thread() {
    mole!(endless, || endless() + 1);
    on_a_large_stack(|| _ = descend(500_000, endless));
}

/// fails: stack overflow
#[test]
fn an_endless_recursion_under_a_mole_on_the_main_thread() {
    mole!(endless, || endless() + 1);
    descend(50_000, endless);
}

#[test]
fn a_deep_recursion_that_reenters_at_each_level() {
    extern "C" fn again(signal: i32) {
        static LEVELS: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
        if LEVELS.fetch_add(1, std::sync::atomic::Ordering::Relaxed) < 10_000 {
            raise_unblocked(signal);
        }
    }
    signal(SIGUSR1, again);
    on_a_large_stack(|| _ = raise(SIGUSR1));
}

const SIGUSR1: i32 = 10;

unsafe extern "C" {
    safe fn signal(signal: i32, handler: extern "C" fn(i32)) -> usize;
    safe fn raise(signal: i32) -> i32;
    safe fn sigprocmask(how: i32, set: &[u64; 16], old: Option<&mut [u64; 16]>) -> i32;
}

/// Raises a signal inside its own handler, which therefore runs again at once.
fn raise_unblocked(signal: i32) {
    const SIG_SETMASK: i32 = 2;
    sigprocmask(SIG_SETMASK, &[0; 16], None);
    raise(signal);
}

/// fails: stack overflow: its calls nest deeper than the machine stack allows
#[test]
fn a_signal_handler_that_raises_its_signal_for_ever() {
    extern "C" fn again(signal: i32) {
        raise_unblocked(signal);
    }
    signal(SIGUSR1, again);
    on_a_large_stack(|| _ = raise(SIGUSR1));
}

/// fails: stack overflow
#[test]
fn an_endless_recursion_under_a_mole_in_a_child() {
    let name = "an_endless_recursion_under_a_mole_in_a_child";
    if std::env::var_os("IS_CHILD").is_some() {
        mole!(endless, || endless() + 1);
        on_a_large_stack(|| _ = descend(500_000, endless));
    }
    Command::new(std::env::current_exe().unwrap()).arg(name).env("IS_CHILD", "").status().unwrap();
}
