//! A test's moles are in the test's own memory, so they do not apply in the programs that it starts.
//! This refuses what would otherwise pass unnoticed, and explains what would be puzzling.

use std::path::PathBuf;
use std::sync::Arc;

use molerun_rewriter::names;
use molerun_world::{Code, ProcessId};

use super::describe::describe_mole;
use super::moles::Moles;
use crate::catalog::Catalog;
use crate::error::{Error, ErrorKind};
use crate::machine::{Component, Guest, Restart, Scope};
use crate::module::ModuleInfo;

#[derive(Default)]
struct Watch {
    /// The test's `never()`s that are in force for all instances.
    prohibitions: Vec<Prohibition>,
    /// The children that were running when the last one started.
    children: Vec<(ProcessId, Arc<ModuleInfo>)>,
}

impl Component for Watch {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

struct Prohibition {
    /// The path of the function, without type arguments.
    function: String,
    /// The mole, as messages name it.
    mole: String,
}

/// Is told whenever a `never()` comes into force or is lifted.
pub(super) fn update_prohibitions(guest: &mut Guest<'_>) -> Result<(), Error> {
    if guest.process_id() != ProcessId::FIRST {
        return Ok(());
    }
    let moles = guest.peek::<Moles>().map_or(&[][..], |moles| &moles.all);
    let forbidding = moles.iter().filter(|mole| mole.prohibitions > 0 && mole.instance.is_none());
    let prohibitions = forbidding.filter_map(|mole| {
        let function = names::without_generics(&mole.targets.first()?.name(guest.module()));
        Some(Prohibition { function, mole: describe_mole(guest, mole) })
    });
    guest.state::<Watch>().prohibitions = prohibitions.collect();
    check_running(guest)
}

/// Is told on a child's main thread, before any of the child's code runs.
pub(crate) fn note_child(child: &mut Guest<'_>) -> Result<(), Error> {
    let (id, module) = (child.process_id(), child.module().clone());
    let children = &mut child.state::<Watch>().children;
    // After `exec`, the process has another program.
    children.retain(|(other, _)| *other != id);
    children.push((id, module));
    check_running(child)
}

/// Refuses a `never()` on a function that a running child could call.
fn check_running(guest: &mut Guest<'_>) -> Result<(), Error> {
    let mut children = std::mem::take(&mut guest.state::<Watch>().children);
    children.retain(|(id, _)| guest.world().family.is_running(*id));
    let watch = guest.state::<Watch>();
    watch.children = children;
    let is_in_child = |prohibition: &&Prohibition| {
        watch
            .children
            .iter()
            .any(|(_, module)| module.catalog().find(&prohibition.function).is_ok())
    };
    let Some(Prohibition { function, mole }) = watch.prohibitions.iter().find(is_in_child) else {
        return Ok(());
    };
    Err(Error::unmoleable(format!(
        "the `never()` on {mole} cannot see the calls of a child process, and the test has started a program that has this function. Forbid it there with `--mole '{function}={{\"trap\": \"forbidden\"}}'`, or call the program's code in the test itself, or end the `never()` with `moles::checkpoint()` before the program starts"
    )))
}

/// Replaces the error for an unknown function if that function is in one of the package's programs.
pub(super) fn explain_unknown(guest: &mut Guest<'_>, function: &str, error: Error) -> Error {
    let program = (error.kind() == ErrorKind::UnknownName).then(|| program_with(guest, function));
    let Some(program) = program.flatten() else { return error };
    Error::unmoleable(format!(
        "`{function}` is in the package's binary `{program}`, which runs as a process of its own, where a test's moles do not apply. Mole it there with `molerun test --mole '{function}=VALUE'`, or from a unit test of that binary"
    ))
}

/// The name of the package's program that has this function.
fn program_with(guest: &mut Guest<'_>, function: &str) -> Option<String> {
    let crate_name = function.trim_start_matches('<').split("::").next()?;
    // The guest's text is only compared with these names, and never becomes a path of the host.
    let mut programs = programs(guest).into_iter();
    programs.find_map(|(name, path)| {
        let wasm = (name.replace('-', "_") == crate_name).then(|| std::fs::read(path).ok())??;
        Catalog::new(&wasm).ok()?.find(function).ok().map(|_| name)
    })
}

/// The name and the file of each program that cargo has built with the test. Cargo names them in
/// variables. A test binary that is run by hand has them beside it, as `NAME-HASH.wasm`.
fn programs(guest: &mut Guest<'_>) -> Vec<(String, PathBuf)> {
    let named = (guest.settings().env.iter())
        .filter_map(|(key, path)| Some((key.strip_prefix("CARGO_BIN_EXE_")?.into(), path.into())));
    let mut found: Vec<_> = named.collect();
    if let Some(Code::Host(test)) =
        guest.outside().system.process.executable.as_ref().map(|own| &own.code)
    {
        let files = test.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten();
        let others = files.flatten().map(|file| file.path()).filter(|path| path != test);
        found.extend(others.filter_map(|path| {
            let (name, _) = path.file_name()?.to_str()?.strip_suffix(".wasm")?.rsplit_once('-')?;
            Some((name.to_owned(), path))
        }));
    }
    found
}
