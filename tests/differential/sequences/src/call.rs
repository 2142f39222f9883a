//! Makes a call of the C library, and prints it with its result.

use std::ffi::{CString, c_char, c_void};
use std::io::Write;

/// Calls a function of `libc`, and prints a line with the call and its result or `errno`. It gives None
/// if the function returned -1. With `hidden`, a success is printed as `ok`, which suits a result that
/// varies, such as an address. With `silent`, it prints nothing and gives the raw result.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => { call!(shown $function($($argument),*)) };
    ($style:ident $function:ident($($argument:expr),* $(,)?)) => {
        call!(@bind $style $function [] $($argument,)*)
    };
    (@bind $style:ident $function:ident [$($bound:ident)*] $next:expr, $($rest:expr,)*) => {{
        let mut argument = $next;
        call!(@bind $style $function [$($bound)* argument] $($rest,)*)
    }};
    (@bind silent $function:ident [$($bound:ident)*]) => {{
        // SAFETY: each pointer comes from a borrow or a value that outlives the call, or from a mapping
        // that the sequence has made. A step takes each length from the buffer that goes with it. No
        // Rust value owns a descriptor that a step can name.
        unsafe { libc::$function($($crate::call::Argument::raw(&mut $bound)),*) }
    }};
    (@bind $style:ident $function:ident [$($bound:ident)*]) => {{
        $crate::call::announce(stringify!($function), &[$($crate::call::Argument::show(&$bound)),*]);
        let returned = call!(@bind silent $function [$($bound)*]);
        $crate::call::conclude(returned as i64, stringify!($style) == "hidden")
    }};
}

/// Prints a line of what a call has written through its pointers, or of the state that is left.
macro_rules! show {
    ($($format:tt)*) => { println!("    {}", format_args!($($format)*)) };
}

/// Prints a call before it is made, so that the transcript has it even if it never returns.
pub fn announce(function: &str, arguments: &[String]) {
    print!("{function}({})", arguments.join(", "));
    std::io::stdout().flush().unwrap();
}

pub fn conclude(returned: i64, is_hidden: bool) -> Option<i64> {
    match returned {
        -1 => println!(" = {}", errno_name(errno())),
        _ if is_hidden => println!(" = ok"),
        _ => println!(" = {returned}"),
    }
    (returned != -1).then_some(returned)
}

pub fn errno() -> i32 {
    std::io::Error::last_os_error().raw_os_error().unwrap()
}

/// Names an error code, since glibc and musl describe one in different words.
pub fn errno_name(code: i32) -> String {
    macro_rules! names {
        ($($name:ident)*) => {
            match code {
                $(libc::$name => stringify!($name).into(),)*
                _ => format!("errno {code}"),
            }
        };
    }
    names!(EPERM ENOENT ESRCH EINTR EIO ENXIO EBADF ECHILD EAGAIN ENOMEM EACCES EFAULT EBUSY EEXIST EXDEV
        ENODEV ENOTDIR EISDIR EINVAL EMFILE ENOTTY ETXTBSY EFBIG ENOSPC ESPIPE EPIPE EDOM ERANGE EDEADLK
        ENAMETOOLONG ENOSYS ENOTEMPTY ELOOP EOVERFLOW ENOTSOCK EDESTADDRREQ EMSGSIZE EPROTOTYPE ENOPROTOOPT
        EPROTONOSUPPORT ESOCKTNOSUPPORT ENOTSUP EAFNOSUPPORT EADDRINUSE EADDRNOTAVAIL ENETUNREACH
        ECONNABORTED ECONNRESET EISCONN ENOTCONN ETIMEDOUT ECONNREFUSED EALREADY EINPROGRESS)
}

/// Describes bytes briefly, by their number and their FNV-1a hash.
pub fn digest(bytes: &[u8]) -> String {
    let add = |hash: u32, &byte: &u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    format!("{} bytes #{:08x}", bytes.len(), bytes.iter().fold(0x811c_9dc5, add))
}

/// An argument of `call!`, which has one form for C and one for the transcript.
pub trait Argument {
    type Raw;

    fn raw(&mut self) -> Self::Raw;

    /// The argument as the transcript has it. A pointer is `_`.
    fn show(&self) -> String {
        "_".into()
    }
}

macro_rules! numbers {
    ($($number:ty)*) => {$(
        impl Argument for $number {
            type Raw = Self;

            fn raw(&mut self) -> Self {
                *self
            }

            fn show(&self) -> String {
                self.to_string()
            }
        }
    )*};
}
numbers!(i32 u32 i64 u64 usize);

/// A value with the text that stands for it in the transcript, such as the name of a constant.
#[derive(Clone)]
pub struct Named<T>(pub T, pub String);

impl<T: Copy> Argument for Named<T> {
    type Raw = T;

    fn raw(&mut self) -> T {
        self.0
    }

    fn show(&self) -> String {
        self.1.clone()
    }
}

impl<T: std::ops::BitOr<Output = T>> std::ops::BitOr for Named<T> {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        let text = match (&*self.1, &*other.1) {
            ("0", text) | (text, "0") => text.into(),
            (first, second) => format!("{first}|{second}"),
        };
        Named(self.0 | other.0, text)
    }
}

impl Argument for CString {
    type Raw = *const c_char;

    fn raw(&mut self) -> *const c_char {
        self.as_ptr()
    }

    fn show(&self) -> String {
        match self.count_bytes() {
            length @ 40.. => format!("({length} bytes)"),
            _ => format!("{self:?}"),
        }
    }
}

impl<T> Argument for *mut T {
    type Raw = *mut T;

    fn raw(&mut self) -> *mut T {
        *self
    }
}

impl<T> Argument for &mut T {
    type Raw = *mut T;

    fn raw(&mut self) -> *mut T {
        *self
    }
}

/// The address of a buffer's first byte.
pub fn buffer(bytes: &mut [u8]) -> *mut c_void {
    bytes.as_mut_ptr().cast()
}

pub fn null<T>() -> *mut T {
    std::ptr::null_mut()
}

/// A struct of C's whose fields differ between targets, so that it is made from zeros.
pub trait Zeroed {
    fn zeroed() -> Self;
}

macro_rules! zeroed {
    ($($name:ident)*) => {$(
        impl Zeroed for libc::$name {
            fn zeroed() -> Self {
                // SAFETY: the struct has only integers, raw pointers and optional function pointers.
                unsafe { std::mem::zeroed() }
            }
        }
    )*};
}
zeroed!(fd_set flock itimerspec msghdr sigaction siginfo_t sigset_t sockaddr_storage stack_t stat timespec timeval);
