//! Steps that ask which descriptors are ready, without waiting.

use std::ffi::c_short;

use super::Steps;
use crate::call::{Named, Zeroed, null};
use crate::process::{Kind, Process};

pub const OPENING: Steps = &[(1, create)];
pub const STEPS: Steps = &[(1, create), (8, control), (6, wait), (3, poll), (2, select)];

const POLLABLE: &[Kind] = &[Kind::Pipe, Kind::Socket, Kind::Counter, Kind::Timer, Kind::Epoll];

/// Names the events of `poll`, whose bits `epoll` shares.
pub fn event_names(events: c_short) -> String {
    flag_names!(events, POLLIN POLLPRI POLLOUT POLLERR POLLHUP POLLNVAL POLLRDNORM POLLWRNORM POLLRDHUP)
}

fn create(process: &mut Process) {
    let fd = call!(epoll_create1(some_of!(process, EPOLL_CLOEXEC 30, 1 3)));
    process.opened(fd, Kind::Epoll);
}

fn control(process: &mut Process) {
    let (epoll, fd) = (process.descriptor(&[Kind::Epoll]), process.descriptor(POLLABLE));
    let operation = one_of!(process, EPOLL_CTL_ADD EPOLL_CTL_ADD EPOLL_CTL_ADD EPOLL_CTL_ADD EPOLL_CTL_MOD
        EPOLL_CTL_MOD EPOLL_CTL_DEL 9);
    let events = some_of!(process, EPOLLIN 70, EPOLLOUT 50, EPOLLRDHUP 30, EPOLLPRI 10, EPOLLRDNORM 5,
        EPOLLET 35, EPOLLONESHOT 15, EPOLLEXCLUSIVE 4);
    let mut event = libc::epoll_event { events: events.0 as u32, u64: fd as u64 };
    call!(epoll_ctl(epoll, operation, fd, Named(&raw mut event, events.1)));
}

fn wait(process: &mut Process) {
    const ROOM: i32 = 64;
    let mut events = [libc::epoll_event { events: 0, u64: 0 }; ROOM as usize];
    let (epoll, room) =
        (process.descriptor(&[Kind::Epoll]), if process.chance(2) { 0 } else { ROOM });
    let Some(count) = call!(epoll_wait(epoll, events.as_mut_ptr(), room, 0)) else { return };
    let ready =
        events[..count as usize].iter().map(|it| (it.u64, event_names(it.events as c_short)));
    let mut ready: Vec<_> = ready.collect();
    ready.sort();
    show!("{ready:?}");
}

fn poll(process: &mut Process) {
    let fd = process.descriptor(POLLABLE);
    let events = some_of!(process, POLLIN 70, POLLOUT 60, POLLRDHUP 40, POLLPRI 20, POLLRDNORM 10,
        POLLWRNORM 10);
    let mut polled = libc::pollfd { fd, events: events.0, revents: 0 };
    let entry = Named(&raw mut polled, format!("{fd} for {}", events.1));
    call!(poll(entry, 1 as libc::nfds_t, 0));
    show!("{}", event_names(polled.revents));
}

fn select(process: &mut Process) {
    let fd = process.descriptor(POLLABLE);
    // Linux ignores a descriptor that lies beyond its table, whose size depends on the past.
    if process.kind(fd).is_none() {
        return;
    }
    let (mut sets, mut timeout) =
        ([(); 3].map(|()| libc::fd_set::zeroed()), libc::timeval::zeroed());
    let [read, write, other] = sets.each_mut().map(|set| match process.chance(70) {
        true => {
            call!(silent FD_SET(fd, &mut *set));
            Named(&raw mut *set, format!("[{fd}]"))
        }
        false => Named(null(), "null".into()),
    });
    call!(select(fd + 1, read, write, other, &mut timeout));
    show!("{:?}", sets.each_mut().map(|set| call!(silent FD_ISSET(fd, set))));
}
