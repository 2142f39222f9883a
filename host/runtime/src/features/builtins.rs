//! The handlers that every instance has. They make Rust's standard library work on the platform,
//! and note what explains a failure.

use std::sync::Arc;

use super::panics;
use crate::abi::Spawning;
use crate::catalog::rust::layouts::Buffer;
use crate::catalog::{Capability, KnownFunction};
use crate::dispatch::{Call, Handler, Layer, Observer};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};

/// What `std::process::id` returns on WASI, which has no processes. Any fixed number would do.
const PROCESS_ID: u64 = 4242;

pub(crate) fn install(guest: &mut Guest<'_>) -> Result<(), Error> {
    let module = guest.module().clone();
    // On Linux, std itself looks for the folder.
    let settings = guest.settings();
    if let Some(folder) =
        settings.temp_dir.clone().filter(|folder| guest.is_linux() && **folder != *"/tmp")
    {
        let variables = Arc::make_mut(&mut guest.settings_mut().env);
        variables.entry("TMPDIR".to_owned()).or_insert_with(|| folder.to_string());
    }
    for &(known, id) in &module.catalog().known_functions {
        let handler: Arc<dyn Handler> = match known {
            KnownFunction::Panic => panics::handler(guest),
            KnownFunction::TempDir => Arc::new(temp_dir),
            KnownFunction::ProcessId => Arc::new(|call: &mut Call<'_>| call.answer(&[PROCESS_ID])),
            KnownFunction::TrySpawn => Arc::new(Observer(note_spawn)),
            KnownFunction::Needs(capability) => Arc::new(notes_need(capability)),
            _ => continue,
        };
        guest.route(id, Layer::BuiltIn, handler)?;
    }
    Ok(())
}

/// Remembers the arguments of a call of std's `Command::posix_spawn`, which the simulation of a later
/// `fork` needs. The first argument is skipped, since it is only the address for the result.
fn note_spawn(guest: &mut Guest<'_>, args: &[u64]) -> Result<(), Error> {
    guest.state::<Spawning>().0 = args.last_chunk().copied();
    Ok(())
}

/// The capabilities, such as threads, that a test has tried to use although its platform lacks
/// them.
#[derive(Default)]
pub(super) struct MissingCapabilities(pub Vec<Capability>);

impl Component for MissingCapabilities {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

fn notes_need(capability: Capability) -> impl Handler {
    Observer(move |guest: &mut Guest<'_>, _: &[u64]| {
        let needs = &mut guest.state::<MissingCapabilities>().0;
        if !needs.contains(&capability) {
            needs.push(capability);
        }
        Ok(())
    })
}

/// Answers `std::env::temp_dir` with `TMPDIR` or the test's temporary folder. On WASI, std's own
/// version panics.
fn temp_dir(call: &mut Call<'_>) -> Result<(), Error> {
    let settings = call.guest.settings();
    let path = settings
        .env
        .get("TMPDIR")
        .map_or(settings.temp_dir.as_deref().unwrap_or("/tmp"), |path| path)
        .to_owned();
    let length = path.len() as u32;
    let buffer = call.guest.allocate(length.max(1), 1)?;
    call.guest.write(buffer, path.as_bytes())?;
    call.guest.write_words(
        Address::of(call.args[0]),
        &Buffer { capacity: length.max(1), address: buffer.0, length }.words(),
    )
}
