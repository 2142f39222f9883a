//! Steps that handle, block and send signals within one process.
//!
//! The first process of a sequence always catches or ignores a signal that would end it. A child may
//! die of one.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::SeqCst};

use super::Steps;
use crate::call::{Named, Zeroed, null};
use crate::process::Process;

pub const STEPS: Steps = &[
    (4, set_action),
    (5, set_mask),
    (8, send),
    (1, wait),
    (1, poll_with_mask),
    (1, |_| show_state()),
];

/// The signals that steps use. The last two are real-time signals in both glibc and musl.
const SIGNALS: [c_int; 8] = [
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGPIPE,
    libc::SIGTERM,
    libc::SIGCHLD,
    libc::SIGWINCH,
    40,
    41,
];

/// The signals that handlers have got since `show_handled` last ran, each with its `si_code` in the
/// upper half.
static HANDLED: [AtomicI64; 64] = [const { AtomicI64::new(0) }; 64];
static HANDLED_COUNT: AtomicUsize = AtomicUsize::new(0);

fn note(signal: c_int, code: c_int) {
    if let Some(slot) = HANDLED.get(HANDLED_COUNT.fetch_add(1, SeqCst)) {
        slot.store(i64::from(code) << 32 | i64::from(signal), SeqCst);
    }
}

extern "C" fn plain_handler(signal: c_int) {
    note(signal, 0);
}

extern "C" fn handler_with_info(signal: c_int, info: &libc::siginfo_t, _: *mut c_void) {
    note(signal, info.si_code);
}

/// Shows the signals that have been handled since the last call. They are sorted, since POSIX leaves
/// their order open.
pub fn show_handled() {
    let slots = HANDLED.iter().take(HANDLED_COUNT.swap(0, SeqCst)).map(|slot| slot.load(SeqCst));
    let mut handled: Vec<_> = slots.map(|slot| (slot as i32, slot >> 32)).collect();
    handled.sort();
    if !handled.is_empty() {
        show!("handled, with their codes: {handled:?}");
    }
}

pub fn catch_all() {
    let mut action = libc::sigaction::zeroed();
    action.sa_sigaction = plain_handler as *const () as usize;
    for signal in SIGNALS {
        call!(silent sigaction(signal, &mut action, null()));
    }
}

/// Chooses a signal, and seldom a number that cannot be handled or sent.
pub fn choose(process: &mut Process) -> c_int {
    if process.chance(4) { process.pick(&[0, -1, 65]) } else { process.pick(&SIGNALS) }
}

/// Chooses a set of signals, and gives the text that describes it too.
fn choose_set(process: &mut Process) -> (libc::sigset_t, String) {
    let mut set = libc::sigset_t::zeroed();
    for signal in SIGNALS.into_iter().chain([libc::SIGKILL]) {
        if process.chance(35) {
            call!(silent sigaddset(&mut set, signal));
        }
    }
    (set, members(set))
}

fn members(mut set: libc::sigset_t) -> String {
    let signals = SIGNALS.into_iter().chain([libc::SIGKILL]);
    let members = signals.filter(|&signal| call!(silent sigismember(&mut set, signal)) == 1);
    format!("{:?}", members.collect::<Vec<_>>())
}

fn describe(action: &libc::sigaction) -> String {
    let handler = match action.sa_sigaction {
        libc::SIG_DFL => "the default",
        libc::SIG_IGN => "ignored",
        _ => "caught",
    };
    let flags =
        flag_names!(action.sa_flags, SA_SIGINFO SA_RESTART SA_NODEFER SA_RESETHAND SA_NOCLDWAIT);
    format!("{handler} with {flags}, blocking {}", members(action.sa_mask))
}

fn set_action(process: &mut Process) {
    let signal = if process.chance(3) { libc::SIGKILL } else { choose(process) };
    let may_be_default = process.is_child || [libc::SIGCHLD, libc::SIGWINCH].contains(&signal);
    let (mut action, mut old) = (libc::sigaction::zeroed(), libc::sigaction::zeroed());
    action.sa_mask = choose_set(process).0;
    action.sa_flags = some_of!(process, SA_RESTART 40, SA_NODEFER 15, SA_NOCLDWAIT 10).0;
    if process.chance(20) && may_be_default {
        action.sa_flags |= libc::SA_RESETHAND;
    }
    action.sa_sigaction = match process.below(6) {
        0 if may_be_default => libc::SIG_DFL,
        1 => libc::SIG_IGN,
        2 => plain_handler as *const () as usize,
        _ => {
            action.sa_flags |= libc::SA_SIGINFO;
            handler_with_info as *const () as usize
        }
    };
    if call!(sigaction(signal, Named(&raw mut action, describe(&action)), &mut old)).is_some() {
        show!("it was {}", describe(&old));
    }
}

fn set_mask(process: &mut Process) {
    let how = one_of!(process, SIG_BLOCK SIG_BLOCK SIG_BLOCK SIG_UNBLOCK SIG_UNBLOCK SIG_SETMASK 9);
    let ((mut set, text), mut old) = (choose_set(process), libc::sigset_t::zeroed());
    match process.chance(50) {
        true => call!(sigprocmask(how, Named(&raw mut set, text), &mut old)),
        false => call!(pthread_sigmask(how, Named(&raw mut set, text), &mut old)),
    };
    show!("it was {}", members(old));
}

fn send(process: &mut Process) {
    let signal = choose(process);
    match process.below(3) {
        0 => call!(raise(signal)),
        1 => call!(pthread_kill(Named(call!(silent pthread_self()), "itself".into()), signal)),
        _ => call!(kill(Named(call!(silent getpid()), "itself".into()), signal)),
    };
}

/// Takes a pending signal without its handler.
fn wait(process: &mut Process) {
    let ((mut set, text), mut timeout) = (choose_set(process), libc::timespec::zeroed());
    call!(sigtimedwait(Named(&raw mut set, text), null(), &mut timeout));
}

fn poll_with_mask(process: &mut Process) {
    let ((mut set, text), mut timeout) = (choose_set(process), libc::timespec::zeroed());
    call!(ppoll(null(), 0 as libc::nfds_t, &mut timeout, Named(&raw mut set, text)));
}

/// Shows which signals are blocked, pending and ignored.
pub fn show_state() {
    let (mut blocked, mut pending) = (libc::sigset_t::zeroed(), libc::sigset_t::zeroed());
    call!(silent sigprocmask(named!(SIG_BLOCK), null(), &mut blocked));
    call!(silent sigpending(&mut pending));
    let ignored = SIGNALS.into_iter().filter(|&signal| {
        let mut action = libc::sigaction::zeroed();
        call!(silent sigaction(signal, null(), &mut action));
        action.sa_sigaction == libc::SIG_IGN
    });
    let ignored: Vec<_> = ignored.collect();
    show!(
        "signals: {} blocked, {} pending, {ignored:?} ignored",
        members(blocked),
        members(pending)
    );
}
