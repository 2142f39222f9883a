//! Learns a panic's message and stack at the moment when it starts to unwind.

use std::sync::{Arc, LazyLock};

use super::{payloads, sdk};
use crate::catalog::KnownFunction;
use crate::catalog::rust::layouts::VTABLE_HEADER;
use crate::catalog::rust::panics::{self, PAYLOAD_VTABLE_WORDS, printed_panic};
use crate::dispatch::{Call, Handler, Layer, Observer};
use crate::error::{Error, ErrorKind};
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};

/// The code with which a Rust program exits after a panic has left its `main`.
const PANIC_EXIT_CODE: i32 = 101;

/// The host code that intercepts std's `rust_panic`, to learn of each panic in the guest. That
/// function is reached after the panic hook has printed, and only by the panics that would unwind
/// natively.
pub(super) fn handler(guest: &Guest<'_>) -> Arc<dyn Handler> {
    static HANDLERS: LazyLock<[Arc<dyn Handler>; 2]> =
        LazyLock::new(|| [Arc::new(end_run), Arc::new(Observer(note_panic))]);
    Arc::clone(&HANDLERS[usize::from(guest.is_linux())])
}

/// Ends the run with the panic that is starting, since WASI cannot unwind.
fn end_run(call: &mut Call<'_>) -> Result<(), Error> {
    Err(read_panic(&mut call.guest, &call.args))
}

/// Holds a guest thread's panic from when it starts until the thread raises the Wasm exception that
/// unwinds the stack.
#[derive(Default)]
struct StartingPanic(Option<Error>);

impl Component for StartingPanic {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// The text that a `#[should_panic]` test expects in its thread's panic.
#[derive(Default)]
struct ExpectedPanic(Option<String>);

impl Component for ExpectedPanic {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Notes that the current guest thread is expected to panic with a message that contains `text`. No
/// backtrace is taken for such a panic, since that costs more than a small test.
pub(crate) fn expect(guest: &mut Guest<'_>, text: &str) {
    guest.state::<ExpectedPanic>().0 = Some(text.to_owned());
}

fn note_panic(guest: &mut Guest<'_>, args: &[u64]) -> Result<(), Error> {
    let mut panic = read_panic(guest, args);
    if !guest.state::<ExpectedPanic>().0.as_ref().is_some_and(|text| panic.message().contains(text))
    {
        panic.locate(|| (guest.module().clone() as _, guest.stack()));
    }
    sdk::note_panic(guest, &panic)?;
    guest.state::<StartingPanic>().0 = Some(panic);
    match guest.module().catalog().known(KnownFunction::RaiseException) {
        Some(raise) if !guest.has_handler(raise, Layer::BuiltIn) => {
            guest.route(raise, Layer::BuiltIn, Arc::new(Observer(note_exception)))
        }
        _ => Ok(()),
    }
}

/// Ties the guest thread's newest panic to the Wasm exception that is being raised to unwind for it.
/// The latest panic is not always the one that escapes, since a destructor may raise and catch
/// another while the first unwinds.
fn note_exception(guest: &mut Guest<'_>, args: &[u64]) -> Result<(), Error> {
    let panic = guest.state::<StartingPanic>().0.take();
    let error = panic.unwrap_or_else(|| Error::trap("it threw an exception"));
    guest.state::<LatestPanic>().0 = Some(error.clone());
    guest.describe_exception(Address::of(args[0]), error);
    Ok(())
}

/// The last panic that has started to unwind a thread.
#[derive(Default)]
struct LatestPanic(Option<Error>);

impl Component for LatestPanic {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Replaces a program's exit by the panic that caused it, if one did. On Linux, std catches a panic
/// that leaves `main` and returns 101 to `_start`, which loses the panic's message and backtrace.
pub(crate) fn cause_of_exit(guest: &mut Guest<'_>, error: Error) -> Error {
    let symbols = guest.module().symbols();
    let is_start_up = |&offset: &u32| {
        let symbol = symbols.function_at(offset).and_then(|id| symbols.symbol(id));
        matches!(symbol, Some("_start" | "exit"))
    };
    if error.kind() == ErrorKind::Exit(PANIC_EXIT_CODE) && error.stack().iter().all(is_start_up) {
        return guest.state::<LatestPanic>().0.take().unwrap_or(error);
    }
    error
}

fn read_panic(guest: &mut Guest<'_>, args: &[u64]) -> Error {
    let message = match *args {
        [data, vtable] => guest
            .without_moles(|guest| Ok(payload_text(guest, data, Address::of(vtable))))
            .ok()
            .flatten(),
        _ => None,
    };
    let printed =
        || printed_panic(guest.world().console.output().all()).map(|(_, message)| message);
    Error::new(ErrorKind::Panic, message.or_else(printed).unwrap_or_default())
}

/// Reads the message of a panic that is starting in the guest from its `&mut dyn PanicPayload`, given
/// as `data` and `vtable`. The printed output will not do, since a custom panic hook may not have
/// printed the message.
fn payload_text(guest: &mut Guest<'_>, data: u64, vtable: Address) -> Option<String> {
    let is_get = |&pointer: &u32| {
        let symbols = guest.module().symbols();
        let symbol = symbols.table.get(&pointer).and_then(|&id| symbols.symbol(id));
        symbol.is_some_and(panics::is_payload_getter)
    };
    let get = guest
        .words::<PAYLOAD_VTABLE_WORDS>(vtable)
        .ok()?
        .into_iter()
        .skip(VTABLE_HEADER)
        .find(is_get)?;
    let any = guest.with_scratch(8, |guest, result| {
        guest.call_pointer(get, &[result.into(), data])?;
        guest.words(result)
    });
    payloads::message(guest, any.ok()?)
}
