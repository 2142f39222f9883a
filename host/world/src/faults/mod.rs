//! Faults: failures of files and TCP connections that a test scripts, or leaves to the explorer.
//!
//! # The fault model
//!
//! - **Only what Linux can do.** An operation can have only the faults that `Pattern::possible` lists
//!   for it: an error code, a short read or write, or a slow `connect`. `Fault::obstacle` rules out
//!   those that do not fit the particular call, such as `ENOSPC` on opening a file that exists.
//! - **A call has at most one fault.** If two rules want the same call, the earlier rule has it.
//! - **A failed call changes nothing.** No file is created or renamed, and no byte is moved. The
//!   exception is a reset, which ends the connection at both ends. A short call moves a prefix of its bytes.
//! - **A fault lasts for one call.** The next call succeeds, unless its connection was reset or the
//!   test has also limited the disk.
//! - **Counts do not depend on waiting.** A socket's read or write that would block is not counted, so
//!   a rule means the same call in blocking code and in async code.
//! - **Faults are deterministic.** They follow from the rules, the order of calls and the chooser's
//!   answers, and never from entropy. All processes of a test share one set of rules.
//! - **A scripted fault must happen.** Otherwise the test fails, and is told why the fault did not.
//!
//! Not modelled are crashes and loss of power, corrupted or lost data, `EINTR`, and any fault of a pipe, a
//! UDP socket or a Unix socket.
//!
//! # Adding a kind of fault
//!
//! 1. In `kinds.rs`, add a constant for the fault, list it in `Pattern::possible` for each operation that
//!    can have it, and give it a name in `Fault::name`. A new error code also goes in `Errno`, and in
//!    `abi/wasi/errno.rs` of the runtime if files can have it.
//! 2. An operation that had no faults before needs an [`Operation`], and must call one of the
//!    `inject_*` methods of `injecting.rs` before it changes anything.
//! 3. Give the fault a number in `moles-abi` and a variant of the same name in the SDK's `Fault`, and
//!    translate that number in the runtime's `features/sdk/faults.rs`.
//! 4. Test it in `tests/guests/faults`, and list it in `docs/faults.md`.

mod kinds;
mod plan;

pub(crate) use kinds::Site;
pub use kinds::{Fault, Operation, Target};
pub use plan::Chooser;
pub(crate) use plan::Faults;
