//! Steps on timers. Each is set either to a moment long past or to an hour ahead, so that the speed of
//! the machine decides nothing.

use super::Steps;
use crate::call::{Named, Zeroed, null};
use crate::process::{Kind, Process};

pub const OPENING: Steps = &[(1, create)];
pub const STEPS: Steps = &[(1, create), (4, set), (1, get)];

const HOUR: i32 = 3600;

fn create(process: &mut Process) {
    let clock = one_of!(process, CLOCK_MONOTONIC CLOCK_MONOTONIC CLOCK_REALTIME CLOCK_REALTIME
        CLOCK_BOOTTIME CLOCK_MONOTONIC_RAW CLOCK_PROCESS_CPUTIME_ID 99);
    let flags = named!(TFD_NONBLOCK) | some_of!(process, TFD_CLOEXEC 30, 1 3);
    let fd = call!(timerfd_create(clock, flags));
    process.opened(fd, Kind::Timer);
}

fn set(process: &mut Process) {
    let (fd, mut schedule) = (process.descriptor(&[Kind::Timer]), libc::itimerspec::zeroed());
    let (mut flags, mut has_passed) = (some_of!(process, TFD_TIMER_CANCEL_ON_SET 10, 8 2), false);
    let text = match process.below(10) {
        0..4 => {
            (flags, has_passed) = (flags | named!(TFD_TIMER_ABSTIME), true);
            schedule.it_value.tv_nsec = 1;
            "long ago"
        }
        4..7 => {
            schedule.it_value.tv_sec = HOUR as _;
            schedule.it_interval.tv_sec = process.pick(&[0, HOUR]) as _;
            "in an hour"
        }
        7 => {
            schedule.it_value.tv_nsec = process.pick(&[-1, 1_000_000_000]);
            "invalid"
        }
        _ => "never",
    };
    let schedule = Named(&raw mut schedule, text.into());
    if call!(timerfd_settime(fd, flags, schedule, null())).is_some() && has_passed {
        // Linux fires such a timer from an interrupt, a moment after the call.
        let mut polled = libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
        call!(silent poll(&mut polled, 1 as libc::nfds_t, 1000));
    }
}

fn get(process: &mut Process) {
    let mut schedule = libc::itimerspec::zeroed();
    if call!(timerfd_gettime(process.descriptor(&[Kind::Timer]), &mut schedule)).is_some() {
        let minutes = (schedule.it_value.tv_sec + 30) / 60;
        show!("in {minutes} minutes, and then every {} s", schedule.it_interval.tv_sec);
    }
}
