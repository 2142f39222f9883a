//! The table of every function of Linux's C library that the host provides.
//!
//! # Adding a function
//!
//! 1. If the function acts on files, sockets or processes, put what it does in `molerun-world`, as a
//!    method of `System` with a unit test. One that only reports constants, settings or the clock, as
//!    `uname` does, needs just the handler of step 3.
//! 2. Add a row to [`rows`], under its subject. Nearly every row is made by [`on_world`], from the
//!    function's name, the [role](Param) of each C parameter, and a handler. Such a call can be recorded
//!    and replayed. [`on_process`] is only for a function that needs the guest's threads or signals.
//! 3. Write the handler in the file of `calls/` for that subject. It reads its arguments from a
//!    `Call`, and returns the C function's result. A new constant goes in `calls/constants.rs`.
//! 4. A new struct goes in `calls/layouts.rs`, with the `libc` crate's names and the offsets of 32-bit
//!    musl. List only the fields that you use; `tests/guests/syscalls/tests/tables.rs` checks them. To
//!    return a struct, do as the row and the handler of `uname` do: declare an `Out` parameter of its
//!    size, fill a `call.record(..)`, and pass that to `call.finish`.
//! 5. Test the function in `tests/guests/syscalls/tests`: in `calls/SUBJECT.rs` if the test also passes
//!    on real Linux, and otherwise in `only_molerun.rs`. `tests/run syscalls::` runs those both ways.
//! 6. Add `name:letters` to the fuzzer's list in `tests/e2e/fuzz/linux.rs`, with one letter for each
//!    parameter. `Arguments::tame` in that file explains the letters.
//!
//! A command of `fcntl` or a request of `ioctl` is a row of its own list, in `calls/descriptors.rs`.

use std::collections::HashMap;
use std::sync::LazyLock;

use molerun_world::{Errno, Fd};

use super::calls;
use super::calls::Returns::{self, ErrorNumber, Nothing};
use super::calls::constants::*;
use super::calls::param::Param::{
    self, Array, CountedArray, Data, Descriptor, Fixed, Gather, In, Incoming, Int, Long, Maybe,
    MaybeOut, Mode, Out, Outgoing, Polled, Resized, Scatter, Sets, Text, Unused, Update,
};
use super::calls::param::{
    BUFFER, OFFSET, TIME, TIMESPEC, TIMEVAL, TWO_INTS, TWO_TIMESPECS, TWO_TIMEVALS,
};
use super::calls::{
    Effect, Selector, children, descriptors, io, locks, machine, on_world, paths, polling,
    socket_options, sockets, status, time,
};
use super::process::function::{self, on_process};
use super::process::sleep::{self, Width};
use super::process::spawning::{self, Action};
use super::process::{forking, futex, signals, threads};
use super::row::{Handler, IntoRow, Row};
use crate::ids::Address;

/// The Linux system call number of `clock_gettime64`. The `libc` crate has no names for the system
/// calls whose times have 64 bits.
const SYS_CLOCK_GETTIME64: u32 = 403;
const SYS_FUTEX_TIME64: u32 = 422;

/// System calls that fail with `ENOSYS`. Libraries probe for them, and fall back on older calls.
const PROBED: [u32; 10] = [
    SYS_clone3,
    SYS_close_range,
    SYS_futex_waitv,
    SYS_io_uring_setup,
    SYS_landlock_create_ruleset,
    SYS_membarrier,
    SYS_openat2,
    SYS_pidfd_open,
    SYS_preadv2,
    SYS_pwritev2,
];

// A function such as `stat` shares the handler of `fstatat`. These stand for the arguments that it lacks.
const HERE: Param = Fixed(AT_FDCWD);
const NO_FLAGS: Param = Fixed(0);
const FOLLOW: Param = Fixed(0);
const NO_FOLLOW: Param = Fixed(AT_SYMLINK_NOFOLLOW);
const ITSELF: Param = Fixed(AT_EMPTY_PATH);
const CREATE: Param = Fixed(O_CREAT | O_WRONLY | O_TRUNC);

macro_rules! rows {
    ($($row:expr),* $(,)?) => { vec![$($row.into_row()),*] };
}

