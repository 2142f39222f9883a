//! The test's console: what it is given, and what it prints. And [stand-ins](stand_in) for the
//! programs that it starts.
//!
//! ```
//! use moles::process;
//!
//! process::set_stdin("41\n");
//! process::set_args(["app", "-v"]);
//! let seen = process::capture(|| {
//!     let line = std::io::read_to_string(std::io::stdin()).unwrap();
//!     println!("{} {}", std::env::args().nth(1).unwrap(), line.trim());
//! });
//! assert_eq!(seen.stdout, "-v 41\n");
//! ```

use std::ffi::OsStr;
use std::io::{self, Write};

use crate::host::{self, Word};
pub use crate::stand_in::{Run, StandIn, Stream, stand_in};

const STDOUT: Word = 1;
const STDERR: Word = 2;

/// What a closure printed and returned, from [`capture`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Captured<T> {
    /// What was printed to standard output. Bytes that are not UTF-8 are replaced.
    pub stdout: String,
    /// What was printed to standard error. Bytes that are not UTF-8 are replaced.
    pub stderr: String,
    /// The value that the closure given to `moles::process::capture` returned.
    pub value: T,
}

/// Replaces whatever is left of the test's standard input by `input`.
pub fn set_stdin(input: impl AsRef<[u8]>) {
    // SAFETY: the host reads these bytes.
    let set = |bytes: &[u8]| unsafe { host::set_stdin(bytes.as_ptr() as Word, bytes.len()) };
    host::without_moles(|| {
        // std may have read ahead in the old input.
        set(&[]);
        let _ = io::Read::read_to_end(&mut io::stdin(), &mut Vec::new());
        set(input.as_ref());
    });
}

/// Sets the arguments that `std::env::args` returns. The first argument is the program's name.
///
/// # Panics
/// If an argument contains a NUL byte.
pub fn set_args(args: impl IntoIterator<Item = impl AsRef<OsStr>>) {
    host::without_moles(|| {
        let mut bytes = Vec::new();
        for arg in args {
            let arg = arg.as_ref().as_encoded_bytes();
            assert!(!arg.contains(&0), "an argument cannot hold a NUL");
            bytes.extend(arg);
            bytes.push(0);
        }
        // SAFETY: the host reads these bytes.
        unsafe { host::set_args(bytes.as_ptr() as Word, bytes.len()) }
    });
}

/// Runs `body`, and returns what any thread printed meanwhile, by any means. The text also stays in
/// the test's own output.
pub fn capture<T>(body: impl FnOnce() -> T) -> Captured<T> {
    let starts = host::without_moles(|| [STDOUT, STDERR].map(printed));
    let value = body();
    host::without_moles(|| {
        let (stdout, stderr) = (text_since(STDOUT, starts[0]), text_since(STDERR, starts[1]));
        Captured { stdout, stderr, value }
    })
}

fn printed(descriptor: Word) -> Word {
    let _ = io::stdout().flush();
    // SAFETY: the import accepts any number.
    unsafe { host::printed(descriptor) }
}

fn text_since(descriptor: Word, start: Word) -> String {
    let mut bytes = vec![0; printed(descriptor) - start];
    // SAFETY: the host writes no more than the buffer holds.
    unsafe { host::read_printed(descriptor, start, bytes.as_mut_ptr() as Word, bytes.len()) };
    String::from_utf8_lossy(&bytes).into_owned()
}
