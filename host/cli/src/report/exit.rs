//! Exit codes.

use super::terminal;

/// The exit code when a test or a saved case has failed, or a program has trapped.
pub const FAILED: i32 = 101;
/// The exit code when the command line or an input file is wrong.
pub const BAD_INPUT: u8 = 2;

/// Prints the error and exits with [`BAD_INPUT`], for code that has no way to return an error.
pub fn give_up(error: molerun_host::Error) -> ! {
    terminal::error(error.message());
    crate::signals::exit(BAD_INPUT.into())
}