/// Lists every function of Linux's C library that the host provides. An entry that uses `wide_as`
/// also stands for the function's variant with a 64-bit `time_t`.
fn rows() -> Vec<Row> {
    rows![
        &SYSCALL,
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
        // Paths and folders
        on_world("open", &[HERE, Text, Int, Mode], paths::open),
        on_world("openat", &[Int, Text, Int, Mode], paths::open),
        on_world("creat", &[HERE, Text, CREATE, Int], paths::open),
        on_world("truncate", &[HERE, Text, Long], paths::truncate),
        on_world("mkdir", &[HERE, Text, Int], paths::create_directory),
        on_world("mkdirat", &[Int, Text, Int], paths::create_directory),
        on_world("mkfifo", &[HERE, Text, Int], paths::create_pipe),
        on_world("mkfifoat", &[Int, Text, Int], paths::create_pipe),
        on_world("mknod", &[HERE, Text, Int, Long], paths::create_node),
        on_world("mknodat", &[Int, Text, Int, Long], paths::create_node),
        on_world("rmdir", &[HERE, Text, Fixed(AT_REMOVEDIR)], paths::unlink),
        on_world("unlink", &[HERE, Text, NO_FLAGS], paths::unlink),
        on_world("unlinkat", &[Int, Text, Int], paths::unlink),
        on_world("rename", &[HERE, Text, HERE, Text, NO_FLAGS], paths::rename),
        on_world("renameat", &[Int, Text, Int, Text, NO_FLAGS], paths::rename),
        on_world("renameat2", &[Int, Text, Int, Text, Int], paths::rename).number(SYS_renameat2),
        on_world("link", &[HERE, Text, HERE, Text, NO_FLAGS], paths::link),
        on_world("linkat", &[Int, Text, Int, Text, Int], paths::link),
        on_world("symlink", &[Text, HERE, Text], paths::symlink),
        on_world("symlinkat", &[Text, Int, Text], paths::symlink),
        on_world("readlink", &[HERE, Text, BUFFER], paths::read_link),
        on_world("readlinkat", &[Int, Text, BUFFER], paths::read_link),
        on_world("access", &[HERE, Text, Int, NO_FLAGS], paths::access),
        on_world("faccessat", &[Int, Text, Int, Int], paths::access).number(SYS_faccessat2),
        on_world("chmod", &[HERE, Text, Int, NO_FLAGS], paths::set_mode),
        on_world("fchmodat", &[Int, Text, Int, Int], paths::set_mode),
        on_world("fchmod", &[Descriptor, Int, Fixed(AT_EMPTY_PATH)], paths::set_mode)
            .ignored_by_fake()
            .number(SYS_fchmod),
        on_world("chown", &[HERE, Text, Int, Int, NO_FLAGS], paths::set_owner),
        on_world("lchown", &[HERE, Text, Int, Int, NO_FOLLOW], paths::set_owner),
        on_world("fchownat", &[Int, Text, Int, Int, Int], paths::set_owner),
        on_world("fchown", &[Descriptor, Int, Int, Fixed(AT_EMPTY_PATH)], paths::set_owner)
            .ignored_by_fake(),
        on_world("chdir", &[HERE, Text, NO_FLAGS], paths::change_directory),
        on_world("fchdir", &[Descriptor, Fixed(AT_EMPTY_PATH)], paths::change_directory)
            .ignored_by_fake(),
        on_world("getcwd", &[BUFFER], paths::current_dir).returns(Returns::Buffer),
        on_world("getdents64", &[Descriptor, BUFFER], paths::list)
            .for_fake(|call| call.finish([]))
            .number(SYS_getdents64),
        on_world("umask", &[Int], paths::set_umask),
        // Unlike the C function, the system call has no flags.
        on_world("fchmodat", &[Int, Text, Int, NO_FLAGS], paths::set_mode)
            .only_by_number(SYS_fchmodat),
        on_world("realpath", &[HERE, Text, BUFFER], paths::real_path).internal(),
        // The metadata of files
        on_world("stat", &[HERE, Text, status::STAT, FOLLOW], status::stat)
            .wide_as("__stat_time64"),
        on_world("lstat", &[HERE, Text, status::STAT, NO_FOLLOW], status::stat)
            .wide_as("__lstat_time64"),
        on_world("fstat", &[Descriptor, status::STAT, ITSELF], status::stat)
            .wide_as("__fstat_time64"),
        on_world("fstatat", &[Int, Text, status::STAT, Int], status::stat)
            .wide_as("__fstatat_time64"),
        on_world("statx", &[Int, Text, Int, Unused, status::STATX], status::statx)
            .number(SYS_statx),
        on_world("statvfs", &[HERE, Text, status::STATVFS, FOLLOW], status::space),
        on_world("fstatvfs", &[Descriptor, status::STATVFS, ITSELF], status::space),
        on_world("statfs", &[HERE, Text, status::STATFS, FOLLOW], status::file_system),
        on_world("fstatfs", &[Descriptor, status::STATFS, ITSELF], status::file_system),
        on_world("utimensat", &[Int, Text, Maybe(&TWO_TIMESPECS), Int], status::set_times::<1>)
            .wide_as("__utimensat_time64"),
        on_world("futimens", &[Descriptor, Maybe(&TWO_TIMESPECS), ITSELF], status::set_times::<1>)
            .wide_as("__futimens_time64")
            .ignored_by_fake(),
        on_world("utimes", &[HERE, Text, Maybe(&TWO_TIMEVALS), FOLLOW], status::set_times::<1000>)
            .wide_as("__utimes_time64"),
        on_world(
            "lutimes",
            &[HERE, Text, Maybe(&TWO_TIMEVALS), NO_FOLLOW],
            status::set_times::<1000>
        )
        .wide_as("__lutimes_time64"),
        on_world("futimes", &[Descriptor, Maybe(&TWO_TIMEVALS), ITSELF], status::set_times::<1000>)
            .wide_as("__futimes_time64")
            .ignored_by_fake(),
        on_world("getxattr", &[HERE, Text, Unused, Unused, Unused, FOLLOW], status::no_attributes),
        on_world(
            "lgetxattr",
            &[HERE, Text, Unused, Unused, Unused, NO_FOLLOW],
            status::no_attributes
        ),
        on_world("fgetxattr", &[Descriptor, Unused, Unused, Unused, ITSELF], status::no_attributes),
        on_world(
            "setxattr",
            &[HERE, Text, Unused, Unused, Unused, Unused, FOLLOW],
            status::no_attributes
        ),
        on_world(
            "lsetxattr",
            &[HERE, Text, Unused, Unused, Unused, Unused, NO_FOLLOW],
            status::no_attributes
        ),
        on_world(
            "fsetxattr",
            &[Descriptor, Unused, Unused, Unused, Unused, ITSELF],
            status::no_attributes
        ),
        on_world("removexattr", &[HERE, Text, Unused, FOLLOW], status::no_attributes),
        on_world("lremovexattr", &[HERE, Text, Unused, NO_FOLLOW], status::no_attributes),
        on_world("fremovexattr", &[Descriptor, Unused, ITSELF], status::no_attributes),
        on_world("listxattr", &[HERE, Text, Unused, Unused, FOLLOW], status::no_attributes),
        on_world("llistxattr", &[HERE, Text, Unused, Unused, NO_FOLLOW], status::no_attributes),
        on_world("flistxattr", &[Descriptor, Unused, Unused, ITSELF], status::no_attributes),
        // Locks
        on_world("flock", &[Descriptor, Int], locks::lock_whole).ignored_by_fake(),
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
        // Sockets
        on_world("socket", &[Int, Int, Int], sockets::socket),
        on_world("socketpair", &[Int, Int, Int, Out(&TWO_INTS)], sockets::socket_pair),
        on_world("bind", &[Descriptor, Param::Address], sockets::bind).ignored_by_fake(),
        on_world("listen", &[Descriptor, Int], sockets::listen).ignored_by_fake(),
        on_world("accept", &[Descriptor, Resized, Fixed(0)], sockets::accept)
            .for_fake(sockets::accept_fake),
        on_world("accept4", &[Descriptor, Resized, Int], sockets::accept)
            .for_fake(sockets::accept_fake)
            .number(SYS_accept4),
        on_world("connect", &[Descriptor, Param::Address], sockets::connect).ignored_by_fake(),
        on_world("shutdown", &[Descriptor, Int], sockets::shutdown).ignored_by_fake(),
        on_world("getsockname", &[Descriptor, Resized], sockets::local_address)
            .for_fake(sockets::fake_address),
        on_world("getpeername", &[Descriptor, Resized], sockets::peer_address)
            .for_fake(sockets::fake_address),
        on_world("send", &[Descriptor, Data, Int], |call| sockets::send(call, call.int(1)))
            .for_fake(sockets::send_fake),
        on_world("sendto", &[Descriptor, Data, Int, Param::Address], |call| sockets::send(
            call,
            call.int(1)
        ))
        .for_fake(sockets::send_fake),
        on_world("sendmsg", &[Descriptor, Outgoing, Int], sockets::send_message)
            .for_fake(sockets::send_fake),
        on_world("recv", &[Descriptor, BUFFER, Int], sockets::receive::<1>)
            .for_fake(sockets::receive_fake::<1>),
        on_world("recvfrom", &[Descriptor, BUFFER, Int, Resized], sockets::receive::<2>)
            .for_fake(sockets::receive_fake::<2>),
        on_world("recvmsg", &[Descriptor, Incoming, Int], sockets::receive::<3>)
            .for_fake(sockets::receive_fake::<3>),
        on_world("resolve", &[Text, Int, Array(sockets::RESOLVED)], sockets::resolve).internal(),
        on_world("getsockopt", &[Descriptor, Int, Int, Resized], socket_options::get)
            .for_fake(|call| call.finish(vec![0; call.int(3).min(16) as usize])),
        on_world("setsockopt", &[Descriptor, Int, Int, Data], socket_options::set)
            .ignored_by_fake(),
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
        // The user and the machine
        on_world("getuid", &[], machine::user),
        on_world("geteuid", &[], machine::user),
        on_world("getgid", &[], machine::user),
        on_world("getegid", &[], machine::user),
        on_world("getgroups", &[CountedArray(4)], machine::groups),
        on_world("setuid", &[Int], machine::stay_the_user),
        on_world("seteuid", &[Int], machine::stay_the_user),
        on_world("setgid", &[Int], machine::stay_the_user),
        on_world("setegid", &[Int], machine::stay_the_user),
        on_world("setgroups", &[Int, Unused], machine::only_for_root),
        on_world("chroot", &[Text], machine::only_for_root),
        on_world("uname", &[machine::UTSNAME], machine::machine),
        on_world("gethostname", &[BUFFER], machine::host_name),
        on_world("getpagesize", &[], |_| Ok(machine::PAGE)),
        on_world("sysconf", &[Int], machine::configuration),
        on_world("getauxval", &[Int], machine::auxiliary_value).returns(Returns::IntOrZero),
        on_world("sched_getaffinity", &[Int, CountedArray(1)], machine::affinity),
        on_world("getrlimit", &[Int, Out(&machine::LIMITS)], machine::get_limits),
        on_world("setrlimit", &[Int, In(&machine::LIMITS)], machine::set_limits),
        on_world("getrandom", &[BUFFER, Int], machine::random).number(SYS_getrandom),
        on_world("getentropy", &[BUFFER], machine::entropy),
        // As in any static program, no symbol can be found at run time.
        on_world("dlsym", &[Unused, Text], |_| Ok(0)).wide_as("__dlsym_time64"),
        on_world("args", &[BUFFER], machine::args).internal(),
        on_world("environ", &[BUFFER], machine::environ).internal(),
        // Children, groups and sessions
        on_world("getpid", &[], |call| Ok(call.system.process.id().0.into())).number(SYS_getpid),
        on_world("getppid", &[Fixed(0)], |call| Ok(children::relations(call)?.parent.0.into())),
        on_world("getpgrp", &[Fixed(0)], |call| Ok(children::relations(call)?.group.0.into())),
        on_world("getpgid", &[Int], |call| Ok(children::relations(call)?.group.0.into())),
        on_world("getsid", &[Int], |call| Ok(children::relations(call)?.session.0.into())),
        on_world("setpgid", &[Int, Int], children::set_group),
        on_world("setsid", &[], children::new_session),
        on_world("wait", &[Fixed(u32::MAX), children::STATUS, Fixed(0)], children::wait_for_status),
        on_world("waitpid", &[Int, children::STATUS, Int], children::wait_for_status),
        on_world(
            "wait4",
            &[Int, children::STATUS, Int, children::USAGE],
            children::wait_with_usage
        )
        .wide_as("__wait4_time64"),
        on_world("waitid", &[Int, Int, children::INFO, Int], children::wait_for_info),
        // Ending the process
        on_process("exit", 1, Nothing, function::exit),
        on_process("_exit", 1, Nothing, function::exit),
        on_process("_Exit", 1, Nothing, function::exit),
        on_process("abort", 0, Nothing, function::abort),
        // Sleeping and waiting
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
        on_process("syscall", 2, Returns::Int, |guest, args| futex::futex(
            guest,
            Address(args[1]),
            Width::Narrow
        ))
        .only_by_number(SYS_futex),
        on_process("syscall", 2, Returns::Int, |guest, args| futex::futex(
            guest,
            Address(args[1]),
            Width::Wide
        ))
        .only_by_number(SYS_FUTEX_TIME64),
        // Threads
        on_process("gettid", 0, Returns::Int, threads::gettid).number(SYS_gettid),
        on_process("prctl", 2, Returns::Int, threads::prctl),
        on_process("pthread_create", 4, ErrorNumber, threads::create),
        on_process("pthread_join", 2, ErrorNumber, threads::join),
        on_process("pthread_detach", 1, ErrorNumber, threads::detach),
        on_process("pthread_self", 0, ErrorNumber, threads::current),
        on_process("pthread_equal", 2, ErrorNumber, |_, args| Ok((args[0] == args[1]).into())),
        on_process("pthread_setname_np", 2, ErrorNumber, threads::set_name),
        on_process("pthread_getname_np", 3, ErrorNumber, threads::get_name),
        on_process("pthread_getattr_np", 2, ErrorNumber, threads::describe),
        on_process("pthread_attr_init", 1, ErrorNumber, threads::init_attributes),
        on_process("pthread_attr_destroy", 1, ErrorNumber, |_, _| Ok(0)),
        on_process("pthread_attr_setstacksize", 2, ErrorNumber, threads::set_stack_size),
        on_process("pthread_attr_getstacksize", 2, ErrorNumber, threads::get_stack_size),
        on_process("pthread_attr_setguardsize", 2, ErrorNumber, threads::set_guard_size),
        on_process("pthread_attr_getguardsize", 2, ErrorNumber, threads::get_guard_size),
        on_process("pthread_attr_setdetachstate", 2, ErrorNumber, threads::set_detached),
        on_process("pthread_attr_getstack", 3, ErrorNumber, threads::get_stack),
        // The handlers are ignored: they are for a child of `fork`, which here only calls `exec`.
        on_process("pthread_atfork", 3, ErrorNumber, |_, _| Ok(0)),
        // Signals
        on_process("pthread_sigmask", 3, ErrorNumber, signals::set_mask),
        on_process("pthread_kill", 2, ErrorNumber, signals::kill_thread),
        on_process("sigemptyset", 1, Returns::Int, |guest, args| signals::fill_set(
            guest, args[0], 0
        )),
        on_process("sigfillset", 1, Returns::Int, |guest, args| signals::fill_set(
            guest, args[0], !0
        )),
        on_process("sigaddset", 2, Returns::Int, |guest, args| signals::change_set(
            guest, args, true
        )),
        on_process("sigdelset", 2, Returns::Int, |guest, args| signals::change_set(
            guest, args, false
        )),
        on_process("sigismember", 2, Returns::Int, signals::is_member),
        on_process("sigaction", 3, Returns::Int, signals::sigaction),
        on_process("signal", 2, Returns::Int, signals::signal),
        on_process("sigaltstack", 2, Returns::Int, signals::sigaltstack),
        on_process("sigprocmask", 3, Returns::Int, signals::set_mask),
        on_process("sigpending", 1, Returns::Int, signals::pending),
        on_process("__libc_current_sigrtmin", 0, Returns::Int, |_, _| Ok(35)),
        on_process("__libc_current_sigrtmax", 0, Returns::Int, |_, _| Ok(64)),
        on_process("raise", 1, Returns::Int, signals::raise),
        on_process("kill", 2, Returns::Int, signals::kill),
        on_process("killpg", 2, Returns::Int, |guest, args| {
            signals::kill(guest, &[args[0].wrapping_neg(), args[1]])
        }),
        on_process("pause", 0, Returns::Int, signals::pause),
        // Starting programs
        on_process("fork", 0, Returns::Int, forking::fork),
        on_process("execve", 3, Returns::Int, |guest, args| forking::exec(guest, args, false)),
        on_process("execvpe", 3, Returns::Int, |guest, args| forking::exec(guest, args, true)),
        on_process("posix_spawn", 6, ErrorNumber, |guest, args| spawning::spawn(
            guest, args, false
        )),
        on_process("posix_spawnp", 6, ErrorNumber, |guest, args| spawning::spawn(
            guest, args, true
        )),
        on_process("posix_spawn_file_actions_init", 1, ErrorNumber, spawning::init_actions),
        on_process("posix_spawn_file_actions_destroy", 1, ErrorNumber, spawning::destroy_actions),
        on_process("posix_spawn_file_actions_addclose", 2, ErrorNumber, |guest, args| {
            spawning::add_action(guest, args[0], Action::Close(Fd(args[1])))
        }),
        on_process("posix_spawn_file_actions_adddup2", 3, ErrorNumber, |guest, args| {
            spawning::add_action(guest, args[0], Action::Copy(Fd(args[1]), Fd(args[2])))
        }),
        on_process(
            "posix_spawn_file_actions_addchdir_np",
            2,
            ErrorNumber,
            spawning::add_change_of_folder
        ),
        on_process("posix_spawnattr_init", 1, ErrorNumber, spawning::init_attributes),
        on_process("posix_spawnattr_destroy", 1, ErrorNumber, |_, _| Ok(0)),
        on_process("posix_spawnattr_setflags", 2, ErrorNumber, spawning::set_flags),
        on_process("posix_spawnattr_setpgroup", 2, ErrorNumber, spawning::set_group),
        on_process("posix_spawnattr_setsigdefault", 2, ErrorNumber, |guest, args| {
            spawning::set_signals(guest, args, spawning::DEFAULT_SIGNALS)
        }),
        on_process("posix_spawnattr_setsigmask", 2, ErrorNumber, |guest, args| {
            spawning::set_signals(guest, args, spawning::MASK)
        }),
    ]
}

