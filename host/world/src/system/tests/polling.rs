use super::{BLOCKING, fails, fill, in_empty_world, take};
use crate::*;

const LEVEL: Interest = Interest { events: Ready::READ, token: 7, edge: false, one_shot: false };
const EDGE: Interest = Interest { edge: true, ..LEVEL };

fn count(system: &mut System<'_>, set: Fd) -> usize {
    system.take_events(set, 16).unwrap().len()
}

#[test]
fn a_pipe_pushes_back_and_tells_each_end_of_the_other() {
    in_empty_world(|system| {
        let [reader, writer] = system.pipe(BLOCKING).unwrap();
        assert_eq!(fill(system, writer), 1 << 16);
        take(system, reader, 10).unwrap();
        assert_eq!(system.write(writer, None, &[0; 11]), Err(SystemError::WouldBlock));
        system.close(writer).unwrap();
        assert_eq!(system.readiness(reader), Ok(Ready::READ | Ready::HANG_UP));
        assert_eq!(take(system, reader, 1 << 20).unwrap().len(), (1 << 16) - 10);
        assert_eq!(take(system, reader, 1).unwrap(), "");

        let [reader, writer] = system.pipe(BLOCKING).unwrap();
        system.close(reader).unwrap();
        assert_eq!(system.write(writer, None, b"x"), fails(Errno::BrokenPipe));
    });
}

#[test]
fn attempts_that_block_are_no_activity() {
    in_empty_world(|system| {
        let ([reader, writer], set) = (system.pipe(BLOCKING).unwrap(), system.epoll().unwrap());
        let counter = system.counter(0, false, BLOCKING).unwrap();
        system.watch(set, reader, LEVEL).unwrap();
        let before = system.world.activity();
        assert_eq!(take(system, reader, 1), Err(SystemError::WouldBlock));
        assert_eq!(take(system, counter, 8), Err(SystemError::WouldBlock));
        assert_eq!((count(system, set), system.readiness(reader)), (0, Ok(Ready::NONE)));
        assert_eq!(system.world.activity(), before);
        system.write(writer, None, b"x").unwrap();
        assert_ne!(system.world.activity(), before);
    });
}

#[test]
fn each_trigger_reports_as_often_as_in_linux() {
    let one_shot = Interest { one_shot: true, ..LEVEL };
    for (interest, expected) in [(LEVEL, [1, 1, 1]), (EDGE, [1, 0, 1]), (one_shot, [1, 0, 0])] {
        in_empty_world(|system| {
            let (counter, set) =
                (system.counter(1, false, BLOCKING).unwrap(), system.epoll().unwrap());
            system.watch(set, counter, interest).unwrap();
            let (first, second) = (count(system, set), count(system, set));
            system.write(counter, None, &1u64.to_le_bytes()).unwrap();
            assert_eq!([first, second, count(system, set)], expected);
            system.rewatch(set, counter, interest).unwrap();
            assert_eq!(system.take_events(set, 1).unwrap(), [(Ready::READ, 7)]);
        });
    }
}

#[test]
fn a_watch_ends_with_the_last_descriptor() {
    in_empty_world(|system| {
        let (counter, set) = (system.counter(1, false, BLOCKING).unwrap(), system.epoll().unwrap());
        let copy = system.duplicate(counter, Fd(0)).unwrap();
        system.watch(set, counter, LEVEL).unwrap();
        system.close(counter).unwrap();
        assert_eq!(count(system, set), 1);
        system.close(copy).unwrap();
        assert_eq!(count(system, set), 0);
    });
}

#[test]
fn sets_nest_but_not_in_a_circle() {
    in_empty_world(|system| {
        let [reader, writer] = system.pipe(BLOCKING).unwrap();
        let (inner, outer) = (system.epoll().unwrap(), system.epoll().unwrap());
        system.watch(inner, reader, LEVEL).unwrap();
        system.watch(outer, inner, LEVEL).unwrap();
        assert_eq!(system.watch(inner, outer, LEVEL), fails(Errno::Loop));
        assert_eq!(count(system, outer), 0);
        system.write(writer, None, b"x").unwrap();
        assert_eq!(count(system, outer), 1);
        take(system, reader, 1).unwrap();
        assert_eq!(count(system, outer), 0);
    });
}

#[test]
fn a_timer_counts_the_intervals_that_have_passed() {
    in_empty_world(|system| {
        let timer = system.timer(ClockId::Monotonic, BLOCKING).unwrap();
        let now = system.world.clock.peek(ClockId::Monotonic);
        system.set_schedule(timer, Schedule { first: 100, interval: 10 }, false).unwrap();
        assert_eq!(system.world.next_timer(), Some(now + 100));
        assert_eq!(take(system, timer, 8), Err(SystemError::WouldBlock));
        system.world.clock.advance(125);
        assert_eq!((system.readiness(timer), system.world.next_timer()), (Ok(Ready::READ), None));
        assert_eq!(take(system, timer, 8).unwrap().as_bytes(), 3u64.to_le_bytes());
        assert_eq!(system.world.next_timer(), Some(now + 130));
    });
}
