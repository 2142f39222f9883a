//! Steps that make pipes, FIFOs and event counters.

use std::ffi::CString;

use super::{Steps, files};
use crate::process::{Kind, Process};

pub const OPENING: Steps = &[(4, pipe), (1, counter), (1, open_fifo)];
pub const STEPS: Steps = &[(1, pipe), (1, counter), (3, open_fifo), (2, capacity)];

fn pipe(process: &mut Process) {
    let mut ends = [0; 2];
    let flags = named!(O_NONBLOCK) | some_of!(process, O_CLOEXEC 30, O_DIRECT 3, O_APPEND 2);
    if call!(pipe2(ends.as_mut_ptr(), flags)).is_some() {
        show!("{ends:?}");
        process.descriptors.extend(ends.map(|fd| (fd, Kind::Pipe)));
    }
}

fn counter(process: &mut Process) {
    let flags = named!(EFD_NONBLOCK) | some_of!(process, EFD_CLOEXEC 30, EFD_SEMAPHORE 40, 2 2);
    let fd = call!(eventfd(process.pick(&[0u32, 0, 1, 5]), flags));
    process.opened(fd, Kind::Counter);
}

fn open_fifo(process: &mut Process) {
    call!(silent mkfifo(CString::from(c"fifo"), 0o600u32));
    let flags = one_of!(process, O_RDONLY O_WRONLY O_RDWR) | some_of!(process, O_TRUNC 10);
    let fd = call!(open(CString::from(c"fifo"), flags | named!(O_NONBLOCK)));
    files::opened(process, fd);
}

fn capacity(process: &mut Process) {
    let fd = process.descriptor(&[Kind::Pipe]);
    if process.chance(70) {
        call!(fcntl(
            fd,
            named!(F_SETPIPE_SZ),
            process.pick(&[0i32, 1, 4096, 5000, 100_000, 2 << 20])
        ));
    }
    call!(fcntl(fd, named!(F_GETPIPE_SZ)));
}
