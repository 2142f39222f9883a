//! Finds the user's clang, and has the flags that make it compile for the Linux platform.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::compiler;
use crate::error::{Error, Result};

/// The flags that make clang compile for molerun's simulated Linux. clang has no target for Linux on
/// WebAssembly, so these flags define Linux's macros.
pub(super) const TARGET_FLAGS: [&str; 12] = [
    "--target=wasm32-unknown-unknown",
    "-matomics",
    "-mbulk-memory",
    "-mmutable-globals",
    "-msign-ext",
    "-ftls-model=local-exec",
    "-nostdlibinc",
    "-D__linux__",
    "-D__linux",
    "-D__unix__",
    "-D__unix",
    "-D_REENTRANT",
];

/// The path of the clang that compiles a build's C.
#[derive(Debug, Clone)]
pub struct Clang(PathBuf);

impl Clang {
    /// Finds the C compiler that the user has `named`, or else `clang` on `PATH`, or else the newest
    /// `clang-N` there.
    ///
    /// # Errors
    /// If no such compiler is found.
    pub fn find(named: Option<&Path>) -> Result<Self> {
        let path = env::var_os("PATH").unwrap_or_default();
        let found = match named {
            Some(named) => which::which(named).ok(),
            None => which::which("clang").ok().or_else(|| newest(&path)),
        };
        found.map(Self).ok_or_else(|| {
            let name = named.unwrap_or("clang".as_ref()).display();
            Error::NoClang { problem: format!("there is no `{name}`") }
        })
    }

    /// Checks that this clang can compile for WebAssembly, and returns the first line of its
    /// `--version`.
    ///
    /// # Errors
    /// If the compiler lacks the target `wasm32`, as Apple's clang does.
    pub fn check(&self) -> Result<String> {
        let ask = |question| {
            let answer = compiler::output(self.command().arg(question)).ok()?;
            String::from_utf8(answer.stdout).ok()
        };
        let version = ask("--version").and_then(|text| Some(text.lines().next()?.to_owned()));
        let has_target = ask("--print-targets").is_some_and(|targets| targets.contains("wasm32"));
        version.filter(|_| has_target).ok_or_else(|| Error::NoClang {
            problem: format!("{} is not a clang with the target wasm32", self.0.display()),
        })
    }

    pub(super) fn command(&self) -> Command {
        Command::new(&self.0)
    }
}

/// Returns the flags that put musl's `headers` on the include path. The host's own headers come
/// after them, for the libraries that are installed on the host.
pub(super) fn include_flags(headers: &Path) -> Vec<OsString> {
    let mut flags = vec!["-isystem".into(), headers.into()];
    if cfg!(target_os = "linux") {
        let for_processor = format!("/usr/include/{}-linux-gnu", env::consts::ARCH);
        for folder in ["/usr/local/include", &for_processor, "/usr/include"] {
            flags.extend(["-idirafter".into(), folder.into()]);
        }
    }
    flags.extend(["-idirafter".into(), headers.join("last-resort").into()]);
    flags
}

/// Returns the command for `ar` or `ranlib`: LLVM's if it is on `PATH`, and otherwise the system's.
/// The linker needs no index in an archive, so the tool need not understand WebAssembly.
pub(super) fn archiving_tool(name: &str) -> String {
    let llvms = format!("llvm-{name}");
    if which::which(&llvms).is_ok() { llvms } else { name.to_owned() }
}

fn newest(path: &OsStr) -> Option<PathBuf> {
    let files = env::split_paths(path).flat_map(fs::read_dir).flatten().flatten();
    let versions = files.filter_map(|file| {
        let version: u32 = file.file_name().to_str()?.strip_prefix("clang-")?.parse().ok()?;
        Some((version, file.path()))
    });
    versions.max().map(|(_, file)| file)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_highest_number_is_the_newest() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["clang-9", "clang-19", "clang-format-22"] {
            fs::write(folder.path().join(name), "").unwrap();
        }
        assert_eq!(newest(folder.path().as_ref()), Some(folder.path().join("clang-19")));
    }
}
