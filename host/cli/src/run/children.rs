//! Carries the command line's moles and its monitor into the programs that a guest starts.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use molerun_host::tooling::attachments::FixedMole;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::{Preparation, Programs, watch_variables};
use molerun_host::{Error, ErrorKind, Instance, Module};
use molerun_support::lock;

use crate::cargo::runner::if_somewhere;
use crate::options::MoleSpec;
use crate::report::calls::Printer;

/// For `--trace`: the printer of function calls, the globs of the functions to print, and the globs
/// of those to leave out.
type Watch = (Printer, Vec<String>, Vec<String>);

pub struct Children {
    programs: Arc<Programs>,
    /// The moles of `--mole` and `--moles`, as prepared for each program that the tests have so far
    /// started as a child process.
    moles: Arc<Mutex<Vec<Arc<FixedMole>>>>,
}

impl Children {
    pub fn new(parent: &Module, specs: &[MoleSpec], watch: Option<Watch>) -> Children {
        let (specs, moles) = (specs.to_vec(), Arc::<Mutex<Vec<_>>>::default());
        let all = Arc::clone(&moles);
        let programs = Programs::new(parent, move |program| {
            let moles = moles_in(program, &specs)?;
            lock(&all).extend(moles.iter().cloned());
            Ok(preparation(program, moles, watch.clone()))
        });
        Children { programs, moles }
    }

    /// Lets a Wasm instance start child processes, to which the command line's moles and `--trace`
    /// then apply too.
    pub fn attach(&self, instance: &mut Instance) {
        self.programs.attach(&mut instance.guest());
    }

    /// The names of the command-line moles that any child process of a test has called.
    pub fn called_moles(&self) -> HashSet<String> {
        lock(&self.moles).iter().filter(|it| it.was_called()).map(|it| it.name.clone()).collect()
    }
}

/// Builds those of the command line's moles whose functions are in `program`, which a test starts as
/// a child process. If two have one name, the later is attached last, and so wins.
fn moles_in(program: &Module, specs: &[MoleSpec]) -> Result<Vec<Arc<FixedMole>>, Error> {
    let (info, mut moles) = (program.info(), Vec::new());
    let specs = MoleSpec::expand(specs, info.catalog());
    for spec in specs.iter().filter(|spec| info.catalog().has_function(&spec.name)) {
        // No test binary need have the function if a child does.
        if_somewhere(&spec.name, Ok(()))
            .map_err(|error| Error::new(ErrorKind::Io, format!("{error:#}")))?;
        moles.push(FixedMole::new(info, &spec.name, &spec.json).map_err(|problem| {
            Error::new(ErrorKind::Mismatch, format!("{:#}", spec.locate(problem)))
        })?);
    }
    Ok(moles)
}

fn preparation(
    program: &Module,
    moles: Vec<Arc<FixedMole>>,
    mut watch: Option<Watch>,
) -> Preparation {
    if let Some((_, include, _)) = &mut watch {
        include.retain(|glob| program.info().matching_some(glob).is_ok());
    }
    Arc::new(move |instance| {
        watch_variables(&mut instance.guest())?;
        moles.iter().try_for_each(|mole| mole.attach(&mut instance.guest()))?;
        let Some((printer, include, exclude)) = watch.clone() else { return Ok(()) };
        let exclude: Vec<_> = exclude.iter().map(String::as_str).collect();
        instance.watch(&include, &exclude, move |event| printer.print(&event))
    })
}
