//! molerun as a build script's C or C++ compiler.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::clang::{self, Clang, TARGET_FLAGS};
use super::setup::Native;
use super::{objects, pkg_config};
use crate::arguments::Arguments;
use crate::compiler::no_tool;
use crate::error::{Error, Result};
use crate::store;
use crate::tool_alias::ToolAlias;

/// Flags that are removed from a build script's C compiler command, since they would choose another
/// compilation target or ask for something that WebAssembly lacks.
const DROPPED: [&str; 9] =
    ["-fPIC", "-fpic", "-fPIE", "-fpie", "-fcommon", "-m32", "-m64", "-pthread", "-shared"];
const DROPPED_PREFIXES: [&str; 8] = [
    "--target=",
    "-march=",
    "-mtune=",
    "-mcpu=",
    "-ftls-model=",
    "-fstack-protector",
    "-fstack-clash-protection",
    "-fcf-protection",
];

/// Flags that every C file is compiled with. In molerun's simulated Linux `mmap` makes a copy of a
/// file, so SQLite would not see its own writes through a mapping.
const DEFAULTS: [&str; 1] = ["-DSQLITE_MAX_MMAP_SIZE=0"];
/// The flags that stop clang from inlining, so that moles see every call.
const KEEP_CALLS: [&str; 2] = ["-O0", "-g"];

/// The flags that make a C compiler stop before it links.
const STAGES: [&str; 6] = ["-c", "-E", "-S", "-M", "-MM", "-fsyntax-only"];
const SOURCES: [&str; 9] = ["c", "cc", "cpp", "cxx", "c++", "C", "s", "S", "asm"];

/// Acts as a build script's C or C++ compiler: runs clang for molerun's simulated Linux, and returns
/// its exit code.
pub(crate) fn compile(
    native: &Native,
    alias: ToolAlias,
    keep_calls: bool,
    arguments: &[OsString],
) -> Result<i32> {
    let call = Arguments::new(arguments);
    let package = env::var("CARGO_PKG_NAME").unwrap_or_default();
    if call.has("-c") && native.options.without.contains(&package) {
        return leave_out(&call).map(|()| 0);
    }
    let blame = |cause: Error| {
        pkg_config::forget_refusal();
        Error::NeedsC { package: package.clone(), cause: cause.into() }
    };
    let clang = Clang::find(native.options.clang.as_deref()).map_err(blame)?;
    let mut command = clang.command();
    command.args((alias == ToolAlias::Cxx).then_some("--driver-mode=g++"));
    command.args(TARGET_FLAGS).args(DEFAULTS);
    command.args(clang::include_flags(&native.musl.headers().map_err(blame)?));
    command.args(portable(arguments));
    if keep_calls && call.has("-c") {
        command.args(KEEP_CALLS);
    }
    if links(&call) {
        // Such a program cannot be run, and tells only whether its functions exist.
        let join =
            |flag: &str, path: PathBuf| OsString::from_iter([flag.into(), path.into_os_string()]);
        command.args(["-nostdlib", "-Wl,--no-entry,--no-gc-sections"]);
        command.arg(join("-fuse-ld=", ToolAlias::ProbeLinker.path(&native.tools)));
    }
    let status = command.status().map_err(|cause| no_tool(&command, cause))?;
    if !status.success() && call.has("-c") {
        clang.check().map_err(blame)?;
        return Err(Error::NotPortable { package });
    }
    Ok(status.code().unwrap_or(1))
}

fn portable(arguments: &[OsString]) -> Vec<&OsString> {
    let (mut kept, mut arguments) = (Vec::new(), arguments.iter());
    while let Some(argument) = arguments.next() {
        let text = argument.to_str().unwrap_or_default();
        if text == "-target" {
            arguments.next();
        } else if !DROPPED.contains(&text)
            && !DROPPED_PREFIXES.iter().any(|it| text.starts_with(it))
        {
            kept.push(argument);
        }
    }
    kept
}

fn links(call: &Arguments) -> bool {
    let has_input = call.all().any(|argument| argument == "-" || !argument.starts_with('-'));
    has_input && !STAGES.iter().any(|stage| call.has(stage))
}

/// For a package that `--without-c` names, writes an empty object or dependency file in place of each
/// file that the C compiler would make.
fn leave_out(call: &Arguments) -> Result<()> {
    let is_source = |file: &&Path| SOURCES.iter().any(|end| file.extension() == Some(end.as_ref()));
    let objects: Vec<PathBuf> = match call.value("-o") {
        Some(file) => vec![file.into()],
        None => (call.all().map(Path::new).filter(is_source))
            .filter_map(|file| Some(Path::new(file.file_name()?).with_extension("o")))
            .collect(),
    };
    objects.iter().try_for_each(|file| store::write(file, objects::empty()))?;
    call.value("-MF").map_or(Ok(()), |file| store::write(file.as_ref(), ""))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<OsString> {
        line.split(' ').map(OsString::from).collect()
    }

    #[test]
    fn flags_for_other_targets_are_dropped() {
        let line = words("-O2 -target x86 --target=wasm64 -fPIC -march=native -msse4 -c a.c");
        assert_eq!(portable(&line), ["-O2", "-msse4", "-c", "a.c"]);
    }

    #[test]
    fn only_a_call_with_an_input_and_no_last_stage_links() {
        for (line, expected) in
            [("a.c -o a", true), ("-xc -", true), ("-c a.c", false), ("--version", false)]
        {
            assert_eq!(links(&Arguments::new(&words(line))), expected, "{line}");
        }
    }
}
