//! What the host saw during a run that may explain its failure.

use molerun_rewriter::names;

use super::builtins::MissingCapabilities;
use super::sdk;
use crate::catalog::Capability;
use crate::error::{Error, ErrorKind};
use crate::machine::Guest;
use crate::module::above_libtest;

/// The capabilities, such as threads, that the guest has needed and its platform lacks, and that
/// may have caused `error`.
pub(crate) fn missing_capabilities(guest: &mut Guest<'_>, error: &Error) -> Vec<Capability> {
    let mut missing = guest.state::<MissingCapabilities>().0.clone();
    if !guest.world().family.missing_programs().is_empty() {
        missing.push(Capability::Processes);
    }
    if error.kind() == ErrorKind::Panic && !guest.is_linux() {
        if error.message().contains("condvar wait not supported") {
            missing.push(Capability::Threads);
        }
        // The panic of an expectation fails the test even where it can be caught.
        if is_under_catch_unwind(guest, error.stack()) && !sdk::is_broken_expectation(guest, error)
        {
            missing.push(Capability::Unwinding);
        }
    }
    missing
}

/// Whether the code under test has a `catch_unwind` on the call stack `stack`, which is a list of
/// code offsets. Frames outside the test or `main` do not count, since std itself catches panics
/// around those.
fn is_under_catch_unwind(guest: &Guest<'_>, stack: &[u32]) -> bool {
    let symbols = guest.module().symbols();
    let symbol = |&offset| symbols.symbol(symbols.function_at(offset)?);
    let is_entry = |symbol: &&str| {
        symbol.contains("lang_start") && names::demangle(symbol).starts_with("std::rt::")
    };
    let stack = above_libtest(guest.module(), stack);
    (stack.iter().filter_map(symbol).take_while(|symbol| !is_entry(symbol))).any(|symbol| {
        symbol.contains("catch_unwind") && names::demangle(symbol).starts_with("std::panic")
    })
}

/// Whether the test's attempt to reach the file `path`, outside the folders that it was given, may
/// have caused `error`. Programs look for optional files all the time, so a path counts only if it
/// climbs out with `..` or the error is about a file.
fn may_explain(path: &str, error: &Error) -> bool {
    let name = path.rsplit('/').find(|part| !part.is_empty()).unwrap_or(path);
    let message = error.message().to_lowercase();
    let signs = [&name.to_lowercase(), "notfound", "not found", "no such file", "os error", "os {"];
    path.split('/').any(|part| part == "..") || signs.iter().any(|sign| message.contains(sign))
}

/// Adds a note to `error` for each thing that the host saw during the run that may explain it.
pub(crate) fn annotate(guest: &mut Guest<'_>, mut error: Error) -> Error {
    if !guest.is_linux() {
        for capability in missing_capabilities(guest, &error) {
            error.blame_platform(capability.explanation());
        }
    }
    if !guest.is_linux()
        && error.notes().is_empty()
        && error.message().contains("not supported on this platform")
    {
        error
            .add_note("wasm32-wasip1 has no threads, sockets or processes: try `--platform linux`");
    }
    if error.kind() == ErrorKind::Panic && error.message().ends_with(": NotPresent") {
        error.add_note(
            "a test has only cargo's environment variables, and those that --env gives it",
        );
    }
    if let Some(refusal) = guest.limiter().refusal().filter(|_| error.kind() != ErrorKind::Limit) {
        error.add_note(refusal);
    }
    if let Some(path) = guest.world().denied_path().filter(|path| may_explain(path, &error)) {
        error.add_note(format!(
            "`{path}` leads outside the folders that it was given; add one with --dir"
        ));
    }
    for host in guest.world().unreachable_hosts() {
        error.add_note(format!(
            "it tried to reach `{host}`, and a test's network has only loopback: lead that to a listener of the test's with `moles::net::route`, or mole the call"
        ));
    }
    if let Some(address) = guest.world().unanswered_address() {
        error.add_note(format!(
            "it tried to connect to {address}, where nothing in the test listens, and a test cannot reach your machine's servers: start one in the test, or mole the client"
        ));
    }
    for fault in guest.world().injected_faults() {
        error.add_note(format!("it was given the fault {fault}"));
    }
    for program in guest.world().family.missing_programs() {
        error.add_note(format!(
            "it tried to start `{program}`, and a test has no programs but the package's own: stand in for it with `moles::process::stand_in({program:?}, |run| ..)`"
        ));
    }
    if guest.world().console.has_missed_input() {
        error.add_note("it read from standard input, which is empty without --live");
    }
    for note in sdk::unused_moles(guest) {
        error.add_note(note);
        if guest.processes().has_started_instance() {
            error.add_note(
                "a test's moles do not reach into the programs that it starts; --mole does",
            );
        }
    }
    error
}