/// C's variadic `syscall` function, through which crates reach by number the system calls that an
/// older C library lacks.
static SYSCALL: Selector =
    Selector { name: "syscall", key: "number", takes_descriptor: false, select: select_by_number };

static ROWS: LazyLock<Vec<Row>> = LazyLock::new(|| {
    let absent = on_world("syscall", &[], |_| Err(Errno::NotImplemented.into()));
    let probed = PROBED.map(|number| absent.only_by_number(number));
    let with_twin = |row: Row| [Some(row), row.wide_twin()];
    rows().into_iter().flat_map(with_twin).flatten().chain(probed).collect()
});

/// Returns the host's implementation of the Linux C library function that a guest imports as `name`
/// from `module`.
pub(crate) fn by_import(module: &str, name: &str) -> Option<&'static Row> {
    static INDEX: LazyLock<HashMap<(&str, &str), &Row>> =
        LazyLock::new(|| ROWS.iter().filter_map(|row| Some((row.import()?, row))).collect());
    let index: &HashMap<(&str, &str), &'static Row> = &INDEX;
    index.get(&(module, name)).copied()
}

/// Returns the function that `syscall` runs for a Linux system call number. It uses an index and not
/// a search, since every `futex` call comes here.
fn by_number(number: u32) -> Option<&'static Row> {
    static INDEX: LazyLock<Vec<Option<&Row>>> = LazyLock::new(|| {
        let highest = ROWS.iter().filter_map(|row| row.number).max().unwrap_or(0);
        let mut index = vec![None; highest as usize + 1];
        for row in ROWS.iter() {
            row.number.into_iter().for_each(|number| index[number as usize] = Some(row));
        }
        index
    });
    *INDEX.get(number as usize)?
}

