//! Steps that name files by their paths.

use std::ffi::{CStr, c_int};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::{Steps, status};
use crate::call::{Named, Zeroed, digest};
use crate::process::{Kind, Process};

pub const STEPS: Steps = &[
    (4, make_folder),
    (1, make_pipe),
    (4, unlink),
    (6, rename),
    (3, link),
    (3, symlink),
    (1, read_link),
    (3, stat),
    (2, access),
    (3, change_mode),
    (1, change_owner),
    (2, change_times),
    (1, truncate),
    (1, change_folder),
    (2, open_folder),
    (2, list),
    (1, set_umask),
];

/// The folder that holds all the files of a sequence. No step can reach its parent.
fn outer_folder() -> PathBuf {
    std::env::temp_dir().join("outer")
}

/// The folder in which a sequence starts.
pub fn first_folder() -> PathBuf {
    outer_folder().join("first")
}

/// Chooses the folder from which a call such as `openat` resolves its path.
pub fn folder(process: &mut Process) -> Named<c_int> {
    let has_folder = process.descriptors.values().any(|&kind| kind == Kind::Folder);
    if !process.chance(if has_folder { 30 } else { 2 }) {
        return named!(AT_FDCWD);
    }
    let fd = process.descriptor(&[Kind::Folder]);
    Named(fd, fd.to_string())
}

pub fn mode(process: &mut Process) -> Named<libc::mode_t> {
    one_of!(process, 0o777 0o777 0o755 0o755 0o700 0o644 0o644 0o555 0o444 0o333 0o200 0o000 0o1777
        0o2755 0o4755 0o6666)
}

/// Chooses the argument of `utimensat`, and shows it.
pub fn times(process: &mut Process) -> [libc::timespec; 2] {
    [(); 2].map(|()| {
        let nanoseconds = one_of!(process, 0 0 0 123_456_789 UTIME_NOW UTIME_OMIT 1_000_000_000);
        let mut time = libc::timespec::zeroed();
        (time.tv_sec, time.tv_nsec) = (process.pick(&[0, 1_000_000, -5]), nanoseconds.0);
        show!("a time is {} and {}", time.tv_sec, nanoseconds.1);
        time
    })
}

fn make_folder(process: &mut Process) {
    call!(mkdirat(folder(process), process.path_with_parent(), mode(process)));
}

fn make_pipe(process: &mut Process) {
    let (at, path, mode) = (folder(process), process.path_with_parent(), mode(process));
    if process.chance(50) {
        call!(mkfifoat(at, path, mode));
    } else {
        let kind = one_of!(process, 0 S_IFREG S_IFIFO S_IFSOCK S_IFDIR S_IFLNK);
        call!(mknodat(at, path, kind | mode, 0u64));
    }
}

fn unlink(process: &mut Process) {
    let flags = some_of!(process, AT_REMOVEDIR 45, AT_SYMLINK_NOFOLLOW 2);
    call!(unlinkat(folder(process), process.path_with_parent(), flags));
}

fn rename(process: &mut Process) {
    let (from, to) = (process.path_with_parent(), process.path_with_parent());
    let flags = some_of!(process, RENAME_NOREPLACE 15, RENAME_EXCHANGE 10, 0x80 1);
    let number = named!(SYS_renameat2);
    call!(syscall(number, folder(process), from, folder(process), to, flags));
}

fn link(process: &mut Process) {
    let (from, to) = (process.path_with_parent(), process.path_with_parent());
    let flags = some_of!(process, AT_SYMLINK_FOLLOW 30, AT_REMOVEDIR 2);
    call!(linkat(folder(process), from, folder(process), to, flags));
}

fn symlink(process: &mut Process) {
    call!(symlinkat(process.path(), folder(process), process.path_with_parent()));
}

fn read_link(process: &mut Process) {
    let (mut target, room) = ([0u8; 64], process.pick(&[64usize, 64, 1, 0]));
    let (at, path) = (folder(process), process.path_with_parent());
    if let Some(length) =
        call!(readlinkat(at, path, target.as_mut_ptr().cast::<libc::c_char>(), room))
    {
        show!("{}", target[..length as usize].escape_ascii());
    }
}

fn stat(process: &mut Process) {
    let (at, path, mut found) = (folder(process), process.path_with_parent(), libc::stat::zeroed());
    let flags = some_of!(process, AT_SYMLINK_NOFOLLOW 50, AT_NO_AUTOMOUNT 5, AT_REMOVEDIR 2);
    if call!(fstatat(at, path, &mut found, flags)).is_some() {
        show!("{}", status::describe(&found));
    }
}

