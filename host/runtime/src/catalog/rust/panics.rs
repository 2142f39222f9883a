//! What a panic carries, what it prints, and the frames around it.

use molerun_rewriter::names;

use super::layouts::{Buffer, VTABLE_HEADER};

/// What a panic's message is when its payload is not a string.
pub(crate) const NON_STRING_PAYLOAD: &str = "Box<dyn Any>";
/// How many words of the vtable of a `dyn PanicPayload` are searched for its method `get`.
pub(crate) const PAYLOAD_VTABLE_WORDS: usize = 7;
/// The function that marks the inner end of a short backtrace. std hides the frames inside it.
pub(crate) const INNERMOST_FRAME: &str = "__rust_end_short_backtrace";
/// The function that marks the outer end of a short backtrace. std hides the frames outside it.
pub(crate) const OUTERMOST_FRAME: &str = "__rust_begin_short_backtrace";

/// Whether `symbol` is the method that turns a `dyn PanicPayload` into a `dyn Any`.
pub(crate) fn is_payload_getter(symbol: &str) -> bool {
    names::demangle(symbol).ends_with("PanicPayload>::get")
}

/// The address and length of the message in a panic's `dyn Any` payload, if the payload is a `&str`
/// or a `String`.
pub(crate) fn payload_text(vtable: [u32; VTABLE_HEADER], value: [u32; 3]) -> Option<(u32, u32)> {
    match vtable {
        [0, 8, 4] => Some((value[0], value[1])),
        [1..=u32::MAX, Buffer::SIZE, 4] => {
            let string = Buffer::from_words(value);
            Some((string.address, string.length))
        }
        _ => None,
    }
}

/// The location and message of the last panic that std's own hook printed.
pub(crate) fn printed_panic(output: &[u8]) -> Option<(String, String)> {
    let start = memchr::memmem::rfind(output, b" panicked at ")? + " panicked at ".len();
    let text = String::from_utf8_lossy(&output[start..]);
    let (location, rest) = text.split_once(":\n")?;
    let message = rest.split("\nnote: run with `RUST_BACKTRACE").next()?;
    Some((location.to_owned(), message.trim_end_matches('\n').to_owned()))
}

/// Whether the function of this mangled name panics, formats a panic's message or cleans up after one.
pub(crate) fn is_for_failing(symbol: &str) -> bool {
    ["panic", "_fail", "3fmt", "drop_in_place", "drop_glue"]
        .iter()
        .any(|part| symbol.contains(part))
}

/// Whether the function with this mangled name implements `fmt::Write`, as `String` does for a
/// panic's message.
pub(crate) fn is_formatting(symbol: &str) -> bool {
    symbol.contains("3fmt5Write")
}

/// Whether the function with this mangled name is in `std::panicking`, whose panic counter is
/// reached through a function pointer in the module's data.
pub(crate) fn is_in_panicking(symbol: &str) -> bool {
    symbol.contains("3std9panicking")
}

/// Whether the function with this demangled name only starts a panic or forwards a closure's call,
/// so that a backtrace can leave it out.
pub(crate) fn is_boilerplate_frame(function: &str) -> bool {
    let owner = function.trim_start_matches('<');
    ["__rustc::", "core::panicking::"].iter().any(|root| owner.starts_with(root))
        || function.contains("core::ops::function::Fn")
}
