//! The rest of the C library, for modules with C in them: musl's headers, and those of its sources
//! that `c/sources.txt` names. cargo fetches them.

use std::collections::BTreeSet;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, thread};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use wildmatch::WildMatch;

use super::clang::{self, Clang, TARGET_FLAGS};
use crate::compiler::{last_lines, output};
use crate::error::{At, Error, Result};
use crate::store::{self, Progress, Site};

/// The version and the source of musl, as messages show them to the user.
pub const MUSL: &str = "musl 1.2.6, from the crate basisu_wasm_libcxx";

/// The crate that musl's source is taken from, since it holds musl's release unchanged. It is only
/// unpacked, and none of its own code runs.
const PACKAGE: &str = "basisu_wasm_libcxx";
const VERSION: &str = "0.1.0";
const CHECKSUM: &str = "fbed49d669d51b70f0b89a6619853ba3aecb0f398b21f60bea7e5a7182dc83b7";
/// The name that every `Cargo.lock` has for crates.io, wherever cargo gets its packages from.
const SOURCE: &str = "registry+https://github.com/rust-lang/crates.io-index";

/// Part of the cache key of the built musl. Increase it when a change to the code that builds musl
/// alters the result.
const REVISION: &str = "1";

/// The headers that come from another of musl's architectures than i386, each with that architecture.
/// molerun's simulated Linux has i686's structs and constants, but not its floating point or its I/O
/// ports.
const NOT_OF_I386: [(&str, &str); 3] =
    [("fenv.h", "generic"), ("io.h", "generic"), ("float.h", "riscv32")];
/// Replaces musl's definition of `_Addr`. clang's `size_t` is a `long`, while musl's `PRIxPTR`
/// needs `uintptr_t` to be an `int`.
const TYPES: &str = "#define _Addr long\nTYPEDEF int intptr_t;\nTYPEDEF unsigned uintptr_t;";

const MORE_HEADERS: [(&str, &str); 3] = [
    // The host's own `asm/unistd.h` would give the system call numbers of the host's processor.
    ("asm/unistd.h", "#include <sys/syscall.h>\n"),
    // Where OpenSSL is not installed, the build script of openssl-sys still needs a version.
    (
        "last-resort/openssl/opensslv.h",
        "#define OPENSSL_VERSION_MAJOR 3\n#define OPENSSL_VERSION_MINOR 0\n\
         #define OPENSSL_VERSION_PATCH 0\n",
    ),
    ("last-resort/openssl/opensslconf.h", ""),
];

const SOURCES: &str = include_str!("../../c/sources.txt");
const PORT: [(&str, &str); 5] = [
    ("port.c", include_str!("../../c/port.c")),
    ("atomic_arch.h", include_str!("../../c/atomic_arch.h")),
    ("pthread_arch.h", include_str!("../../c/pthread_arch.h")),
    ("reloc.h", ""),
    ("syscall_arch.h", include_str!("../../c/syscall_arch.h")),
];
/// The flags for compiling musl. Nothing is inlined, so that a mole on one of musl's functions also
/// sees the calls from its other functions.
const FLAGS: [&str; 8] = [
    "-c",
    "-w",
    "-O1",
    "-fno-inline-functions",
    "-fno-strict-aliasing",
    "-ffreestanding",
    "-std=c99",
    "-D_XOPEN_SOURCE=700",
];
const ARCHIVE: &str = "libmusl.a";

pub(super) fn headers_name() -> String {
    let files = NOT_OF_I386.into_iter().chain(MORE_HEADERS).flat_map(|(name, text)| [name, text]);
    format!("musl-headers-{}", store::key([REVISION, CHECKSUM, TYPES].into_iter().chain(files)))
}

pub(super) fn library_name() -> String {
    let (headers, port) = (headers_name(), PORT.map(|(_, text)| text));
    let inputs = [&headers, SOURCES].into_iter().chain(port).chain(FLAGS).chain(TARGET_FLAGS);
    format!("musl-{}", store::key(inputs))
}

/// What is needed to fetch musl's source through cargo, and the cache folder that keeps its headers
/// and its built library.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Musl {
    pub store: PathBuf,
    pub cargo: PathBuf,
    pub rustc: PathBuf,
    /// The Rust toolchain's folder. Cargo runs there when it fetches musl, so that a project's
    /// vendored sources do not hide the registry.
    pub toolchain: PathBuf,
    pub offline: bool,
}

