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
//! 1. In `faults/kinds.rs`, add a constant for the fault, give it a name in `Fault::name`, and list it in
//!    `Pattern::possible` for each operation that can have it. If it fits only some calls of an operation,
//!    rule the others out in `Fault::obstacle`.
//! 2. A new error code goes in `Errno`, in this crate's `error.rs`. If files can have it, also map it in
//!    `host/runtime/src/abi/wasi/errno.rs`. The compiler demands neither that nor the name: without them
//!    WASI sees `EIO`, and messages say `Error`.
//! 3. Give the fault the next free number in `mod fault` of `guest-sdk/abi/src/lib.rs`, and never change
//!    an existing number. In `guest-sdk/src/faults.rs`, add a variant of the same name to `Fault`, and map
//!    it to the number in `script`. Translate the number back in `host/runtime/src/features/sdk/faults.rs`.
//! 4. An operation that had no faults before needs an [`Operation`], and must call one of the `inject_*`
//!    methods of this crate's `injecting.rs` before it changes anything. It also needs a number, a method
//!    of the SDK and a translation, in the three files of step 3.
//! 5. Test the fault in `tests/guests/faults`, which `tests/run faults::` runs on both platforms. List it
//!    in `docs/faults.md`, and in `CHANGELOG.md`: the explorer will offer it to every test that calls
//!    `choose`, and so may find new failures in users' code.

mod kinds;
mod plan;

pub(crate) use kinds::Site;
pub use kinds::{Fault, Operation, Target};
pub use plan::Chooser;
pub(crate) use plan::Faults;
