use std::net::{Ipv4Addr, Shutdown};

use super::{BLOCKING, fill, in_empty_world, take};
use crate::*;

/// Runs a closure that tries a system call, and registers a numbered blocked call that depends on
/// whatever that attempt depended on.
fn wait(
    system: &mut System<'_>,
    waiter: u32,
    attempt: impl FnOnce(&mut System<'_>),
) -> Registration {
    system.world.waiters.begin_attempt();
    attempt(system);
    system.world.waiters.register(waiter).unwrap()
}

fn wait_to_read(system: &mut System<'_>, waiter: u32, fd: Fd) -> Registration {
    wait(system, waiter, |system| assert_eq!(take(system, fd, 1), Err(SystemError::WouldBlock)))
}

fn alerted(system: &mut System<'_>) -> Vec<u32> {
    system.world.take_alerted_waiters().collect()
}

fn connections(system: &mut System<'_>, count: usize) -> Vec<[Fd; 2]> {
    let listener = system.socket(Domain::V4, SocketType::Stream, BLOCKING).unwrap();
    system.bind(listener, &Address::Ip((Ipv4Addr::LOCALHOST, 0).into())).unwrap();
    system.listen(listener, 1).unwrap();
    let address = system.local_address(listener).unwrap();
    let connect = |_| {
        let client = system.socket(Domain::V4, SocketType::Stream, BLOCKING).unwrap();
        system.connect(client, &address).unwrap();
        [client, system.accept(listener, BLOCKING).unwrap().0]
    };
    (0..count).map(connect).collect()
}

#[test]
fn traffic_alerts_only_the_waiters_of_its_own_connection() {
    in_empty_world(|system| {
        let all = connections(system, 3);
        for (&[_, server], waiter) in all.iter().zip(0..) {
            drop(wait_to_read(system, waiter, server));
        }
        connections(system, 1);
        assert_eq!(alerted(system), []);
        system.write(all[1][0], None, b"x").unwrap();
        assert_eq!(alerted(system), [1]);
        system.shutdown(all[2][0], Shutdown::Write).unwrap();
        assert_eq!(alerted(system), [2]);
    });
}

#[test]
fn a_change_of_flags_or_a_close_alerts_a_waiter_but_another_waiter_does_not() {
    let changes: [fn(&mut System<'_>, [Fd; 2]); 4] = [
        |system, [_, own]| system.status(own).unwrap().nonblocking = true,
        |system, [_, own]| system.socket_options(own).unwrap().receive_timeout = Some(1),
        |system, [peer, _]| system.socket_options(peer).unwrap().receive_buffer = 1,
        |system, [_, own]| system.close(own).unwrap(),
    ];
    for change in changes {
        in_empty_world(|system| {
            let pair = connections(system, 1)[0];
            drop(wait_to_read(system, 7, pair[1]));
            let other = wait_to_read(system, 8, pair[1]);
            system.world.waiters.unregister(other);
            assert_eq!(alerted(system), []);
            change(system, pair);
            assert_eq!(alerted(system), [7]);
        });
    }
}

#[test]
fn pipes_and_epoll_sets_alert_their_waiters() {
    in_empty_world(|system| {
        let ([reader, writer], set) = (system.pipe(BLOCKING).unwrap(), system.epoll().unwrap());
        let interest = Interest { events: Ready::READ, ..Interest::default() };
        system.watch(set, reader, interest).unwrap();
        drop(wait_to_read(system, 1, reader));
        drop(wait(system, 2, |system| assert_eq!(system.take_events(set, 1), Ok(Vec::new()))));
        drop(wait(system, 3, |system| assert_eq!(fill(system, writer), 1 << 16)));
        assert_eq!(alerted(system), [1, 2]);
        take(system, reader, 1 << 16).unwrap();
        assert_eq!(alerted(system), [3]);
    });
}

#[test]
fn a_timer_alerts_every_waiter_when_it_is_set_and_when_it_is_due() {
    in_empty_world(|system| {
        let [reader, _] = system.pipe(BLOCKING).unwrap();
        let timer = system.timer(ClockId::Monotonic, BLOCKING).unwrap();
        drop(wait_to_read(system, 1, reader));
        system.set_schedule(timer, Schedule { first: 100, interval: 0 }, false).unwrap();
        assert_eq!(alerted(system), [1]);
        drop(wait_to_read(system, 1, reader));
        system.world.clock.advance(99);
        assert_eq!(alerted(system), []);
        system.world.clock.advance(1);
        assert_eq!(alerted(system), [1]);
    });
}

#[test]
fn a_call_that_depends_on_another_socket_by_name_is_not_registered() {
    in_empty_world(|system| {
        let [sender, _] = system.socket_pair(SocketType::Datagram, BLOCKING).unwrap();
        system.world.waiters.begin_attempt();
        fill(system, sender);
        assert!(system.world.waiters.register(1).is_none());
    });
}
