//! Notes what a guest asks for and its world lacks. A test may skip its work for want of a variable
//! or a program, and then pass, so the runner names those that the host has.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::builtins::MissingCapabilities;
use crate::catalog::{Capability, KnownFunction};
use crate::dispatch::{Handler, Layer, Observer};
use crate::error::Error;
use crate::machine::{Component, Guest, Restart, Scope};

/// Bounds on the host's memory that a guest can take up with the names of variables.
const MAX_NAMES: usize = 1024;
const MAX_NAME_LENGTH: usize = 256;

/// Something that a guest has asked for, and that its world lacks.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum UnmetRequest {
    /// An environment variable, by its name.
    Variable(String),
    /// A program, by the name or the path that the guest gave.
    Program(String),
    /// A program on WASI, where std refuses to start one before the host learns its name.
    UnnamedProgram,
}

/// The environment variables that any process of a test has looked up and not found.
#[derive(Default)]
struct MissingVariables(BTreeSet<String>);

impl Component for MissingVariables {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// The variables that a process has set or removed itself. The host's values would not matter to it.
#[derive(Default)]
struct ChangedVariables(BTreeSet<String>);

impl Component for ChangedVariables {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Starts to note the variables that this instance looks for and does not have. The C library's
/// functions are only watched, so the guest runs exactly as it would otherwise.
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

/// The variables and programs that any process of the test has asked for and not found. Variables
/// are included only if [`watch_variables`] was called.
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

/// The name in a C string that is `NAME` or `NAME=value`.
fn name_at(guest: &Guest<'_>, address: u64) -> Option<String> {
    let rest = guest.bytes().get(address as u32 as usize..)?;
    let length = rest.iter().take(MAX_NAME_LENGTH).position(|byte| matches!(byte, 0 | b'='))?;
    String::from_utf8(rest[..length].to_vec()).ok().filter(|name| !name.is_empty())
}

/// Whether the running process had this variable when it started.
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
