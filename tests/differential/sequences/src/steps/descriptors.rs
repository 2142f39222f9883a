//! Steps that close and copy descriptors of any kind, and change their flags.

use std::ffi::c_int;

use super::Steps;
use super::polling::event_names;
use crate::process::{Kind, Process};

pub const STEPS: Steps = &[
    (6, close),
    (3, duplicate),
    (2, duplicate_to),
    (2, flags),
    (1, close_on_exec),
    (1, available),
];

fn close(process: &mut Process) {
    let fd = process.descriptor(&Kind::ALL);
    call!(close(fd));
    process.descriptors.remove(&fd);
}

fn duplicate(process: &mut Process) {
    let fd = process.descriptor(&Kind::ALL);
    let copy = if process.chance(50) {
        call!(dup(fd))
    } else {
        call!(fcntl(fd, one_of!(process, F_DUPFD F_DUPFD_CLOEXEC), process.pick(&[3i32, 20, -1])))
    };
    process.kind(fd).into_iter().for_each(|kind| process.opened(copy, kind));
}

fn duplicate_to(process: &mut Process) {
    let (fd, to) = (process.descriptor(&Kind::ALL), process.pick(&[3, 4, 5, 6, 30, -1]));
    let copy = if process.chance(50) {
        call!(dup2(fd, to))
    } else {
        call!(dup3(fd, to, some_of!(process, O_CLOEXEC 50, O_APPEND 5)))
    };
    process.kind(fd).into_iter().for_each(|kind| process.opened(copy, kind));
}

fn flags(process: &mut Process) {
    let fd = process.descriptor(&Kind::ALL);
    let flags = some_of!(process, O_APPEND 40, O_RDWR 10, O_SYNC 10, O_NOATIME 10, O_TRUNC 5);
    call!(fcntl(fd, named!(F_SETFL), flags | named!(O_NONBLOCK)));
    show!("{}", status_flags(fd));
}

fn close_on_exec(process: &mut Process) {
    let fd = process.descriptor(&Kind::ALL);
    match process.below(3) {
        0 => call!(fcntl(fd, named!(F_SETFD), process.pick(&[0i32, 1, 2, 3]))),
        1 => call!(ioctl(fd, one_of!(process, FIOCLEX FIONCLEX))),
        _ => call!(fcntl(fd, named!(F_GETFD))),
    };
}

fn available(process: &mut Process) {
    let (fd, mut count) = (process.descriptor(&Kind::ALL), 0 as c_int);
    call!(ioctl(fd, named!(FIONREAD), &mut count));
    show!("{count} available");
}

/// The result of `F_GETFL`, without `O_LARGEFILE`, which depends on the target.
fn status_flags(fd: c_int) -> String {
    match call!(silent fcntl(fd, named!(F_GETFL))) {
        -1 => "closed".into(),
        flags => flag_names!(flags, O_WRONLY O_RDWR O_APPEND O_NONBLOCK O_SYNC O_DSYNC O_NOATIME
            O_DIRECT O_PATH O_DIRECTORY O_NOFOLLOW),
    }
}

/// Shows the flags, the position and the readiness of each descriptor.
pub fn show_state(process: &Process) {
    for (&fd, &kind) in &process.descriptors {
        let events = libc::POLLIN | libc::POLLOUT | libc::POLLPRI | libc::POLLRDHUP;
        let mut polled = libc::pollfd { fd, events, revents: 0 };
        call!(silent poll(&mut polled, 1 as libc::nfds_t, 0));
        show!("descriptor {fd} has the flags {}", status_flags(fd));
        show!("descriptor {fd} closes on exec: {}", call!(silent fcntl(fd, named!(F_GETFD))));
        show!("descriptor {fd} is ready for {}", event_names(polled.revents));
        if kind == Kind::File {
            show!("descriptor {fd} is at {}", call!(silent lseek(fd, 0i64, named!(SEEK_CUR))));
        }
    }
}
