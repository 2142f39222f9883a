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

/// The byte that stands for each byte of a masked value.
const MASK: u8 = b'*';
/// wasi-libc has this function if the program uses the global `environ`, whose reads the host cannot see.
const EAGER_INITIALISER: &str = "__wasilibc_initialize_environ_eagerly";

/// What a guest asks its C library to do with the environment.
enum Access {
    /// Read the variable with this name.
    Read(Vec<u8>),
    /// Overwrite or remove the variable with this name, so that its first value is never read.
    Replace(Vec<u8>),
    /// Read every variable.
    ReadAll,
}

/// The environment variables whose values a test's trace lacks.
#[derive(Default)]
struct Masked {
    /// Each variable as `NAME=value`, by its name.
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The latest access. wasi-libc fetches the environment only in the middle of its first access.
    latest: Option<Access>,
}

impl Masked {
    /// Forgets the variables that the latest access is about, and returns those that it reads.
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

/// Is told the `NAME=value` entry of a masked variable when the guest first reads that variable.
type OnRead = fn(&mut Guest<'_>, Vec<u8>) -> Result<(), Error>;

impl Component for Masked {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Whether a system call returns the whole environment.
pub(super) fn fetches_environment(function: &dyn SystemCall) -> bool {
    matches!(function.name(), "environ" | "environ_get")
}

/// Whether the host can see which variables this module reads. If not, no value may be masked.
pub(super) fn are_reads_visible(guest: &Guest<'_>) -> bool {
    let (catalog, symbols) = (guest.module().catalog(), guest.module().symbols());
    catalog.known(KnownFunction::GetVariable).is_some()
        && (guest.is_linux()
            || symbols.ids().all(|id| symbols.symbol(id) != Some(EAGER_INITIALISER)))
}

/// Masks the values in a list of NUL-terminated `NAME=value` entries, and remembers them.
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

/// Puts back into a masked environment the values that the recording has after `position`.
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

/// Calls `on_read` for each masked variable that the guest's latest access reads. This is also due
/// after [`mask`] and [`unmask`], since that access may be the one that has fetched the environment.
pub(super) fn report_reads(guest: &mut Guest<'_>, on_read: OnRead) -> Result<(), Error> {
    let read = guest.state::<Masked>().take_read();
    read.into_iter().try_for_each(|entry| on_read(guest, entry))
}

/// Watches the functions that use the environment, and calls `on_read` when a masked variable is read.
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

/// The name in the guest's C string `NAME` or `NAME=value`. None if no such string is at `address`.
fn name_at(guest: &Guest<'_>, address: u64) -> Option<Vec<u8>> {
    let text = CStr::from_bytes_until_nul(guest.bytes().get(address as u32 as usize..)?).ok()?;
    Some(name_of(text.to_bytes()).to_vec())
}

/// The `NAME` of `NAME=value`.
pub(super) fn name_of(entry: &[u8]) -> &[u8] {
    &entry[..memchr::memchr(b'=', entry).unwrap_or(entry.len())]
}
