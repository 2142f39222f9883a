//! The rows of the C functions that read clocks, set timers and sleep.

use molerun_world::Errno;

use crate::abi::linux::calls::Returns::{self, ErrorNumber};
use crate::abi::linux::calls::constants::*;
use crate::abi::linux::calls::param::Param::{Descriptor, In, Int, MaybeOut, Out, Unused};
use crate::abi::linux::calls::param::{TIME, TIMESPEC, TIMEVAL, TWO_INTS, TWO_TIMESPECS};
use crate::abi::linux::calls::{Width, on_world, time};
use crate::abi::linux::process::function::on_process;
use crate::abi::linux::process::sleep;
use crate::abi::linux::row::{IntoRow, Row, rows};

/// The Linux system call number of `clock_gettime64`, for which the `libc` crate has no name.
const SYS_CLOCK_GETTIME64: u32 = 403;

pub(super) fn all() -> Vec<Row> {
    rows![
        // Clocks and timers
        on_world("clock_gettime", &[Int, Out(&TIMESPEC)], time::now)
            .wide_as("__clock_gettime64")
            .number(SYS_clock_gettime),
        on_world("clock_getres", &[Int, MaybeOut(&TIMESPEC)], time::resolution)
            .wide_as("__clock_getres_time64"),
        on_world("clock_settime", &[Int, Unused], |_| Err(Errno::NotPermitted.into()))
            .wide_as("__clock_settime64"),
        on_world("gettimeofday", &[MaybeOut(&TIMEVAL), MaybeOut(&TWO_INTS)], time::time_of_day)
            .wide_as("__gettimeofday_time64"),
        on_world("time", &[MaybeOut(&TIME)], time::seconds)
            .wide_as("__time64")
            .returns(Returns::Time),
        on_world("timerfd_create", &[Int, Int], time::create_timer),
        on_world("timerfd_gettime", &[Descriptor, Out(&TWO_TIMESPECS)], time::schedule)
            .wide_as("__timerfd_gettime64"),
        on_world(
            "timerfd_settime",
            &[Descriptor, Int, In(&TWO_TIMESPECS), MaybeOut(&TWO_TIMESPECS)],
            time::set_schedule,
        )
        .wide_as("__timerfd_settime64"),
        on_world("clock_gettime", &[Int, Out(&TIMESPEC)], time::now)
            .always_wide()
            .only_by_number(SYS_CLOCK_GETTIME64),
        // Sleeping
        on_process("sched_yield", 0, Returns::Int, sleep::sched_yield).number(SYS_sched_yield),
        on_process("sleep", 1, Returns::Int, |guest, args| sleep::sleep(
            guest,
            args[0],
            1_000_000_000
        )),
        on_process("usleep", 1, Returns::Int, |guest, args| sleep::sleep(guest, args[0], 1_000)),
        on_process("nanosleep", 2, Returns::Int, |guest, args| {
            sleep::nanosleep(guest, args[0], Width::Narrow)
        }),
        on_process("__nanosleep_time64", 2, Returns::Int, |guest, args| {
            sleep::nanosleep(guest, args[0], Width::Wide)
        }),
        on_process("clock_nanosleep", 4, ErrorNumber, |guest, args| {
            sleep::clock_nanosleep(guest, args, Width::Narrow)
        }),
        on_process("__clock_nanosleep_time64", 4, ErrorNumber, |guest, args| {
            sleep::clock_nanosleep(guest, args, Width::Wide)
        }),
    ]
}