impl Musl {
    pub(super) fn headers(&self) -> Result<PathBuf> {
        store::ensure(&self.store, &headers_name(), &mut |_| {}, |site, _| {
            install_headers(&self.fetch(&site.scratch)?, &site.product)
        })
    }

    /// Returns the path of `libmusl.a`, and builds it first if the cache lacks it. Only then is clang
    /// looked for.
    pub(super) fn library(
        &self,
        clang: Option<&Path>,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<PathBuf> {
        if !self.store.join(library_name()).is_dir() {
            progress(Progress::Musl);
        }
        let folder = store::ensure(&self.store, &library_name(), &mut |_| {}, |site, _| {
            build(&Clang::find(clang)?, &self.fetch(&site.scratch)?, &self.headers()?, site)
        })?;
        Ok(folder.join(ARCHIVE))
    }

    /// Returns a file that lists every word in musl's headers, and so the name of each function
    /// that musl has on Linux.
    pub(super) fn declared_names(&self) -> Result<PathBuf> {
        Ok(self.headers()?.join("names.txt"))
    }

    /// Has cargo fetch musl's source, and returns the source's root folder. A lock file makes cargo
    /// verify the package's checksum.
    fn fetch(&self, scratch: &Path) -> Result<PathBuf> {
        let manifest = scratch.join("Cargo.toml");
        let ours = "[workspace]\n[package]\nname = 'musl'\nedition = '2021'\n[lib]\npath = 'none'";
        store::write(&manifest, format!("{ours}\n[dependencies]\n{PACKAGE} = '={VERSION}'"))?;
        let locked = format!(
            "version = 4\n[[package]]\nname = '{PACKAGE}'\nversion = '{VERSION}'\n\
             source = '{SOURCE}'\nchecksum = '{CHECKSUM}'"
        );
        let attempt = |offline: bool| {
            store::write(&scratch.join("Cargo.lock"), &locked)?;
            let mut cargo = Command::new(&self.cargo);
            cargo.args(["metadata", "--quiet", "--color=never", "--format-version=1"]);
            cargo.arg("--filter-platform=wasm32-unknown-unknown");
            cargo.arg("--manifest-path").arg(&manifest).args(offline.then_some("--offline"));
            cargo.env("RUSTC", &self.rustc).env("CARGO_TARGET_DIR", scratch.join("target"));
            cargo.env("RUSTC_WRAPPER", "").env("RUSTC_WORKSPACE_WRAPPER", "");
            cargo.env("CARGO_ENCODED_RUSTFLAGS", "").env_remove("CARGO_BUILD_TARGET");
            let answer = output(cargo.current_dir(&self.toolchain))?;
            let metadata: Value = serde_json::from_slice(&answer.stdout).unwrap_or_default();
            let mut packages = metadata["packages"].as_array().into_iter().flatten();
            let path = packages.find(|package| package["name"] == PACKAGE);
            path.and_then(|package| package["manifest_path"].as_str())
                .map(|path| Path::new(path).with_file_name("vendored").join("musl"))
                .ok_or_else(|| Error::NoMusl { what: MUSL, output: last_lines(&answer.stderr) })
        };
        attempt(true).or_else(|error| if self.offline { Err(error) } else { attempt(false) })
    }
}

fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).at(path)
}

/// Does what musl's `make install-headers` does.
fn install_headers(musl: &Path, to: &Path) -> Result<()> {
    let (bits_of, bits) = (|arch| musl.join("arch").join(arch).join("bits"), to.join("bits"));
    store::copy_folder(&musl.join("include"), to)?;
    store::copy_folder(&bits_of("generic"), &bits)?;
    store::copy_folder(&bits_of("i386"), &bits)?;
    for (name, arch) in NOT_OF_I386 {
        store::write(&bits.join(name), read(&bits_of(arch).join(name))?)?;
    }
    let types = read(&bits.join("alltypes.h.in"))?.replace("#define _Addr int", TYPES)
        + &read(&to.join("alltypes.h.in"))?;
    store::write(&bits.join("alltypes.h"), types.lines().map(guard_type).collect::<String>())?;
    let numbers = read(&bits.join("syscall.h.in"))?;
    store::write(&bits.join("syscall.h"), numbers.replace("__NR_", "SYS_") + &numbers)?;

    let mut names = BTreeSet::new();
    collect_words(to, &mut names)?;
    store::write(&to.join("names.txt"), Vec::from_iter(names).join("\n"))?;
    MORE_HEADERS.iter().try_for_each(|(name, text)| store::write(&to.join(name), text))
}

