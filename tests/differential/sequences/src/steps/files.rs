//! Steps that open files, and that act on a file through its descriptor.

use std::ffi::{CString, c_int};

use super::paths::{folder, mode, times};
use super::{Steps, status};
use crate::call::Zeroed;
use crate::process::{Kind, Process};

pub const OPENING: Steps = &[(6, open_for_writing), (2, open), (1, memory_file)];

pub const STEPS: Steps = &[
    (10, open),
    (1, open_device),
    (1, memory_file),
    (4, seek),
    (3, truncate),
    (2, allocate),
    (4, stat),
    (2, change_status),
    (1, sync),
];

const FILES: &[Kind] = &[Kind::File, Kind::Device];

/// Remembers a descriptor that `open` has returned, with the kind of file that it is open on.
pub fn opened(process: &mut Process, returned: Option<i64>) {
    let (Some(fd), mut found) = (returned, libc::stat::zeroed()) else { return };
    call!(silent fstat(fd as c_int, &mut found));
    let kind = match found.st_mode & libc::S_IFMT {
        libc::S_IFDIR => Kind::Folder,
        libc::S_IFIFO => Kind::Pipe,
        libc::S_IFCHR => Kind::Device,
        _ => Kind::File,
    };
    process.opened(returned, kind);
}

fn open_for_writing(process: &mut Process) {
    let path = CString::from(process.pick(&[c"a", c"a", c"b", c"d/a"]));
    let flags = named!(O_RDWR) | named!(O_CREAT) | some_of!(process, O_APPEND 10, O_CLOEXEC 20);
    let fd = call!(open(path, flags | named!(O_NONBLOCK), 0o644u32));
    opened(process, fd);
}

fn open(process: &mut Process) {
    let flags = one_of!(process, O_RDONLY O_RDONLY O_WRONLY O_RDWR O_RDWR O_RDWR)
        | some_of!(process, O_CREAT 40, O_EXCL 10, O_TRUNC 15, O_APPEND 15, O_CLOEXEC 20, O_DIRECTORY 8,
            O_NOFOLLOW 10, O_PATH 5, O_TMPFILE 3, O_SYNC 3, O_DSYNC 3, O_NOATIME 3, O_NOCTTY 3)
        | named!(O_NONBLOCK);
    let fd = call!(openat(folder(process), process.path(), flags, mode(process)));
    opened(process, fd);
}

fn open_device(process: &mut Process) {
    let path = CString::from(process.pick(&[c"/dev/null", c"/dev/zero", c"/dev/full"]));
    let flags = one_of!(process, O_RDONLY O_WRONLY O_RDWR) | some_of!(process, O_TRUNC 20);
    let fd = call!(open(path, flags | named!(O_NONBLOCK)));
    opened(process, fd);
}

fn memory_file(process: &mut Process) {
    let flags = some_of!(process, MFD_CLOEXEC 50, MFD_ALLOW_SEALING 20, 0x100 3);
    let fd = call!(memfd_create(CString::from(c"m"), flags));
    process.opened(fd, Kind::File);
}

fn seek(process: &mut Process) {
    let fd = process.descriptor(FILES);
    // Each file system has its own positions in a folder.
    if process.kind(fd) != Some(Kind::Folder) {
        let from = one_of!(process, SEEK_SET SEEK_SET SEEK_CUR SEEK_END SEEK_DATA SEEK_HOLE 9);
        call!(lseek(fd, process.offset(), from));
    }
}

fn truncate(process: &mut Process) {
    call!(ftruncate(process.descriptor(FILES), process.offset()));
}

fn allocate(process: &mut Process) {
    let (fd, start, length) = (process.descriptor(FILES), process.offset(), process.offset());
    let mode = some_of!(process, FALLOC_FL_KEEP_SIZE 40, FALLOC_FL_PUNCH_HOLE 30);
    call!(fallocate(fd, mode, start, length));
}

fn stat(process: &mut Process) {
    let (fd, mut found) = (process.descriptor(&[Kind::File, Kind::Folder]), libc::stat::zeroed());
    let has_own_inode =
        !matches!(process.kind(fd), Some(Kind::Counter | Kind::Timer | Kind::Epoll));
    if call!(fstat(fd, &mut found)).is_some() && has_own_inode {
        show!("{}", status::describe(&found));
    }
}

fn change_status(process: &mut Process) {
    let fd = process.descriptor(&[Kind::File, Kind::Folder]);
    if process.is_shared(fd) {
        return;
    }
    match process.below(3) {
        0 => call!(fchmod(fd, mode(process))),
        1 => call!(fchown(fd, process.pick(&[1000, u32::MAX]), process.pick(&[1000, u32::MAX]))),
        _ => {
            let mut times = times(process);
            call!(futimens(fd, times.as_mut_ptr()))
        }
    };
}

fn sync(process: &mut Process) {
    let fd = process.descriptor(&[Kind::File, Kind::Folder]);
    match process.below(3) {
        0 => call!(fsync(fd)),
        1 => call!(fdatasync(fd)),
        _ => {
            let advice = one_of!(process, POSIX_FADV_NORMAL POSIX_FADV_DONTNEED 77);
            call!(posix_fadvise(fd, process.offset(), process.offset(), advice))
        }
    };
}
