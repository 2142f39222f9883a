//! The rows of the C functions that describe the machine, and that start, signal and end processes.

use molerun_world::Fd;

use crate::abi::linux::calls::Returns::{self, ErrorNumber, Nothing};
use crate::abi::linux::calls::constants::*;
use crate::abi::linux::calls::param::BUFFER;
use crate::abi::linux::calls::param::Param::{CountedArray, Fixed, In, Int, Out, Text, Unused};
use crate::abi::linux::calls::{children, machine, on_world};
use crate::abi::linux::process::function::{self, on_process};
use crate::abi::linux::process::spawning::{self, Action};
use crate::abi::linux::process::{forking, signals};
use crate::abi::linux::row::{IntoRow, Row, rows};

pub(super) fn all() -> Vec<Row> {
    rows![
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
