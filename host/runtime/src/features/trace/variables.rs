//! Keeps the values of the environment variables that a guest does not read out of its trace.
//!
//! A C library fetches the whole environment in one system call, before anyone can know which
//! variables matter. So the trace has that call's reply with an asterisk for each byte of each value,
//! and gets a further line when the guest reads a variable. A replay puts those values back.
//!
//! The names and the lengths stay. The guest then allocates the same memory and runs the same loops in
//! a replay, and so its threads are preempted at the same points.

use std::collections::BTreeMap;
use std::ffi::CStr;
use std::sync::Arc;

use super::format::{Bytes, Marker, Variable};
use super::lines::Position;
use crate::abi::SystemCall;
use crate::catalog::KnownFunction;
use crate::dispatch::{Layer, Observer};
use crate::error::Error;
use crate::machine::{Component, Guest, Restart, Scope};

/// The byte that replaces each byte of an environment variable's value in a trace, so that values
/// which the guest never reads are not stored.
const MASK: u8 = b'*';
/// The name of a function that wasi-libc links in if the program uses the global `environ`. The host
/// cannot see reads of that global, so it cannot tell which variables a trace needs.
const EAGER_INITIALISER: &str = "__wasilibc_initialize_environ_eagerly";

/// What a guest asks its C library to do with the environment variables. A trace stores only the
/// values that the guest reads.
enum Access {
    /// The guest reads the environment variable with this name.
    Read(Vec<u8>),
    /// The guest overwrites or removes the environment variable with this name, so its first value is
    /// never read.
    Replace(Vec<u8>),
    /// The guest reads every environment variable.
    ReadAll,
}

/// The environment variables whose values a test's trace hides behind asterisks, because the guest
/// has not read them.
#[derive(Default)]
struct Masked {
    /// Each environment variable whose value the trace hides, as `NAME=value`, by its name.
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The guest's latest read or change of environment variables. It is kept because wasi-libc
    /// fetches the environment from the host only in the middle of the first one.
    latest: Option<Access>,
}

impl Masked {
    /// Takes the environment variables that the guest has just read or replaced off the list of those
    /// whose values the trace hides. Returns those that it has read, as `NAME=value`.
    fn take_read(&mut self) -> Vec<Vec<u8>> {
        match &self.latest {
            None => Vec::new(),
            Some(Access::Read(name)) => Vec::from_iter(self.entries.remove(name)),
            Some(Access::Replace(name)) => {
                self.entries.remove(name);
                Vec::new()
            }
            Some(Access::ReadAll) => std::mem::take(&mut self.entries).into_values().collect(),
        }
    }
}

/// A callback that gets the `NAME=value` of an environment variable whose value a trace has hidden,
/// when the guest first reads that variable.
type OnRead = fn(&mut Guest<'_>, Vec<u8>) -> Result<(), Error>;

impl Component for Masked {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Whether a system call returns the whole environment.
pub(super) fn fetches_environment(function: &dyn SystemCall) -> bool {
    matches!(function.name(), "environ" | "environ_get")
}

/// Whether the host can see which environment variables the guest's Wasm module reads. If not, a
/// trace must store the values of them all.
pub(super) fn are_reads_visible(guest: &Guest<'_>) -> bool {
    let (catalog, symbols) = (guest.module().catalog(), guest.module().symbols());
    catalog.known(KnownFunction::GetVariable).is_some()
        && (guest.is_linux()
            || symbols.ids().all(|id| symbols.symbol(id) != Some(EAGER_INITIALISER)))
}

/// For a trace, overwrites with asterisks the values in `environment`, a list of NUL-terminated
/// `NAME=value` entries. It remembers the real values, to record them if the guest reads them.
pub(super) fn mask(guest: &mut Guest<'_>, environment: &mut [u8]) {
    for entry in environment.split_mut(|&byte| byte == 0) {
        let name = name_of(entry).to_vec();
        if let Some(value @ [_, ..]) = entry.get_mut(name.len() + 1..) {
            let real = [&name[..], b"=", value].concat();
            value.fill(MASK);
            guest.state::<Masked>().entries.insert(name, real);
        }
    }
}

/// In a replay, restores values in the recorded list of environment variables, which has asterisks
/// for them. They come from the later lines of the trace that were written when the guest read each
/// variable.
pub(super) fn unmask(
    guest: &mut Guest<'_>,
    environment: &mut [u8],
    position: &Position,
) -> Result<(), Error> {
    let (mut lines, mut read) = (position.open()?, BTreeMap::new());
    while let Some(marker) = lines.next_marker()? {
        match marker {
            Marker::Variable(Variable { variable: Bytes(entry) }) => {
                read.insert(name_of(&entry).to_vec(), entry);
            }
            Marker::Section(_) | Marker::End(_) => break,
            Marker::Folders(_) | Marker::Switch(_) => {}
        }
    }
    for entry in environment.split_mut(|&byte| byte == 0) {
        let name = name_of(entry).to_vec();
        match read.get(&name) {
            Some(real) if real.len() == entry.len() => entry.copy_from_slice(real),
            Some(_) => {
                let name = String::from_utf8_lossy(&name);
                return Err(position.damaged(format!("`{name}` has another length further down")));
            }
            None if entry.len() > name.len() + 1 => {
                guest.state::<Masked>().entries.insert(name, entry.to_vec());
            }
            None => {}
        }
    }
    Ok(())
}

/// Calls `on_read` for each environment variable that the guest has just read and whose value the
/// trace hides. This is also due after [`mask`] and [`unmask`], since that read may be the one that
/// has fetched the environment.
pub(super) fn report_reads(guest: &mut Guest<'_>, on_read: OnRead) -> Result<(), Error> {
    let read = guest.state::<Masked>().take_read();
    read.into_iter().try_for_each(|entry| on_read(guest, entry))
}

/// Watches the C library's functions for environment variables, and calls `on_read` when the guest
/// reads a variable whose value the trace hides.
pub(super) fn watch(guest: &mut Guest<'_>, on_read: OnRead) -> Result<(), Error> {
    use KnownFunction::{ChangeVariable, GetVariable, ListVariables};
    let module = guest.module().clone();
    for &(known, id) in &module.catalog().known_functions {
        if !matches!(known, GetVariable | ChangeVariable | ListVariables) {
            continue;
        }
        let observe = move |guest: &mut Guest<'_>, args: &[u64]| {
            guest.state::<Masked>().latest = match (known, args) {
                (GetVariable, &[name]) => name_at(guest, name).map(Access::Read),
                // A `setenv` that may not overwrite leaves the first value to be read later.
                (ChangeVariable, [_, _, 0]) => None,
                (ChangeVariable, &[name, ..]) => name_at(guest, name).map(Access::Replace),
                _ => Some(Access::ReadAll),
            };
            report_reads(guest, on_read)
        };
        guest.route(id, Layer::Trace, Arc::new(Observer(observe)))?;
    }
    Ok(())
}

/// The name of an environment variable, from the guest's C string `NAME` or `NAME=value`. None if no
/// such string is at `address`.
fn name_at(guest: &Guest<'_>, address: u64) -> Option<Vec<u8>> {
    let text = CStr::from_bytes_until_nul(guest.bytes().get(address as u32 as usize..)?).ok()?;
    Some(name_of(text.to_bytes()).to_vec())
}

/// The `NAME` of `NAME=value`.
pub(super) fn name_of(entry: &[u8]) -> &[u8] {
    &entry[..memchr::memchr(b'=', entry).unwrap_or(entry.len())]
}
