//! Directory streams, and `realpath`.

use core::ffi::{c_char, c_int, c_long};
use core::mem::{self, offset_of};
use core::ptr::{self, null_mut};

use libc::{ENAMETOOLONG, ENOTDIR, PATH_MAX, dirent};

use crate::errno::{self, fail};
use crate::heap::{boxed, free};
use crate::host;
use crate::string::{bytes, duplicate, put};

/// C's `DIR`: an open folder, with a buffer of its entries. As in C, only one thread at a time may
/// use it.
#[repr(C, align(8))]
struct Stream {
    /// The directory entries from the last `getdents64`, which `readdir` hands out. Each has the
    /// layout of `dirent`, but only as much of the name's array as it needs.
    records: [u8; 4096],
    next: usize,
    end: usize,
    /// The folder's position after the last entry that `readdir` returned, which `telldir` reports.
    position: i64,
    descriptor: c_int,
}

fn stream(descriptor: c_int) -> *mut Stream {
    boxed(Stream { records: [0; _], next: 0, end: 0, position: 0, descriptor })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn opendir(path: *const c_char) -> *mut Stream {
    let descriptor = libc::open(path, libc::O_RDONLY | libc::O_DIRECTORY | libc::O_CLOEXEC, 0);
    if descriptor < 0 {
        return null_mut();
    }
    let stream = stream(descriptor);
    if stream.is_null() {
        libc::close(descriptor);
    }
    stream
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fdopendir(descriptor: c_int) -> *mut Stream {
    let mut status: libc::stat = mem::zeroed();
    if libc::fstat(descriptor, &mut status) < 0 {
        return null_mut();
    }
    if status.st_mode & libc::S_IFMT == libc::S_IFDIR {
        stream(descriptor)
    } else {
        fail(ENOTDIR, null_mut())
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn closedir(stream: *mut Stream) -> c_int {
    let descriptor = (*stream).descriptor;
    free(stream.cast());
    libc::close(descriptor)
}

#[unsafe(no_mangle)]
extern "C" fn dirfd(stream: &Stream) -> c_int {
    stream.descriptor
}

/// Returns the next entry of an open C `DIR`, or null at the end of the folder. The entry is valid
/// until `stream` is next used.
///
/// # Safety
///
/// `stream.next` must be at the start of a record, or at least `stream.end`. This module keeps it
/// so.
unsafe fn next_entry(stream: &mut Stream) -> Result<*mut dirent, c_int> {
    if stream.next >= stream.end {
        let before = errno::get();
        match errno::check(host::getdents64(
            stream.descriptor,
            stream.records.as_mut_ptr(),
            stream.records.len(),
        )) {
            // A directory that has been removed simply ends.
            Ok(0) | Err(libc::ENOENT) => return fail(before, Ok(null_mut())),
            length => (stream.next, stream.end) = (0, length? as usize),
        }
    }
    let entry = stream.records.as_mut_ptr().add(stream.next).cast::<dirent>();
    stream.next += usize::from((*entry).d_reclen);
    stream.position = (*entry).d_off;
    Ok(entry)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn readdir(stream: &mut Stream) -> *mut dirent {
    next_entry(stream).unwrap_or(null_mut())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn readdir64(stream: &mut Stream) -> *mut dirent {
    readdir(stream)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn readdir_r(
    stream: &mut Stream,
    copy: *mut dirent,
    out: *mut *mut dirent,
) -> c_int {
    let result = next_entry(stream);
    *out = null_mut();
    if let Some(entry) = result.ok().filter(|entry| !entry.is_null()) {
        let length =
            offset_of!(dirent, d_name) + bytes((&raw const (*entry).d_name).cast()).len() + 1;
        ptr::copy_nonoverlapping(entry.cast::<u8>(), copy.cast(), length);
        *out = copy;
    }
    result.err().unwrap_or(0)
}

#[unsafe(no_mangle)]
extern "C" fn telldir(stream: &Stream) -> c_long {
    stream.position as c_long
}

#[unsafe(no_mangle)]
unsafe extern "C" fn seekdir(stream: &mut Stream, position: c_long) {
    stream.position = libc::lseek(stream.descriptor, position.into(), libc::SEEK_SET);
    stream.end = 0;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rewinddir(stream: &mut Stream) {
    seekdir(stream, 0);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn realpath(path: *const c_char, out: *mut c_char) -> *mut c_char {
    if path.is_null() {
        return fail(libc::EINVAL, null_mut());
    }
    let mut buffer = [0u8; PATH_MAX as usize];
    let Ok(length) =
        usize::try_from(host::realpath(path, buffer.as_mut_ptr().cast(), buffer.len()))
    else {
        return null_mut();
    };
    if length >= buffer.len() {
        return fail(ENAMETOOLONG, null_mut());
    }
    if out.is_null() {
        return duplicate(&buffer[..length]);
    }
    put(out, &buffer[..length]);
    out
}
