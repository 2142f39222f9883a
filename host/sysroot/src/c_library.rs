//! Builds the guest's C library, whose source is in `libc/`, and checks that a test binary links
//! with it.

use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::arguments::Arguments;
use crate::compiler::Compiler;
use crate::error::{At, Result};
use crate::flags::{self, Context};
use crate::standard;
use crate::store::{self, Progress, Site};

macro_rules! sources {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("../libc/", $name)))),*] };
}

const SOURCES: &[(&str, &str)] = sources! {
    "lib.rs" "calendar.rs" "dirent.rs" "environment.rs" "errno.rs" "heap.rs" "host.rs" "keys.rs"
    "lock.rs" "math.rs" "messages.rs" "mman.rs" "netdb.rs" "start.rs" "string.rs" "sync.rs"
    "unwind.rs" "users.rs"
};

const FLAGS: [&str; 6] = [
    "--crate-name=molerun_libc",
    "--crate-type=rlib",
    "--edition=2024",
    "-Copt-level=2",
    "-Cdebuginfo=1",
    "--emit=link",
];

/// The names of system libraries that crates link, as with `-lpthread`. molerun provides each as an
/// empty archive, since all their functions that it has are in `libc.a`.
const EMPTY_ARCHIVES: [&str; 6] = ["dl", "pthread", "resolv", "rt", "unwind", "util"];

const CHECK: &str =
    "#[test] fn links() { std::thread::spawn(std::time::SystemTime::now).join().unwrap(); }";

/// Returns the name of the cache folder for the guest's C library, given `standard`, the name of the
/// standard library's cache folder.
pub(crate) fn name(standard: &str) -> String {
    let sources = SOURCES.iter().flat_map(|&(name, text)| [name, text]);
    format!(
        "libc-{}",
        store::key(
            [standard, include_str!("c_library.rs"), flags::SOURCE].into_iter().chain(sources)
        )
    )
}

pub(crate) fn build(
    compiler: &Compiler,
    sysroot: &Path,
    site: &Site,
    progress: &mut dyn FnMut(Progress),
) -> Result<()> {
    progress(Progress::CLibrary);
    for (name, text) in SOURCES {
        store::write(&site.scratch.join(name), text)?;
    }
    // An rlib is an archive, so no archiver is needed.
    let [libc, libm, heap] = flags::ARCHIVES.map(|name| site.product.join(name));
    let mut command = Command::new(&compiler.rustc);
    command.env("RUSTC_BOOTSTRAP", "1").args(standard::FLAGS).args(FLAGS);
    command.arg(format!("--remap-path-prefix={}=/rust/deps/molerun-libc", site.scratch.display()));
    command.arg("--target").arg(standard::specification(sysroot));
    command.arg("--sysroot").arg(sysroot).current_dir(&site.scratch);
    compiler
        .run("build the C library", command.arg(site.scratch.join("lib.rs")).arg("-o").arg(libc))?;
    copy_crate(compiler, sysroot, "libmolerun_libm", &libm)?;
    copy_crate(compiler, sysroot, "libdlmalloc", &heap)?;
    for name in EMPTY_ARCHIVES {
        store::write(&site.product.join(format!("lib{name}.a")), "!<arch>\n")?;
    }
    progress(Progress::Checking);
    check(compiler, sysroot, site)
}

/// Copies the rlib of a crate that the guest's C library uses to `to`. rustc would not link that
/// crate by itself, since no crate of the user's depends on it.
fn copy_crate(compiler: &Compiler, sysroot: &Path, prefix: &str, to: &Path) -> Result<()> {
    let libraries = standard::libraries(sysroot);
    let is_it = |name: &str| name.starts_with(prefix) && name.ends_with(".rlib");
    let found = fs::read_dir(&libraries)
        .at(&libraries)?
        .flatten()
        .find(|file| is_it(&file.file_name().to_string_lossy()));
    let found = found.ok_or_else(|| {
        compiler.not_understood("build the C library", format!("{prefix} was not built"))
    })?;
    fs::copy(found.path(), to).map(drop).at(to)
}

/// Checks a newly built standard library and C library by linking a small test with the flags that
/// real builds get. Warnings are fatal, since the linker reports mismatched signatures as warnings.
fn check(compiler: &Compiler, sysroot: &Path, site: &Site) -> Result<()> {
    store::write(&site.scratch.join("check.rs"), CHECK)?;
    let call = ["--test", "-Cstrip=debuginfo", "-Clink-arg=--fatal-warnings", "check.rs"];
    let call = call.map(OsString::from);
    let context = Context {
        sysroot: sysroot.into(),
        c_library: site.product.clone(),
        nightly: false,
        bootstrap: String::new(),
    };
    let additions = context.rustc(&Arguments::new(&call));
    let mut command = Command::new(&compiler.rustc);
    command.env("RUSTC_BOOTSTRAP", additions.bootstrap).current_dir(&site.scratch);
    command.arg("--target").arg(standard::specification(sysroot));
    compiler.run("link a test", command.args(additions.arguments).args(call))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_source_is_embedded() {
        let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/libc")).unwrap();
        let files: BTreeSet<_> =
            folder.map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
        assert_eq!(files, SOURCES.iter().map(|(name, _)| name.to_string()).collect());
    }
}
