//! molerun as the linker: it leaves out the libraries that are not there for WebAssembly, and adds
//! musl to a module that has C in it.

use std::env::{self, consts::EXE_SUFFIX};
use std::ffi::OsString;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use super::archive::{Contents, contents};
use super::objects;
use super::setup::Native;
use crate::arguments::Arguments;
use crate::compiler::output;
use crate::error::{At, Result};
use crate::store::{self, Progress};
use crate::tool_alias::ToolAlias;

/// Linker options for native programs, which are removed along with their value when linking
/// WebAssembly. The value is the next argument, or follows a `=`.
const NATIVE_WITH_VALUE: &[&str] = &[
    "-flavor",
    "--ld-path",
    "--hash-style",
    "--icf",
    "--compress-debug-sections",
    "--dynamic-linker",
    "--dynamic-list",
    "-B",
    "-rpath",
    "--rpath",
    "-rpath-link",
    "-soname",
    "--version-script",
    "--exclude-libs",
    "-framework",
];
/// Linker options for native programs that take no value, which are removed when linking WebAssembly.
const NATIVE: &[&str] = &[
    "-static",
    "-no-pie",
    "--no-rosegment",
    "--gdb-index",
    "--eh-frame-hdr",
    "-pthread",
    "-rdynamic",
    "-static-libgcc",
    "-static-libstdc++",
    "--as-needed",
    "--no-as-needed",
    "--start-group",
    "--end-group",
    "--enable-new-dtags",
    "--disable-new-dtags",
    "--allow-shlib-undefined",
    "--copy-dt-needed-entries",
];
/// Linker options that are passed on to `rust-lld`, and whose next argument is a value and not an
/// input file.
const WITH_VALUE: [&str; 4] = ["-o", "-L", "-m", "--export"];

/// The length of a linker command from which its arguments are passed in a file. Windows has the
/// lowest limit, of 32,767 characters.
const MAX_COMMAND: usize = 30_000;

/// A command line for wasm-ld.
#[derive(Debug, Default, PartialEq)]
struct Link {
    arguments: Vec<OsString>,
    has_c: bool,
}

/// Acts as the linker: runs `rust-lld` with the inputs that suit WebAssembly, and returns its exit
/// code.
pub(crate) fn link(
    native: &Native,
    alias: ToolAlias,
    arguments: &[OsString],
    progress: &mut dyn FnMut(Progress),
) -> Result<i32> {
    let Link { mut arguments, has_c } = Link::plan(&expand(arguments));
    let is_probe = alias == ToolAlias::ProbeLinker;
    if is_probe {
        let names = native.musl.declared_names()?.into_os_string();
        arguments.push(OsString::from_iter(["--allow-undefined-file=".into(), names]));
    } else if has_c {
        arguments.push(native.musl.library(native.options.clang.as_deref(), progress)?.into());
    }
    let mut linked = run(native, is_probe, &arguments)?;
    let errors = String::from_utf8_lossy(&linked.stderr).into_owned();
    let variables = undefined(&errors);
    if !linked.status.success() && !is_probe && !variables.is_empty() {
        let folder = tempfile::tempdir().at(&env::temp_dir())?;
        let object = folder.path().join("absent.o");
        store::write(&object, objects::absent_variables(&variables))?;
        arguments.push(object.into());
        linked = run(native, is_probe, &arguments)?;
    }
    // These writes fail only if the caller has exited, and then nobody needs the output.
    let _ = (io::stdout().write_all(&linked.stdout), io::stderr().write_all(&linked.stderr));
    Ok(linked.status.code().unwrap_or(1))
}

/// Splits each `-Wl,` list, and replaces each `@FILE` by the arguments in that file. rustc writes
/// such a file for a long command, with a backslash before each space and backslash.
fn expand(arguments: &[OsString]) -> Vec<OsString> {
    let unescape = |line: &str| {
        let parts: Vec<_> = line.split("\\\\").map(|part| part.replace("\\ ", " ")).collect();
        OsString::from(parts.join("\\"))
    };
    let expand_one = |argument: &OsString| {
        let text = argument.to_str().unwrap_or_default();
        if let Some(list) = text.strip_prefix("-Wl,") {
            list.split(',').map(OsString::from).collect()
        } else if let Some(Ok(file)) = text.strip_prefix('@').map(fs::read_to_string) {
            expand(&file.lines().map(unescape).collect::<Vec<_>>())
        } else {
            vec![argument.clone()]
        }
    };
    arguments.iter().flat_map(expand_one).collect()
}

impl Link {
    fn plan(given: &[OsString]) -> Link {
        let call = Arguments::new(given);
        let folders: Vec<_> = call.values("-L").map(Path::new).collect();
        let (mut link, mut given) = (Link::default(), given.iter());
        while let Some(argument) = given.next() {
            let text = argument.to_str().unwrap_or_default();
            if let Some(name) = text.strip_prefix("-l") {
                let name = if name.is_empty() {
                    given.next().and_then(|it| it.to_str())
                } else {
                    Some(name)
                };
                link.add_library(name.unwrap_or_default(), &folders);
            } else if NATIVE_WITH_VALUE.contains(&text) {
                given.next();
            } else if let Some(keyword) = text.strip_prefix("-z") {
                let keyword = match keyword {
                    "" => given.next().and_then(|it| it.to_str()).unwrap_or_default(),
                    joined => joined,
                };
                // The other keywords, such as `relro` and `now`, are for ELF.
                if keyword.starts_with("stack-size=") {
                    link.arguments.push(format!("-z{keyword}").into());
                }
            } else if WITH_VALUE.contains(&text) {
                link.arguments.extend([argument].into_iter().chain(given.next()).cloned());
            } else if !text.starts_with('-') {
                link.add_file(argument.into());
            } else if !is_native(text) {
                link.arguments.push(argument.clone());
            }
        }
        link
    }

