//! Gives a native sequence what molerun gives a test: a network with only loopback, an empty file
//! system in memory, and a user that is not root. Sequences then meet neither each other nor anything
//! else on the machine.

use std::ffi::{CStr, CString, c_int};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::ptr::null;

/// The user and the group of a test under molerun.
const USER: u32 = 1000;
/// The seconds after which a sequence that hangs is ended.
const TIME_LIMIT: u32 = 20;

/// Makes `command` run in new namespaces, with a new `tmpfs` at the empty folder `files`.
pub fn confine(command: &mut Command, files: &Path) -> io::Result<()> {
    let files = CString::new(files.as_os_str().as_bytes())?;
    // SAFETY: these two calls take no arguments and cannot fail.
    let (user, group) = unsafe { (libc::geteuid(), libc::getegid()) };
    let (user_map, group_map) = (format!("{USER} {user} 1"), format!("{USER} {group} 1"));
    let enter = move || {
        // SAFETY: each pointer is to a C string or an initialised struct that outlives its call, or is
        // a null that the call allows. Zeros are a valid `ifreq`.
        unsafe {
            let namespaces = libc::CLONE_NEWNET | libc::CLONE_NEWNS;
            check(libc::unshare(namespaces | if user == 0 { 0 } else { libc::CLONE_NEWUSER }))?;
            if user != 0 {
                write(c"/proc/self/setgroups", "deny")?;
                write(c"/proc/self/uid_map", &user_map)?;
                write(c"/proc/self/gid_map", &group_map)?;
            }
            let private = libc::MS_REC | libc::MS_PRIVATE;
            check(libc::mount(null(), c"/".as_ptr(), null(), private, null()))?;
            check(libc::mount(c"tmpfs".as_ptr(), files.as_ptr(), c"tmpfs".as_ptr(), 0, null()))?;

            let mut loopback: libc::ifreq = std::mem::zeroed();
            loopback.ifr_name[..2].copy_from_slice(&[b'l' as _, b'o' as _]);
            loopback.ifr_ifru.ifru_flags = libc::IFF_UP as _;
            let socket = check(libc::socket(libc::AF_INET, libc::SOCK_DGRAM, 0))?;
            check(libc::ioctl(socket, libc::SIOCSIFFLAGS, &loopback))?;

            if user == 0 {
                check(libc::setgroups(0, null()))?;
                check(libc::setgid(USER))?;
                check(libc::setuid(USER))?;
            }
            check(libc::setsid())?;
            // Steps expect every descriptor above the standard streams to be free.
            check(libc::close_range(3, u32::MAX, libc::CLOSE_RANGE_CLOEXEC as c_int))?;
            libc::umask(0o022);
            libc::alarm(TIME_LIMIT);
        }
        Ok(())
    };
    // SAFETY: between `fork` and `exec` the closure only makes system calls. It neither allocates nor locks.
    unsafe { command.pre_exec(enter) };
    Ok(())
}

fn write(path: &CStr, text: &str) -> io::Result<()> {
    // SAFETY: the path is a C string, and the length is that of the text.
    unsafe {
        let fd = check(libc::open(path.as_ptr(), libc::O_WRONLY | libc::O_CLOEXEC))?;
        check(libc::write(fd, text.as_ptr().cast(), text.len()) as c_int).map(drop)
    }
}

fn check(returned: c_int) -> io::Result<c_int> {
    if returned == -1 { Err(io::Error::last_os_error()) } else { Ok(returned) }
}