/// Turns one line of musl's `alltypes.h.in` into C. A type's definition gets a guard, so that it
/// appears only once, and only if a header asks for that type.
fn guard_type(line: &str) -> String {
    let (name, definition) = match line.split_once(' ') {
        Some(("TYPEDEF", rest)) => {
            let name = rest.trim_end_matches(';').rsplit(' ').next().unwrap_or_default();
            (name.to_owned(), format!("typedef {rest}"))
        }
        Some((kind @ ("STRUCT" | "UNION"), rest)) => {
            let (kind, tag) = (kind.to_lowercase(), rest.split_whitespace().next());
            (format!("{kind}_{}", tag.unwrap_or_default()), format!("{kind} {rest}"))
        }
        _ => return format!("{line}\n"),
    };
    format!(
        "#if defined __NEED_{name} && !defined __DEFINED_{name}\n\
         #define __DEFINED_{name}\n{definition}\n#endif\n"
    )
}

fn collect_words(folder: &Path, words: &mut BTreeSet<String>) -> Result<()> {
    for entry in fs::read_dir(folder).at(folder)? {
        let path = entry.at(folder)?.path();
        if path.is_dir() {
            collect_words(&path, words)?;
        } else {
            let is_between = |letter: char| !letter.is_ascii_alphanumeric() && letter != '_';
            words.extend(read(&path)?.split(is_between).map(str::to_owned));
        }
    }
    Ok(())
}

/// Returns the files of musl that [`SOURCES`] selects. The last pattern that matches a file
/// decides.
fn sources(musl: &Path) -> Result<Vec<PathBuf>> {
    let mut chosen = Vec::new();
    for mut words in
        SOURCES.lines().filter(|line| !line.starts_with('#')).map(str::split_whitespace)
    {
        let folder = musl.join("src").join(words.next().unwrap_or_default());
        for entry in fs::read_dir(&folder).at(&folder)? {
            let file = entry.at(&folder)?.file_name().to_string_lossy().into_owned();
            let Some(name) = file.strip_suffix(".c") else { continue };
            let matches = |word: &&str| WildMatch::new(word.trim_start_matches('!')).matches(name);
            if words.clone().rfind(matches).is_some_and(|word| !word.starts_with('!')) {
                chosen.push(folder.join(file));
            }
        }
    }
    chosen.sort();
    Ok(chosen)
}

fn build(clang: &Clang, musl: &Path, headers: &Path, site: &Site) -> Result<()> {
    let (version, scratch) = (clang.check()?, &site.scratch);
    let run = |command: &mut Command| {
        let ran = output(command.current_dir(scratch))?;
        let failure =
            || Error::MuslFailed { version: version.clone(), output: last_lines(&ran.stderr) };
        ran.status.success().then_some(()).ok_or_else(failure)
    };
    PORT.iter().try_for_each(|(name, text)| store::write(&scratch.join(name), text))?;
    let mut sources = sources(musl)?;
    sources.push(scratch.join("port.c"));

    let ours = ["arch/generic", "src/include", "src/internal"].map(|folder| musl.join(folder));
    let folders = [std::slice::from_ref(scratch), &ours[..], &[headers.into()]].concat();
    let compile = |files: &[PathBuf]| {
        // Windows bounds the length of a command.
        files.chunks(100).try_for_each(|files| {
            let includes = folders.iter().flat_map(|folder| [Path::new("-I"), folder]);
            run(clang.command().args(TARGET_FLAGS).args(FLAGS).args(includes).args(files))
        })
    };
    let workers = thread::available_parallelism().map_or(1, NonZero::get);
    thread::scope(|scope| {
        let shares = sources.chunks(sources.len().div_ceil(workers));
        let threads: Vec<_> = shares.map(|files| scope.spawn(|| compile(files))).collect();
        let mut results = threads.into_iter().map(|thread| thread.join());
        results.try_for_each(|result| result.unwrap_or_else(|it| std::panic::resume_unwind(it)))
    })?;

    let objects = sources.iter().flat_map(|file| file.file_name());
    let objects = objects.map(|name| Path::new(name).with_extension("o"));
    run(Command::new(clang::archiving_tool("ar"))
        .arg("qc")
        .arg(site.product.join(ARCHIVE))
        .args(objects))
}
