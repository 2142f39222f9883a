//! The user's compiler: its version, and where its tools and its library's source are.

use std::env::consts::EXE_SUFFIX;
use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Output, Stdio};
use std::{env, fs, thread};

use serde::{Deserialize, Serialize};

use crate::error::{At, Error, Result};

/// The user's Rust compiler, for which molerun builds the standard library and the C library of its
/// simulated Linux.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Compiler {
    pub(crate) rustc: PathBuf,
    /// The output of `rustc -vV`.
    pub(crate) description: String,
    /// The folder of the Rust toolchain, as `rustc --print=sysroot` gives it.
    pub(crate) toolchain: PathBuf,
}

impl Compiler {
    /// Runs `rustc` to learn its version and its sysroot. `chosen` names a rustup toolchain to use
    /// instead of the current folder's.
    ///
    /// # Errors
    /// If `rustc` cannot be run, or does not answer as rustc does.
    pub fn probe(rustc: &Path, chosen: Option<&str>) -> Result<Self> {
        let on_path = rustc.components().count() == 1;
        let rustc =
            if on_path { rustc.to_owned() } else { std::path::absolute(rustc).at(rustc)? };
        let refusal = |output| Error::NotUnderstood {
            version: rustc.display().to_string(),
            step: "learn the compiler's version",
            output,
        };
        let ask = |question: &str| {
            let mut command = Command::new(&rustc);
            let answer =
                output(command.arg(question).envs(chosen.map(|name| ("RUSTUP_TOOLCHAIN", name))))?;
            if !answer.status.success() {
                return Err(refusal(last_lines(&answer.stderr)));
            }
            Ok(String::from_utf8_lossy(&answer.stdout).trim_end().to_owned())
        };
        let (description, toolchain) = thread::scope(|scope| {
            let toolchain = scope.spawn(|| ask("--print=sysroot"));
            (ask("-vV"), toolchain.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        });
        let mut compiler =
            Self { rustc: rustc.clone(), description: description?, toolchain: toolchain?.into() };
        if compiler.field("host").is_none() || compiler.field("release").is_none() {
            return Err(refusal(compiler.description));
        }
        // Call the toolchain's own rustc, since rustup's proxy would choose a toolchain again in
        // each folder.
        if rustc == Path::new("rustc") || crate::is_rustc_alias(&rustc) {
            compiler.rustc = compiler.tool("rustc");
        }
        Ok(compiler)
    }

    /// Returns the compiler's version as `rustc -V` prints it.
    pub fn version(&self) -> &str {
        self.description.lines().next().unwrap_or_default()
    }

    /// Checks, without building, that the Rust toolchain has the standard library's source and a
    /// WebAssembly linker.
    ///
    /// # Errors
    /// If the source or the linker is missing. The error says which.
    pub fn check(&self) -> Result<()> {
        self.library()?;
        self.find_linker(&env::var_os("PATH").unwrap_or_default())
    }

    fn find_linker(&self, path: &OsStr) -> Result<()> {
        let expected = self.linkers();
        let mut folders = env::split_paths(path).chain([expected.clone()]);
        if folders.any(|folder| folder.join(format!("rust-lld{EXE_SUFFIX}")).is_file()) {
            return Ok(());
        }
        Err(Error::NoLinker { version: self.version().to_owned(), expected })
    }

    /// Returns the folder in which the toolchain keeps `rust-lld`.
    pub(crate) fn linkers(&self) -> PathBuf {
        self.toolchain.join("lib/rustlib").join(self.field("host").unwrap_or_default()).join("bin")
    }

    pub(crate) fn field(&self, name: &str) -> Option<&str> {
        self.description.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// Whether the compiler allows unstable features without `RUSTC_BOOTSTRAP`.
    pub(crate) fn is_nightly(&self) -> bool {
        self.field("release")
            .is_some_and(|release| release.contains("-nightly") || release.contains("-dev"))
    }

    /// Returns the path of a tool such as cargo in this toolchain, or else its bare name, to be
    /// found on `PATH`.
    pub(crate) fn tool(&self, name: &str) -> PathBuf {
        let own = self.toolchain.join("bin").join(format!("{name}{EXE_SUFFIX}"));
        if own.is_file() { own } else { name.into() }
    }

    /// Returns the folder with the source of the standard library, or fails if the toolchain lacks
    /// `rust-src`.
    pub(crate) fn library(&self) -> Result<PathBuf> {
        let expected = self.toolchain.join("lib/rustlib/src/rust/library");
        if !expected.join("sysroot/Cargo.toml").is_file() {
            return Err(Error::NoSource { version: self.version().to_owned(), expected });
        }
        fs::canonicalize(&expected).at(&expected)
    }

    pub(crate) fn not_understood(&self, step: &'static str, output: impl ToString) -> Error {
        Error::NotUnderstood {
            version: self.version().to_owned(),
            step,
            output: output.to_string(),
        }
    }

    /// Runs one step of building the sysroot. If the command fails, the error names the `step` and
    /// has the end of the command's output.
    pub(crate) fn run(&self, step: &'static str, command: &mut Command) -> Result<()> {
        let output = output(command)?;
        if output.status.success() {
            Ok(())
        } else {
            Err(self.not_understood(step, last_lines(&output.stderr)))
        }
    }
}

pub(crate) fn output(command: &mut Command) -> Result<Output> {
    tracing::debug!(?command, "running a build tool");
    command.stdin(Stdio::null()).output().map_err(|cause| no_tool(command, cause))
}

/// Runs a command, and gives `accept` each line of its standard error as that line arrives.
pub(crate) fn for_each_stderr_line(
    command: &mut Command,
    accept: impl FnMut(Vec<u8>),
) -> Result<ExitStatus> {
    let spawned = command.stderr(Stdio::piped()).spawn();
    let mut child = spawned.map_err(|cause| no_tool(command, cause))?;
    let stderr = BufReader::new(child.stderr.take().expect("it is piped"));
    stderr.split(b'\n').map_while(io::Result::ok).for_each(accept);
    child.wait().map_err(|cause| no_tool(command, cause))
}

pub(crate) fn forward_to_stderr(line: &[u8]) {
    // The write fails only if cargo has exited, and then nobody needs the line.
    let _ = io::stderr().write_all(&[line, b"\n"].concat());
}

pub(crate) fn no_tool(command: &Command, cause: io::Error) -> Error {
    Error::NoTool { program: command.get_program().into(), cause }
}

/// Returns the last lines of a tool's output, which is where tools put their errors.
pub(crate) fn last_lines(output: &[u8]) -> String {
    let text = String::from_utf8_lossy(output);
    let lines: Vec<_> = text.trim_end().lines().collect();
    const KEPT_LINES: usize = 60;
    lines[lines.len().saturating_sub(KEPT_LINES)..].join("\n")
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::{Sysroot, store};

    pub(crate) fn fake(release: &str, toolchain: &Path) -> Compiler {
        let description =
            format!("rustc {release} (abc)\ncommit-hash: abc\nhost: some-host\nrelease: {release}");
        Compiler { rustc: "no-such-rustc".into(), description, toolchain: toolchain.into() }
    }

    #[test]
    fn the_real_compiler_is_understood() {
        let compiler = Compiler::probe(Path::new("rustc"), None).unwrap();
        assert!(compiler.version().starts_with("rustc 1."), "{}", compiler.version());
        assert!(
            compiler.toolchain.join("lib/rustlib").join(compiler.field("host").unwrap()).is_dir()
        );
    }

    #[test]
    fn other_programs_are_refused() {
        let probe = |program: &str| Compiler::probe(Path::new(program), None).unwrap_err();
        assert!(matches!(probe("no-such-rustc"), Error::NoTool { .. }));
        assert!(matches!(probe(env!("CARGO")), Error::NotUnderstood { .. }));
    }

    #[test]
    fn a_toolchain_without_source_is_told_how_to_get_it() {
        let folder = tempfile::tempdir().unwrap();
        let compiler = fake("1.96.0", folder.path());
        let text = Sysroot::ensure(&compiler, folder.path(), &mut |step| panic!("{step:?}"))
            .unwrap_err()
            .to_string();
        assert!(text.starts_with("rustc 1.96.0 (abc) has no source"), "{text}");
        assert!(text.contains("rustup component add rust-src"), "{text}");
        assert!(Sysroot::cached(&compiler, folder.path()).is_none());
    }

    #[test]
    fn the_linker_is_in_the_toolchain_or_on_the_path() {
        let (toolchain, elsewhere) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let compiler = fake("1.96.0", toolchain.path());
        let linker = format!("rust-lld{EXE_SUFFIX}");
        store::write(&elsewhere.path().join(&linker), "").unwrap();
        assert!(matches!(compiler.find_linker("".as_ref()), Err(Error::NoLinker { .. })));
        assert!(compiler.find_linker(elsewhere.path().as_ref()).is_ok());
        store::write(&toolchain.path().join("lib/rustlib/some-host/bin").join(&linker), "")
            .unwrap();
        assert!(compiler.find_linker("".as_ref()).is_ok());
    }
}
