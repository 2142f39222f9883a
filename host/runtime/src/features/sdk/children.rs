//! A test's moles are in the test's own memory, so they do not apply in the programs that it starts.
//! This refuses what would otherwise pass unnoticed, and explains what would be puzzling.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use molerun_rewriter::names;
use molerun_world::{Code, ProcessId};

use super::describe::describe_mole;
use crate::catalog::Catalog;
use crate::error::{Error, ErrorKind};
use crate::machine::{Component, Guest, Restart, Scope};
use crate::module::ModuleInfo;
use crate::moles::MoleId;

/// What is needed to notice that a child process could call a function which the test has forbidden
/// with `expect!(..).never()`.
#[derive(Default)]
struct ChildWatch {
    /// The `expect!(..).never()` expectations in force in the test's first process that forbid a
    /// function for every receiver, by the id of their mole.
    prohibitions: BTreeMap<MoleId, Prohibition>,
    /// The test's child processes that were running when last checked, each with the Wasm module that
    /// it runs.
    children: Vec<(ProcessId, Arc<ModuleInfo>)>,
}

impl Component for ChildWatch {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

struct Prohibition {
    /// The Rust path, without type arguments, of the function that an `expect!(..).never()` forbids.
    function: String,
    /// How error messages name the mole behind an `expect!(..).never()`: by its function and its
    /// source line.
    mole: String,
}

/// Notes that an `expect!(..).never()` on the mole `id` has begun or ended. Fails if a running child
/// process has the forbidden function, since the test would not see its calls.
pub(super) fn update_prohibition(guest: &mut Guest<'_>, id: MoleId) -> Result<(), Error> {
    let mole = &guest.moles().registry[id];
    if guest.process_id() != ProcessId::FIRST || mole.instance.is_some() {
        return Ok(());
    }
    if !mole.is_forbidding() {
        guest.state::<ChildWatch>().prohibitions.remove(&id);
        return Ok(());
    }
    let function = names::without_generics(&mole.targets[0].name(guest.module()));
    let prohibition = Prohibition { function, mole: describe_mole(guest, mole) };
    forget_ended_children(guest);
    let watch = guest.state::<ChildWatch>();
    watch.children.iter().try_for_each(|(_, program)| check(&prohibition, program))?;
    watch.prohibitions.insert(id, prohibition);
    Ok(())
}

/// Notes a child process, and fails if it has a function that the test has forbidden. It is called on
/// the child's main thread, before any of the child's code runs.
pub(crate) fn note_child(child: &mut Guest<'_>) -> Result<(), Error> {
    let (id, program) = (child.process_id(), child.module().clone());
    forget_ended_children(child);
    let watch = child.state::<ChildWatch>();
    // After `exec`, the process has another program.
    watch.children.retain(|(other, _)| *other != id);
    watch.children.push((id, Arc::clone(&program)));
    watch.prohibitions.values().try_for_each(|prohibition| check(prohibition, &program))
}

fn forget_ended_children(guest: &mut Guest<'_>) {
    let mut children = std::mem::take(&mut guest.state::<ChildWatch>().children);
    children.retain(|(id, _)| guest.world().family.is_running(*id));
    guest.state::<ChildWatch>().children = children;
}

/// Refuses an `expect!(..).never()` on a function that a child process's `program` also has, and so
/// could call without the test seeing it.
fn check(Prohibition { function, mole }: &Prohibition, program: &ModuleInfo) -> Result<(), Error> {
    if !program.catalog().has_function(function) {
        return Ok(());
    }
    Err(Error::unmoleable(format!(
        "the `never()` on {mole} cannot see the calls of a child process, and the test has started a program that has this function. Forbid it there with `--mole '{function}={{\"trap\": \"forbidden\"}}'`, or call the program's code in the test itself, or end the `never()` with `moles::checkpoint()` before the program starts"
    )))
}

/// When a test tries to mole a `function` that its own binary lacks, replaces `error` by a better
/// explanation if that function is in one of the package's other binaries.
pub(super) fn explain_unknown(guest: &mut Guest<'_>, function: &str, error: Error) -> Error {
    let program = (error.kind() == ErrorKind::UnknownName).then(|| program_with(guest, function));
    let Some(program) = program.flatten() else { return error };
    Error::unmoleable(format!(
        "`{function}` is in the package's binary `{program}`, which runs as a process of its own, where a test's moles do not apply. Mole it there with `molerun test --mole '{function}=VALUE'`, or from a unit test of that binary"
    ))
}

/// The name of the binary of the test's package that defines `function`, if one does.
fn program_with(guest: &mut Guest<'_>, function: &str) -> Option<String> {
    let crate_name = function.trim_start_matches('<').split("::").next()?;
    // The guest's text is only compared with these names, and never becomes a path of the host.
    let mut programs = programs(guest).into_iter();
    programs.find_map(|(name, path)| {
        let wasm = (name.replace('-', "_") == crate_name).then(|| std::fs::read(path).ok())??;
        Catalog::new(&wasm).ok()?.has_function(function).then_some(name)
    })
}

/// The name and the file of each binary that cargo has built along with the test. Cargo names them in
/// environment variables. A test binary that is run by hand has them beside it, as `NAME-HASH.wasm`.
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
