//! Steps that lock files and ranges of them.

use std::ffi::c_int;

use super::Steps;
use crate::call::{Named, Zeroed};
use crate::process::{Kind, Process};

pub const STEPS: Steps = &[(2, lock_file), (5, lock_range)];

/// Chooses a descriptor to lock. None in place of an inode that other programs of the machine share.
fn lockable(process: &mut Process) -> Option<c_int> {
    let fd = process.descriptor(&[Kind::File]);
    (!process.is_shared(fd)).then_some(fd)
}

fn lock_file(process: &mut Process) {
    let Some(fd) = lockable(process) else { return };
    call!(flock(fd, one_of!(process, LOCK_SH LOCK_SH LOCK_EX LOCK_EX LOCK_UN 0) | named!(LOCK_NB)));
}

fn lock_range(process: &mut Process) {
    let Some(fd) = lockable(process) else { return };
    let command = one_of!(process, F_SETLK F_SETLK F_GETLK F_OFD_SETLK F_OFD_SETLK F_OFD_GETLK);
    let kind = one_of!(process, F_RDLCK F_RDLCK F_WRLCK F_WRLCK F_WRLCK F_UNLCK F_UNLCK 9);
    let from = one_of!(process, SEEK_SET SEEK_SET SEEK_SET SEEK_CUR SEEK_END);
    let mut lock = libc::flock::zeroed();
    (lock.l_type, lock.l_whence) = (kind.0 as _, from.0 as _);
    lock.l_start = process.pick(&[0, 0, 5, 10, 20, -5]);
    lock.l_len = process.pick(&[0, 5, 10, 10, -5]);
    let text = format!("{} from {} {} for {}", kind.1, from.1, lock.l_start, lock.l_len);
    let is_query = [libc::F_GETLK, libc::F_OFD_GETLK].contains(&command.0);
    // If several locks are in the way, Linux may report any of them.
    if call!(fcntl(fd, command, Named(&raw mut lock, text))).is_some() && is_query {
        show!("it is free: {}", c_int::from(lock.l_type) == libc::F_UNLCK);
    }
}
