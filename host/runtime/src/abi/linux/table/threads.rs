//! The rows of the C functions that start, describe and synchronise threads.

use crate::abi::linux::calls::Returns::{self, ErrorNumber};
use crate::abi::linux::calls::Width;
use crate::abi::linux::calls::constants::*;
use crate::abi::linux::process::function::on_process;
use crate::abi::linux::process::{futex, threads};
use crate::abi::linux::row::{IntoRow, Row, rows};
use crate::ids::Address;

/// The Linux system call number of `futex_time64`, for which the `libc` crate has no name.
const SYS_FUTEX_TIME64: u32 = 422;

pub(super) fn all() -> Vec<Row> {
    rows![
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
    ]
}
