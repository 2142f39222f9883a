//! Environment variables.

use core::ffi::{c_char, c_int};
use core::ptr::{self, null_mut};
use core::slice;

use libc::{EINVAL, ENOMEM};

use crate::errno::{fail, status};
use crate::heap::{calloc, free, malloc};
use crate::lock::Lock;
use crate::string::{bytes, put};

/// The environment: a null-terminated list of C strings of the form `NAME=value`.
#[unsafe(no_mangle)]
pub static mut environ: *mut *mut c_char = null_mut();

/// The lock that guards C's `environ`. It holds the last list that molerun's C library allocated,
/// which is the only list that it may free, since a program may put its own in `environ`. The strings
/// are never freed, because a caller of `getenv` may still have them.
static OURS: Lock<*mut *mut c_char> = Lock::new(null_mut());

/// Returns the strings of `environ`.
///
/// # Safety
///
/// The caller must hold [`OURS`] for as long as it uses the slice, and `environ` must be null or a
/// null-terminated list.
unsafe fn entries<'a>() -> &'a mut [*mut c_char] {
    let list = environ;
    if list.is_null() {
        return &mut [];
    }
    slice::from_raw_parts_mut(
        list,
        (0..usize::MAX).take_while(|&index| !(*list.add(index)).is_null()).count(),
    )
}

/// Whether an entry of the environment is for the variable `name`.
///
/// # Safety
///
/// `entry` must be a C string.
unsafe fn defines(entry: *const c_char, name: &[u8]) -> bool {
    bytes(entry).strip_prefix(name).is_some_and(|rest| rest.starts_with(b"="))
}

/// Returns the bytes of an environment variable's name, or None if it is null, is empty or has a `=`.
///
/// # Safety
///
/// `name` must be null, or a C string that outlives `'a`.
unsafe fn valid<'a>(name: *const c_char) -> Option<&'a [u8]> {
    (!name.is_null()).then(|| bytes(name)).filter(|name| !name.is_empty() && !name.contains(&b'='))
}

/// Adds an entry to the environment, in place of any entry for `name`.
///
/// # Safety
///
/// `entry` must be a C string that lives for as long as it is in the environment, and `environ`
/// must be null or a null-terminated list of C strings.
unsafe fn insert(name: &[u8], entry: *mut c_char) -> Result<(), c_int> {
    OURS.with(|ours| {
        let old = entries();
        if let Some(place) = old.iter_mut().find(|other| defines(**other, name)) {
            *place = entry;
            return Ok(());
        }
        let list = calloc(old.len() + 2, size_of::<*mut c_char>()).cast::<*mut c_char>();
        if list.is_null() {
            return Err(ENOMEM);
        }
        ptr::copy_nonoverlapping(old.as_ptr(), list, old.len());
        *list.add(old.len()) = entry;
        if ptr::eq(environ, *ours) {
            free(ours.cast());
        }
        environ = list;
        *ours = list;
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn getenv(name: *const c_char) -> *mut c_char {
    let name = bytes(name);
    let entry = OURS.with(|_| {
        entries().iter().copied().find(|&entry| !name.is_empty() && defines(entry, name))
    });
    entry.map_or(null_mut(), |entry| entry.add(name.len() + 1))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn secure_getenv(name: *const c_char) -> *mut c_char {
    getenv(name)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn setenv(name: *const c_char, value: *const c_char, overwrite: c_int) -> c_int {
    let Some(key) = valid(name) else { return fail(EINVAL, -1) };
    if overwrite == 0 && !getenv(name).is_null() {
        return 0;
    }
    let value = bytes(value);
    let entry = malloc(key.len() + value.len() + 2).cast::<c_char>();
    if entry.is_null() {
        return -1;
    }
    put(put(put(entry, key), b"="), value);
    status(insert(key, entry).inspect_err(|_| free(entry.cast())))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn putenv(entry: *mut c_char) -> c_int {
    match bytes(entry).iter().position(|&byte| byte == b'=') {
        Some(length) => status(insert(&bytes(entry)[..length], entry)),
        None => unsetenv(entry),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn unsetenv(name: *const c_char) -> c_int {
    let Some(name) = valid(name) else { return fail(EINVAL, -1) };
    OURS.with(|_| {
        let entries = entries();
        let mut kept = 0;
        for index in 0..entries.len() {
            if !defines(entries[index], name) {
                entries[kept] = entries[index];
                kept += 1;
            }
        }
        entries[kept..].fill(null_mut());
    });
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clearenv() -> c_int {
    OURS.with(|_| environ = null_mut());
    0
}

// The host cannot see `environ`, so it has only the forms of `exec` that are given their variables.
#[unsafe(no_mangle)]
unsafe extern "C" fn execv(path: *const c_char, arguments: *const *const c_char) -> c_int {
    libc::execve(path, arguments.cast(), environ.cast())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn execvp(name: *const c_char, arguments: *const *const c_char) -> c_int {
    libc::execvpe(name, arguments.cast(), environ.cast())
}
