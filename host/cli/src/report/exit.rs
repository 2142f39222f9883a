//! Exit codes.

use super::terminal;

/// A test or a case has failed, or a program has trapped.
pub const FAILED: i32 = 101;
/// The command line or an input is wrong.
pub const BAD_INPUT: u8 = 2;

/// Ends the process from where no error can be returned.
pub fn give_up(error: molerun_host::Error) -> ! {
    terminal::error(error.message());
    crate::signals::exit(BAD_INPUT.into())
}
