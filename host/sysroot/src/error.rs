//! Why a sysroot cannot be had, and how to mend it.

use std::io;
use std::path::{Path, PathBuf};

/// A failure to build or to use the sysroot. Its text gives the cause and the fix.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages explain the fields")]
pub enum Error {
    /// A tool could not be started.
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
    /// The crates that the standard library depends on are not at hand.
    #[error(
        "cannot get the crates that the standard library of {version} depends on:\n{output}\n\
         This toolchain does not include them, so cargo must reach its registry once."
    )]
    NoDependencies { version: String, output: String },
    /// A step of the build failed.
    #[error(
        "cannot {step} with {version}:\n{output}\n\
         The Linux platform rests on unstable options of the compiler, and is tested with \
         Rust 1.95, 1.96 and 1.99. Unless the text above names another cause, use one of those, \
         or `--platform wasi`."
    )]
    NotUnderstood { version: String, step: &'static str, output: String },
    /// There is no C compiler for WebAssembly.
    #[error(
        "{fault}\n\
         Install clang (Debian's `clang`, or Homebrew's `llvm`), and put it on PATH or name it in --clang."
    )]
    NoClang { fault: String },
    /// The source of the C library is not at hand.
    #[error("cannot get {what}:\n{output}\nLet cargo reach its registry once.")]
    NoMusl { what: &'static str, output: String },
    /// It does not compile.
    #[error("cannot build musl with {version}:\n{output}\nName another compiler in --clang.")]
    MuslFailed { version: String, output: String },
    /// A package has C, and something that C needs is missing.
    #[error(
        "`{package}` has C in it, but {cause} Or give `--without-c {package}`, and mole its functions."
    )]
    NeedsC { package: String, cause: Box<Error> },
    /// clang has refused a file.
    #[error(
        "this file of `{package}` does not compile for WebAssembly\n\
         Give `--without-c {package}` to leave out its C, C++ and assembly, and mole their functions."
    )]
    NotPortable { package: String },
    /// What takes the place of a build script does not compile.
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
    /// The message without its fix.
    pub fn cause(&self) -> String {
        self.parts().0
    }

    /// How to mend it, which is the message's last line.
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

/// Names the file that an operation failed on.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::File { path: path.to_owned(), cause })
    }
}