fn access(process: &mut Process) {
    let wanted = some_of!(process, R_OK 40, W_OK 40, X_OK 40, 8 2);
    let flags = some_of!(process, AT_EACCESS 20, AT_SYMLINK_NOFOLLOW 20);
    call!(faccessat(folder(process), process.path_with_parent(), wanted, flags));
}

fn change_mode(process: &mut Process) {
    let flags = some_of!(process, AT_SYMLINK_NOFOLLOW 10);
    call!(fchmodat(folder(process), process.path_with_parent(), mode(process), flags));
}

fn change_owner(process: &mut Process) {
    let [user, group] = [(); 2].map(|()| process.pick(&[1000, u32::MAX]));
    let flags = some_of!(process, AT_SYMLINK_NOFOLLOW 30, AT_REMOVEDIR 3);
    call!(fchownat(folder(process), process.path_with_parent(), user, group, flags));
}

fn change_times(process: &mut Process) {
    let (mut times, flags) = (times(process), some_of!(process, AT_SYMLINK_NOFOLLOW 30));
    call!(utimensat(folder(process), process.path_with_parent(), times.as_mut_ptr(), flags));
}

fn truncate(process: &mut Process) {
    call!(truncate(process.path_with_parent(), process.offset()));
}

fn change_folder(process: &mut Process) {
    match process.chance(70) {
        true => call!(chdir(process.path())),
        false => call!(fchdir(process.descriptor(&[Kind::Folder]))),
    };
    match std::env::current_dir() {
        Ok(path) => show!("in {:?}", path.strip_prefix(outer_folder()).unwrap()),
        Err(error) => show!("in no folder: {}", error.kind()),
    }
}

fn open_folder(process: &mut Process) {
    let flags = named!(O_DIRECTORY) | some_of!(process, O_PATH 15, O_NOFOLLOW 10);
    let fd = call!(openat(folder(process), process.path(), flags));
    process.opened(fd, Kind::Folder);
}

/// Lists a folder from its start, and shows the sorted names with their types.
fn list(process: &mut Process) {
    const TYPE: usize = std::mem::offset_of!(libc::dirent64, d_type);
    const LENGTH: usize = std::mem::offset_of!(libc::dirent64, d_reclen);
    let (fd, mut bytes) = (process.descriptor(&[Kind::Folder]), vec![0u8; 16_384]);
    call!(silent lseek(fd, 0i64, named!(SEEK_SET)));
    let (number, room) = (named!(SYS_getdents64), bytes.len());
    let Some(length) = call!(hidden syscall(number, fd, bytes.as_mut_ptr(), room)) else { return };
    let (mut rest, mut entries) = (&bytes[..length as usize], Vec::new());
    while !rest.is_empty() {
        entries.push((CStr::from_bytes_until_nul(&rest[TYPE + 1..]).unwrap(), rest[TYPE]));
        rest = &rest[usize::from(u16::from_ne_bytes([rest[LENGTH], rest[LENGTH + 1]]))..];
    }
    entries.sort();
    show!("{entries:?}");
}

fn set_umask(process: &mut Process) {
    call!(umask(one_of!(process, 0o000 0o022 0o077 0o277 0o7777)));
}

/// Shows every file that a sequence has left. It makes each readable first.
pub fn show_state() {
    show_tree(&outer_folder());
}

fn show_tree(path: &Path) {
    let name = path.strip_prefix(outer_folder()).unwrap().as_os_str().as_bytes().escape_ascii();
    let (text, mut found) =
        (std::ffi::CString::new(path.as_os_str().as_bytes()).unwrap(), libc::stat::zeroed());
    call!(silent lstat(text, &mut found));
    show!("file /{name} has {}", status::describe(&found));
    let unlock = || fs::set_permissions(path, fs::Permissions::from_mode(0o700)).unwrap();
    match found.st_mode & libc::S_IFMT {
        libc::S_IFLNK => show!("file /{name} leads to {:?}", fs::read_link(path).unwrap()),
        libc::S_IFREG => {
            unlock();
            show!("file /{name} holds {}", digest(&fs::read(path).unwrap()));
        }
        libc::S_IFDIR => {
            unlock();
            let mut inner: Vec<_> =
                fs::read_dir(path).unwrap().map(|it| it.unwrap().path()).collect();
            inner.sort();
            inner.iter().for_each(|path| show_tree(path));
        }
        _ => {}
    }
}
