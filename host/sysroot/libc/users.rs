//! The users and their groups: `root` and `tester`, each alone in a group of the same name and
//! number.

use core::ffi::{CStr, c_char, c_int};
use core::ptr::null_mut;

use libc::{ERANGE, group, passwd};

use crate::string::put;

struct User {
    id: u32,
    name: &'static CStr,
    home: &'static CStr,
}

static USERS: [User; 2] = [
    User { id: 0, name: c"root", home: c"/root" },
    User { id: 1000, name: c"tester", home: c"/home/tester" },
];

fn with_id(id: u32) -> Option<&'static User> {
    USERS.iter().find(|user| user.id == id)
}

/// Finds a user account of the simulated Linux by name, for `getpwnam` and `getgrnam`.
///
/// # Safety
///
/// `name` must be a C string.
unsafe fn with_name(name: *const c_char) -> Option<&'static User> {
    USERS.iter().find(|user| user.name == CStr::from_ptr(name))
}

/// The unused part of the buffer that a caller has given for the strings of a `passwd` or a
/// `group`.
struct Buffer {
    next: *mut c_char,
    left: usize,
}

impl Buffer {
    /// Takes `length` bytes of the caller's buffer for a function such as `getpwuid_r`. Returns None
    /// if it has fewer left.
    ///
    /// # Safety
    ///
    /// `next` must be valid for writing `left` bytes.
    unsafe fn take(&mut self, length: usize) -> Option<*mut c_char> {
        self.left = self.left.checked_sub(length)?;
        self.next = self.next.add(length);
        Some(self.next.sub(length))
    }

    /// Copies a string into the caller's buffer for a function such as `getpwuid_r`. Returns None if
    /// the string does not fit.
    ///
    /// # Safety
    ///
    /// `next` must be valid for writing `left` bytes.
    unsafe fn copy(&mut self, text: &CStr) -> Option<*mut c_char> {
        self.take(text.count_bytes() + 1).inspect(|&place| _ = put(place, text.to_bytes()))
    }
}

/// Returns a user's `passwd`, with its strings in `buffer`. None if they do not fit.
///
/// # Safety
///
/// `buffer.next` must be valid for writing `buffer.left` bytes.
unsafe fn account(user: &User, buffer: &mut Buffer) -> Option<passwd> {
    Some(passwd {
        pw_name: buffer.copy(user.name)?,
        pw_passwd: buffer.copy(c"x")?,
        pw_uid: user.id,
        pw_gid: user.id,
        pw_gecos: buffer.copy(user.name)?,
        pw_dir: buffer.copy(user.home)?,
        pw_shell: buffer.copy(c"/bin/sh")?,
    })
}

/// Returns a user's `group`, with its strings and its empty list of members in `buffer`. None if
/// they do not fit.
///
/// # Safety
///
/// `buffer.next` must be valid for writing `buffer.left` bytes.
unsafe fn own_group(user: &User, buffer: &mut Buffer) -> Option<group> {
    buffer.take(buffer.next.align_offset(align_of::<*mut c_char>()))?;
    let members = buffer.take(size_of::<*mut c_char>())?.cast::<*mut c_char>();
    *members = null_mut();
    Some(group {
        gr_name: buffer.copy(user.name)?,
        gr_passwd: buffer.copy(c"x")?,
        gr_gid: user.id,
        gr_mem: members,
    })
}

/// Defines a reentrant look-up such as `getpwuid_r`, and its older form, whose answer stays valid
/// until the thread's next call.
macro_rules! look_up {
    ($reentrant:ident, $plain:ident, $key:ty, $find:ident, $record:ty, $fill:ident) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $reentrant(
            key: $key,
            record: *mut $record,
            buffer: *mut c_char,
            capacity: usize,
            out: *mut *mut $record,
        ) -> c_int {
            *out = null_mut();
            let Some(user) = $find(key) else { return 0 };
            let Some(filled) = $fill(user, &mut Buffer { next: buffer, left: capacity }) else {
                return ERANGE;
            };
            record.write(filled);
            *out = record;
            0
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $plain(key: $key) -> *mut $record {
            #[thread_local]
            static mut RECORD: core::mem::MaybeUninit<$record> = core::mem::MaybeUninit::uninit();
            #[thread_local]
            static mut TEXT: [c_char; 64] = [0; 64];
            let mut found = null_mut();
            $reentrant(key, (&raw mut RECORD).cast(), (&raw mut TEXT).cast(), 64, &mut found);
            found
        }
    };
}

look_up!(getpwuid_r, getpwuid, u32, with_id, passwd, account);
look_up!(getpwnam_r, getpwnam, *const c_char, with_name, passwd, account);
look_up!(getgrgid_r, getgrgid, u32, with_id, group, own_group);
look_up!(getgrnam_r, getgrnam, *const c_char, with_name, group, own_group);