    fn add_library(&mut self, name: &str, folders: &[&Path]) {
        let file = name.strip_prefix(':').map_or_else(|| format!("lib{name}.a"), str::to_owned);
        let mut candidates = folders.iter().map(|folder| folder.join(&file));
        if let Some(usable) = candidates.find(|file| contents(file) != Contents::Unusable) {
            self.add_file(usable);
        }
    }

    /// Adds an input file to the linker's command, unless it is a library or an object that cannot be
    /// linked into WebAssembly. Any other file is kept, for the linker to judge.
    fn add_file(&mut self, file: PathBuf) {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let is_library = [".a", ".so", ".dylib"].iter().any(|end| name.ends_with(end));
        match contents(&file) {
            Contents::Unusable if is_library || name.contains(".so.") => return,
            Contents::Unusable if name.ends_with(".o") && file.is_file() => return,
            found => self.has_c |= found == Contents::C,
        }
        self.arguments.push(file.into());
    }
}

fn is_native(option: &str) -> bool {
    // `-f` and `-B` start the options of a C compiler that drives the linker, such as `-fuse-ld=mold`.
    option.starts_with("-f")
        || option.starts_with("-B")
        || NATIVE.contains(&option)
        || option.split_once('=').is_some_and(|(name, _)| NATIVE_WITH_VALUE.contains(&name))
}

fn run(native: &Native, is_probe: bool, arguments: &[OsString]) -> Result<Output> {
    let own = native.linkers.join(format!("rust-lld{EXE_SUFFIX}"));
    let mut command = Command::new(if own.is_file() { own } else { "rust-lld".into() });
    command.args(["-flavor", "wasm", "--error-limit=0"]);
    if is_probe {
        // Without rustc above it, a relocated toolchain's linker would not find its LLVM.
        let own = native.musl.toolchain.join("lib");
        let own = [own.join(format!("{}-linux-gnu", env::consts::ARCH)), own];
        let inherited = env::var_os("LD_LIBRARY_PATH");
        let folders = inherited.iter().flat_map(env::split_paths).chain(own);
        command.envs(env::join_paths(folders).map(|path| ("LD_LIBRARY_PATH", path)));
    }
    // Each argument may need two quotes and a space.
    if arguments.iter().map(|argument| argument.len() + 3).sum::<usize>() < MAX_COMMAND {
        return output(command.args(arguments));
    }
    let quote = |argument: &OsString| {
        format!("\"{}\"\n", argument.to_string_lossy().replace('\\', "\\\\").replace('"', "\\\""))
    };
    let file = tempfile::NamedTempFile::new().at(&env::temp_dir())?;
    store::write(file.path(), arguments.iter().map(quote).collect::<String>())?;
    command.arg("--rsp-quoting=posix");
    output(command.arg(OsString::from_iter(["@".as_ref(), file.path().as_os_str()])))
}

/// Returns the symbols, other than Rust's, that the linker's errors call undefined. They are all
/// variables, since an undefined function becomes an import.
fn undefined(errors: &str) -> Vec<&str> {
    let names = errors.lines().filter_map(|line| line.split_once(": undefined symbol: "));
    let mut names: Vec<_> =
        names.map(|(_, name)| name).filter(|name| !name.starts_with("_R")).collect();
    names.sort_unstable();
    names.dedup();
    names
}

#[cfg(test)]
mod tests {
    use super::super::archive::tests::archive;
    use super::*;

    #[test]
    fn only_what_is_there_for_webassembly_is_linked() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().to_str().unwrap();
        for (file, start) in
            [("host/libz.a", "\x7fELF"), ("host/libssl.a", "\x7fELF"), ("out/libz.a", "\0asm")]
        {
            store::write(&folder.path().join(file), archive(&[("a.o/", start)])).unwrap();
        }
        let words = |line: &str| -> Vec<_> {
            line.split(' ').map(|word| word.replace('~', root).into()).collect()
        };
        for (given, expected, has_c) in [
            ("-flavor wasm -l pq -lssl -L ~/host -o a.so", "-L ~/host -o a.so", false),
            ("-l z -L ~/host -L~/out", "~/out/libz.a -L ~/host -L~/out", true),
            ("-Wl,-rpath,/opt,--stack-first -Wl,-rpath=/opt -pthread", "--stack-first", false),
            ("-fuse-ld=mold --ld-path=/bin/mold -B/opt -B /opt -Wl,--no-rosegment -s", "-s", false),
            ("-Wl,-z,relro -znow -z stack-size=16", "-zstack-size=16", false),
            ("/opt/libv.so.1 ~/host/libz.a lost.rlib lost.o", "lost.rlib lost.o", false),
        ] {
            let expected = Link { arguments: words(expected), has_c };
            assert_eq!(Link::plan(&expand(&words(given))), expected, "{given}");
        }
    }

    #[test]
    fn a_file_of_arguments_is_unescaped() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "a\\ b\nc\\\\\\ d\n-Wl,e,f\n").unwrap();
        let argument = format!("@{}", file.path().display());
        assert_eq!(expand(&[argument.into()]), ["a b", "c\\ d", "e", "f"]);
    }
}
