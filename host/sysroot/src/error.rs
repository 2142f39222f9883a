//! The errors of building and using a sysroot. Each message gives the cause and then the fix.

use std::io;
use std::path::{Path, PathBuf};

/// A failure to build or to use the sysroot (the standard library and the C library) of molerun's
/// simulated Linux. Its text gives the cause and the fix.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages explain the fields")]
pub enum Error {
    /// A build tool, such as rustc, cargo or clang, could not be started.
    #[error("cannot run {}: {cause}\nInstall Rust, or correct that path.", program.display())]
    NoTool { program: PathBuf, cause: io::Error },
    /// The toolchain lacks `rust-src`.
    #[error(
        "{version} has no source of its standard library in {}\n\
         Run `rustup component add rust-src`, or install your distribution's rust-src package.",
        expected.display()
    )]
    NoSource { version: String, expected: PathBuf },
    /// The toolchain lacks `rust-lld`.
    #[error(
        "{version} has no WebAssembly linker: rust-lld is neither in {} nor on the PATH\n\
         Use a toolchain from rustup, or install lld and link it there under that name.",
        expected.display()
    )]
    NoLinker { version: String, expected: PathBuf },
    /// Cargo could not fetch the crates that the standard library depends on.
    #[error(
        "cannot get the crates that the standard library of {version} depends on:\n{output}\n\
         This toolchain does not include them, so cargo must reach its registry once."
    )]
    NoDependencies { version: String, output: String },
    /// A step of building the sysroot failed, most likely because this version of the compiler
    /// works differently.
    #[error(
        "cannot {step} with {version}:\n{output}\n\
         The Linux platform rests on unstable options of the compiler, and is tested with \
         Rust 1.95, 1.96 and 1.99. Unless the text above names another cause, use one of those, \
         or `--platform wasi`."
    )]
    NotUnderstood { version: String, step: &'static str, output: String },
    /// There is no C compiler for WebAssembly.
    #[error(
        "{problem}\n\
         Install clang (Debian's `clang`, or Homebrew's `llvm`), and put it on PATH or name it in --clang."
    )]
    NoClang { problem: String },
    /// Cargo could not fetch the source of musl.
    #[error("cannot get {what}:\n{output}\nLet cargo reach its registry once.")]
    NoMusl { what: &'static str, output: String },
    /// clang could not compile musl.
    #[error("cannot build musl with {version}:\n{output}\nName another compiler in --clang.")]
    MuslFailed { version: String, output: String },
    /// A package compiles C, but clang or musl's headers are missing.
    #[error(
        "`{package}` has C in it, but {cause} Or give `--without-c {package}`, and mole its functions."
    )]
    NeedsC { package: String, cause: Box<Error> },
    /// clang could not compile one of a package's files for WebAssembly.
    #[error(
        "this file of `{package}` does not compile for WebAssembly\n\
         Give `--without-c {package}` to leave out its C, C++ and assembly, and mole their functions."
    )]
    NotPortable { package: String },
    /// rustc could not compile `c/launcher.rs`, the small program that molerun puts in the place of a
    /// build script that uses pkg-config.
    #[error(
        "cannot compile the program that starts this build script:\n{output}\n\
         Make sure that rustc can build a program for this machine."
    )]
    NoLauncher { output: String },
    /// A file could not be read or written.
    #[error("cannot use {}: {cause}\nMake it usable, or name another cache folder with --cache-dir.", path.display())]
    File { path: PathBuf, cause: io::Error },
}

impl Error {
    /// Returns the error's message without its last line, which is the fix.
    pub fn cause(&self) -> String {
        self.parts().0
    }

    /// Returns the advice on how to fix the error, which is its message's last line.
    pub fn fix(&self) -> String {
        self.parts().1
    }

    fn parts(&self) -> (String, String) {
        let text = self.to_string();
        let (cause, fix) = text.rsplit_once('\n').unwrap_or((&text, ""));
        (cause.to_owned(), fix.to_owned())
    }
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Turns an I/O error into an [`Error`] that names the file which the operation failed on.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::File { path: path.to_owned(), cause })
    }
}
