//! Gets the Linux platform's sysroot, and shows its build.

use std::path::Path;

use anyhow::Result;
use molerun_sysroot::{Adapter, COptions, Compiler, Progress, Sysroot};

use crate::report::{terminal, waiting};

pub fn ensure(compiler: &Compiler, cache: &Path, c: COptions) -> Result<Adapter> {
    let mut wait = None;
    let sysroot = Sysroot::ensure(compiler, cache, &mut |step| {
        let wait = wait.get_or_insert_with(|| waiting::on(|| "building the sysroot".into()));
        match step {
            Progress::Waiting => terminal::note("waiting for another molerun to build the sysroot"),
            Progress::StandardLibrary => terminal::note(&format!(
                "building the Linux platform's sysroot for {} in {}; this takes a few minutes, once",
                compiler.version(),
                cache.display()
            )),
            Progress::Compiled(name) => wait.set_detail(format!("compiled {name}")),
            Progress::CLibrary => {
                terminal::note("building the Linux platform's C library");
                wait.set_detail("the C library".into());
            }
            _ => wait.set_detail("linking a test".into()),
        }
    })?;
    Ok(sysroot.adapter(&std::env::current_exe()?, c)?)
}
