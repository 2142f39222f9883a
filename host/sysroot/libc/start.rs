//! The start and the end of the process and of its threads.

use core::ffi::{c_char, c_int, c_void};
use core::ptr::null_mut;
use core::{slice, str};

use crate::environment::environ;
use crate::heap::{boxed, calloc, free, malloc};
use crate::lock::Lock;
use crate::{host, keys};

unsafe extern "C" {
    /// Runs the module's constructors. The linker defines it, and would make every export call it
    /// if `_start` did not.
    fn __wasm_call_ctors();
    fn __main_argc_argv(count: c_int, arguments: *mut *mut c_char) -> c_int;
}

/// An empty export that tells the host that a module was built for molerun's simulated Linux. Its
/// name has the version of the module's contract with the host.
#[unsafe(no_mangle)]
extern "C" fn molerun_linux_abi_1() {}

#[unsafe(no_mangle)]
unsafe extern "C" fn _start() {
    let (count, arguments) = fetch_list(|buffer, capacity| host::args(buffer, capacity));
    environ = fetch_list(|buffer, capacity| host::environ(buffer, capacity)).1;
    __wasm_call_ctors();
    exit(__main_argc_argv(count as c_int, arguments))
}

/// Fetches the program's arguments or environment variables from the host, and returns their count
/// and a null-terminated list of them.
///
/// # Safety
///
/// `fetch` must write NUL-terminated strings within the capacity that it is given, and return the
/// same full length each time.
unsafe fn fetch_list(fetch: impl Fn(*mut c_char, usize) -> usize) -> (usize, *mut *mut c_char) {
    let present = |pointer: *mut c_void| if pointer.is_null() { host::abort() } else { pointer };
    let length = fetch(null_mut(), 0);
    let text = present(malloc(length)).cast::<c_char>();
    fetch(text, length);
    let strings = || slice::from_raw_parts(text, length).split_inclusive(|&byte| byte == 0);
    let count = strings().count();
    let list = present(calloc(count + 1, size_of::<*mut c_char>())).cast::<*mut c_char>();
    for (index, string) in strings().enumerate() {
        *list.add(index) = string.as_ptr().cast_mut();
    }
    (count, list)
}

/// The entry point of each new guest thread, which the host calls. It runs the function that was
/// given to `pthread_create`, and then the destructors of the thread's thread-locals.
///
/// # Safety
///
/// `start` must be sound to call with `argument`, as `pthread_create` requires.
#[unsafe(no_mangle)]
unsafe extern "C" fn molerun_thread_main(
    start: unsafe extern "C" fn(*mut c_void) -> *mut c_void,
    argument: *mut c_void,
) -> *mut c_void {
    let result = start(argument);
    keys::run_destructors();
    result
}

/// Panics with a message from the host, so that the panic unwinds like any other.
///
/// # Safety
///
/// Unless `length` is 0, `text` must be valid for reading that many bytes.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn molerun_panic(text: *const u8, length: usize) {
    let text = if length == 0 { &[] } else { slice::from_raw_parts(text, length) };
    panic!("{}", str::from_utf8(text).unwrap_or("a message that is not UTF-8"));
}

enum Action {
    Plain(unsafe extern "C" fn()),
    With(unsafe extern "C" fn(*mut c_void), *mut c_void),
}

struct Handler {
    action: Action,
    earlier: *mut Handler,
}

static LAST_HANDLER: Lock<*mut Handler> = Lock::new(null_mut());

fn register(action: Action) -> c_int {
    LAST_HANDLER.with(|last| {
        let handler = boxed(Handler { action, earlier: *last });
        if handler.is_null() {
            return -1;
        }
        *last = handler;
        0
    })
}

fn take_handler() -> Option<Action> {
    LAST_HANDLER.with(|last| {
        // SAFETY: the pointer is not null, so it is a `Handler` that `register` allocated. The lock
        // is held, and the handler leaves the list before the lock is released, so it is read and
        // freed once.
        (!last.is_null()).then(|| unsafe {
            let handler = last.read();
            free(last.cast());
            *last = handler.earlier;
            handler.action
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn atexit(handler: unsafe extern "C" fn()) -> c_int {
    register(Action::Plain(handler))
}

#[unsafe(no_mangle)]
extern "C" fn __cxa_atexit(
    handler: unsafe extern "C" fn(*mut c_void),
    argument: *mut c_void,
    _: *mut c_void,
) -> c_int {
    register(Action::With(handler, argument))
}

/// Ends the process. As in glibc, it destroys the calling thread's thread-locals, and then runs the
/// `atexit` handlers from last to first.
#[unsafe(no_mangle)]
unsafe extern "C" fn exit(code: c_int) -> ! {
    keys::run_destructors();
    while let Some(action) = take_handler() {
        match action {
            Action::Plain(handler) => handler(),
            Action::With(handler, argument) => handler(argument),
        }
    }
    host::exit(code)
}
