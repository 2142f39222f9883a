//! The code that both the tests and the program which they start link.

pub fn answer() -> u32 {
    42
}

/// Only a child process calls this function, so any coverage of it must come from a child.
pub fn parity(number: u32) -> &'static str {
    if number.is_multiple_of(2) {
        return "even";
    }
    "odd"
}
