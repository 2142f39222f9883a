//! Notes what a guest asks for and its world lacks. A test may skip its work for want of a variable
//! or a program, and then pass, so the runner names those that the host has.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::builtins::MissingCapabilities;
use crate::catalog::{Capability, KnownFunction};
use crate::dispatch::{Handler, Layer, Observer};
use crate::error::Error;
use crate::machine::{Component, Guest, Restart, Scope};

/// The most names that the host remembers of environment variables that a guest has missed or
/// changed. This bounds the host's memory.
const MAX_NAMES: usize = 1024;
const MAX_NAME_LENGTH: usize = 256;

/// An environment variable or a program that a test has asked for, and that its simulated system
/// lacks.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum UnmetRequest {
    /// The name of an environment variable that the test looked up and did not find.
    Variable(String),
    /// A program that the test tried to start and did not find, by the name or the file path that it
    /// gave.
    Program(String),
    /// The test tried to start a program on WASI, where std refuses before the host learns the
    /// program's name.
    UnnamedProgram,
}

/// The environment variables that any process of a test has looked up and not found.
#[derive(Default)]
struct MissingVariables(BTreeSet<String>);

impl Component for MissingVariables {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// The environment variables that a guest process has set or removed itself. They are not reported as
/// missing, since the host's values would not matter to it.
#[derive(Default)]
struct ChangedVariables(BTreeSet<String>);

impl Component for ChangedVariables {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Starts to note the environment variables that a running Wasm instance looks up and does not have.
/// The C library's functions are only watched, so the guest runs exactly as it would otherwise.
///
/// # Errors
/// When the module was loaded without trampolines on `getenv` and its relatives.
pub fn watch_variables(guest: &mut Guest<'_>) -> Result<(), Error> {
    let module = guest.module().clone();
    for &(known, id) in &module.catalog().known_functions {
        let handler: Arc<dyn Handler> = match known {
            KnownFunction::GetVariable => Arc::new(Observer(note_lookup)),
            KnownFunction::ChangeVariable => Arc::new(Observer(note_change)),
            _ => continue,
        };
        guest.route(id, Layer::BuiltIn, handler)?;
    }
    Ok(())
}

/// The environment variables and programs that any process of the test has asked for and not found.
/// Variables are included only if [`watch_variables`] was called.
pub fn unmet_requests(guest: &mut Guest<'_>) -> BTreeSet<UnmetRequest> {
    let variables = guest.peek::<MissingVariables>().into_iter().flat_map(|names| &names.0);
    let mut requests: BTreeSet<_> = variables.cloned().map(UnmetRequest::Variable).collect();
    let programs = guest.world().family.all_missing_programs();
    requests.extend(programs.iter().cloned().map(UnmetRequest::Program));
    if guest
        .peek::<MissingCapabilities>()
        .is_some_and(|needs| needs.0.contains(&Capability::Processes))
    {
        requests.insert(UnmetRequest::UnnamedProgram);
    }
    requests
}

fn note_lookup(guest: &mut Guest<'_>, args: &[u64]) -> Result<(), Error> {
    if let Some(name) = name_at(guest, args[0])
        && !guest.peek::<ChangedVariables>().is_some_and(|changed| changed.0.contains(&name))
        && !was_started_with(guest, &name)
    {
        insert_bounded(&mut guest.state::<MissingVariables>().0, name);
    }
    Ok(())
}

fn note_change(guest: &mut Guest<'_>, args: &[u64]) -> Result<(), Error> {
    if let Some(name) = name_at(guest, args[0]) {
        insert_bounded(&mut guest.state::<ChangedVariables>().0, name);
    }
    Ok(())
}

fn insert_bounded(names: &mut BTreeSet<String>, name: String) {
    if names.len() < MAX_NAMES {
        names.insert(name);
    }
}

/// The name of an environment variable, from the guest's C string `NAME` or `NAME=value` at
/// `address`.
fn name_at(guest: &Guest<'_>, address: u64) -> Option<String> {
    let rest = guest.bytes().get(address as u32 as usize..)?;
    let length = rest.iter().take(MAX_NAME_LENGTH).position(|byte| matches!(byte, 0 | b'='))?;
    String::from_utf8(rest[..length].to_vec()).ok().filter(|name| !name.is_empty())
}

/// Whether the running guest process had the environment variable `name` when it started.
fn was_started_with(guest: &mut Guest<'_>, name: &str) -> bool {
    let outside = guest.outside();
    let defines = |entry: &Vec<u8>| {
        entry.strip_prefix(name.as_bytes()).is_some_and(|rest| rest.starts_with(b"="))
    };
    match &outside.system.process.command_line {
        Some(line) => line.variables.iter().any(defines),
        None => outside.settings.env.contains_key(name),
    }
}