fn select_by_number(number: u32) -> Option<&'static calls::Function> {
    match &by_number(number)?.handler {
        Handler::World(function) => Some(function),
        Handler::Selector(_) | Handler::Process(_) => None,
    }
}

impl Row {
    /// Returns the implementation of a call of this C function, if the call acts on the guest's own
    /// threads, signals or child processes. For `syscall`, that depends on the number in its
    /// arguments.
    pub(crate) fn process_handler(
        &'static self,
        args: &[u64],
    ) -> Option<&'static function::Function> {
        let row = match self.handler {
            Handler::Selector(selector) if std::ptr::eq(selector, &SYSCALL) => {
                by_number(args[0] as u32)?
            }
            _ => self,
        };
        match &row.handler {
            Handler::Process(function) => Some(function),
            Handler::World(_) | Handler::Selector(_) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn no_row_hides_another() {
        let (mut imports, mut numbers) = (BTreeSet::new(), BTreeSet::new());
        for row in ROWS.iter() {
            assert!(row.import().is_none_or(|it| imports.insert(it)), "{:?}", row.import());
            assert!(row.number.is_none_or(|it| numbers.insert(it)), "{:?}", row.number);
        }
    }

    /// A thread or signal function that is reached through `syscall` gets the arguments of `syscall`
    /// itself, and not those in its variadic list. So it must expect those, or none.
    #[test]
    fn a_numbered_process_handler_expects_the_arguments_of_syscall_or_none() {
        for row in ROWS.iter().filter(|row| row.number.is_some()) {
            if let Handler::Process(function) = &row.handler {
                assert!(
                    function.name == "syscall" || row.signature().params.is_empty(),
                    "{}",
                    function.name
                );
            }
        }
    }
}
