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

/// A printer of calls, with the globs to include and those to exclude.
type Watch = (Printer, Vec<String>, Vec<String>);

pub struct Children {
    programs: Arc<Programs>,
    /// The moles that have been prepared for all child programs loaded so far.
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

    /// Lets an instance start child programs, which then get these moles and this monitor.
    pub fn attach(&self, instance: &mut Instance) {
        self.programs.attach(&mut instance.guest());
    }

    /// The names of the moles that any child has called.
    pub fn called_moles(&self) -> HashSet<String> {
        lock(&self.moles).iter().filter(|it| it.was_called()).map(|it| it.name.clone()).collect()
    }
}

/// The moles whose functions a child program has. If two have one name, the later is attached last,
/// and so wins.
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
