//! The rows of the C functions that read, write, copy and poll descriptors.

use crate::abi::linux::calls::constants::*;
use crate::abi::linux::calls::param::Param::{
    Data, Descriptor, Fixed, Gather, Int, Long, Maybe, Out, Polled, Scatter, Sets, Text, Unused,
    Update,
};
use crate::abi::linux::calls::param::{BUFFER, OFFSET, TIMESPEC, TIMEVAL, TWO_INTS};
use crate::abi::linux::calls::{Effect, Returns, descriptors, io, on_world, polling};
use crate::abi::linux::row::{IntoRow, Row, rows};

pub(super) fn all() -> Vec<Row> {
    rows![
        // Reading, writing and copying
        on_world("read", &[Descriptor, BUFFER], |call| io::read(call, None)).number(SYS_read),
        on_world("readv", &[Descriptor, Scatter], |call| io::read(call, None)),
        on_world("pread", &[Descriptor, BUFFER, Long], |call| io::read(
            call,
            Some(call.offset(2)?)
        )),
        on_world("preadv", &[Descriptor, Scatter, Long], |call| io::read(
            call,
            Some(call.offset(2)?)
        )),
        on_world("write", &[Descriptor, Data], |call| io::write(call, None))
            .repeats(Effect::Write)
            .number(SYS_write),
        on_world("writev", &[Descriptor, Gather], |call| io::write(call, None))
            .repeats(Effect::Write),
        on_world("pwrite", &[Descriptor, Data, Long], |call| io::write(
            call,
            Some(call.offset(1)?)
        )),
        on_world("pwritev", &[Descriptor, Gather, Long], |call| io::write(
            call,
            Some(call.offset(1)?)
        )),
        on_world("lseek", &[Descriptor, Long, Int], io::seek).returns(Returns::Long),
        on_world("ftruncate", &[Descriptor, Long], io::truncate),
        on_world("fallocate", &[Descriptor, Int, Long, Long], io::allocate),
        on_world("posix_fallocate", &[Descriptor, Fixed(0), Long, Long], io::allocate)
            .returns(Returns::ErrorNumber),
        on_world("posix_fadvise", &[Descriptor, Long, Long, Int], io::advise)
            .returns(Returns::ErrorNumber),
        on_world("fsync", &[Descriptor], io::sync).ignored_by_fake(),
        on_world("fdatasync", &[Descriptor], io::sync).ignored_by_fake(),
        on_world("syncfs", &[Descriptor], |call| Ok(call.system.kind(call.fd(0)).map(|_| 0)?))
            .number(SYS_syncfs),
        on_world("sync", &[], |_| Ok(0)).returns(Returns::Nothing),
        on_world("sendfile", &[Descriptor, Int, Update(&OFFSET), Int], io::send_file),
        on_world(
            "splice",
            &[Descriptor, Update(&OFFSET), Int, Update(&OFFSET), Int, Int],
            io::splice
        )
        .number(SYS_splice),
        on_world(
            "copy_file_range",
            &[Descriptor, Update(&OFFSET), Int, Update(&OFFSET), Int, Int],
            io::copy_file_range,
        )
        .number(SYS_copy_file_range),
        // Descriptors and pipes
        on_world("close", &[Descriptor], |call| Ok(call.system.close(call.fd(0)).map(|()| 0)?))
            .repeats(Effect::Close)
            .number(SYS_close),
        on_world("dup", &[Descriptor, Fixed(0), Fixed(0)], descriptors::duplicate)
            .repeats(Effect::Copy),
        on_world("dup2", &[Descriptor, Int], descriptors::duplicate_to).repeats(Effect::Copy),
        on_world("dup3", &[Descriptor, Int, Int], descriptors::duplicate_with_flags)
            .repeats(Effect::Copy)
            .number(SYS_dup3),
        on_world("pipe", &[Out(&TWO_INTS), Fixed(0)], descriptors::pipe),
        on_world("pipe2", &[Out(&TWO_INTS), Int], descriptors::pipe).number(SYS_pipe2),
        on_world("eventfd", &[Int, Int], descriptors::counter).number(SYS_eventfd2),
        on_world("memfd_create", &[Text, Int], descriptors::memory_file).number(SYS_memfd_create),
        on_world("isatty", &[Descriptor], descriptors::no_terminal).returns(Returns::IntOrZero),
        on_world("tcgetattr", &[Descriptor, Unused], descriptors::no_terminal),
        &descriptors::FCNTL,
        &descriptors::IOCTL,
        // Polling
        on_world("poll", &[Polled, Int], |call| polling::poll(
            call,
            polling::milliseconds(call.int(0))
        )),
        on_world("ppoll", &[Polled, Maybe(&TIMESPEC), Unused], |call| polling::poll(
            call,
            polling::timeout(call, 0, 1)?
        ))
        .wide_as("__ppoll_time64"),
        on_world("select", &[Sets, Maybe(&TIMEVAL)], polling::select::<1000>)
            .wide_as("__select_time64"),
        on_world("pselect", &[Sets, Maybe(&TIMESPEC), Unused], polling::select::<1>)
            .wide_as("__pselect_time64"),
        on_world("epoll_create", &[Int, Fixed(0)], polling::create),
        on_world("epoll_create1", &[Fixed(1), Int], polling::create).number(SYS_epoll_create1),
        on_world("epoll_ctl", &[Int, Int, Int, Maybe(&polling::EVENT)], polling::control),
        on_world("epoll_wait", &[Int, polling::EVENTS, Int], polling::wait_milliseconds),
        on_world("epoll_pwait", &[Int, polling::EVENTS, Int, Unused], polling::wait_milliseconds),
        on_world("epoll_pwait2", &[Int, polling::EVENTS, Maybe(&TIMESPEC), Unused], |call| {
            polling::wait(call, polling::timeout(call, 2, 1)?)
        })
        .always_wide()
        .number(SYS_epoll_pwait2),
    ]
}
