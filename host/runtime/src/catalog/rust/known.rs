//! Functions of std and libtest that the runner knows by name.

use molerun_rewriter::ValKind::{I32, I64};
use molerun_rewriter::{Platform, Signature, names};
use serde::{Deserialize, Serialize};

use super::libtest::Entry;

/// A function of std, libtest or the C library that the host intercepts or calls, and recognises by
/// its symbol and its WebAssembly type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum KnownFunction {
    /// The function of libtest that `main` passes the module's tests to.
    Libtest(Entry),
    /// `rust_panic`, which a panic reaches after its message is printed and before it unwinds.
    Panic,
    /// `_Unwind_RaiseException`, which throws a panic's exception on Linux.
    RaiseException,
    /// `std::rt::cleanup`, which flushes standard output and stops buffering it.
    UnbufferStdout,
    /// std's `Thread::new(id, name: Option<String>)`, with which the host names a test's thread.
    NewThread,
    CurrentThread,
    TempDir,
    ProcessId,
    RustAlloc,
    RustDealloc,
    Malloc,
    /// wasi-libc's `chdir`.
    Chdir,
    /// wasi-libc's `getcwd`.
    Getcwd,
    /// The function of wasi-libc that splits a path into a preopened folder and a path within that
    /// folder.
    FindRelpath,
    /// `Command::posix_spawn`, which on Linux comes before any `fork`.
    TrySpawn,
    /// `Command::do_exec`, which the child of a `fork` calls with the same arguments as
    /// `Command::posix_spawn`.
    ExecInChild,
    /// The C library's `getenv`.
    GetVariable,
    /// The C library's `setenv`, `unsetenv` or `putenv`.
    ChangeVariable,
    /// `std::env::vars` or `vars_os`, which read every environment variable.
    ListVariables,
    /// A function of std or the C library that cannot work on WASI, with what it needs and WASI
    /// lacks, such as threads.
    Needs(Capability),
}

/// Something that the Linux platform has and WASI lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Capability {
    Threads,
    Sockets,
    Processes,
    Unwinding,
}

impl KnownFunction {
    pub fn of(symbol: &str, signature: &Signature) -> Option<KnownFunction> {
        // Demangling is slow, and a v0 symbol spells out the name of its crate.
        let crates = ["3std", "4test", "__rustc"];
        if symbol.starts_with("_R") && !crates.iter().any(|name| symbol.contains(name)) {
            return None;
        }
        let takes = |params: usize, results: usize| {
            signature.params == vec![I32; params] && signature.results == vec![I32; results]
        };
        let path = names::without_generics(&names::demangle(symbol));
        let is_std = |endings: &[&str]| {
            path.starts_with("std::") && endings.iter().any(|ending| path.ends_with(ending))
        };
        Some(match path.trim_start_matches("__rustc::") {
            path if let Some(entry) = Entry::of(path, signature) => KnownFunction::Libtest(entry),
            "rust_panic" | "std::panicking::rust_panic" => KnownFunction::Panic,
            "_Unwind_RaiseException" if takes(1, 1) => KnownFunction::RaiseException,
            "std::rt::cleanup" if takes(0, 0) => KnownFunction::UnbufferStdout,
            _ if is_std(&["::Thread::new"])
                && !path.starts_with("std::sys::")
                && signature.params == [I64, I32]
                && signature.results == [I32] =>
            {
                KnownFunction::NewThread
            }
            "std::thread::current::current" | "std::thread::current::current_or_unnamed"
                if takes(0, 1) =>
            {
                KnownFunction::CurrentThread
            }
            "std::env::temp_dir" if takes(1, 0) => KnownFunction::TempDir,
            "std::process::id" if takes(0, 1) => KnownFunction::ProcessId,
            "__rust_alloc" if takes(2, 1) => KnownFunction::RustAlloc,
            "__rust_dealloc" if takes(3, 0) => KnownFunction::RustDealloc,
            "malloc" if takes(1, 1) => KnownFunction::Malloc,
            "std::env::vars" | "std::env::vars_os" => KnownFunction::ListVariables,
            "getenv" | "secure_getenv" if takes(1, 1) => KnownFunction::GetVariable,
            "setenv" if takes(3, 1) => KnownFunction::ChangeVariable,
            "unsetenv" | "putenv" if takes(1, 1) => KnownFunction::ChangeVariable,
            "chdir" if takes(1, 1) => KnownFunction::Chdir,
            "getcwd" if takes(2, 1) => KnownFunction::Getcwd,
            "__wasilibc_find_relpath" if takes(4, 1) => KnownFunction::FindRelpath,
            "__wasilibc_find_relpath_alloc" if takes(5, 1) => KnownFunction::FindRelpath,
            "pthread_create" | "__pthread_create" => KnownFunction::Needs(Capability::Threads),
            _ if is_std(&["::Builder::spawn_unchecked", "::Builder::spawn_scoped"]) => {
                KnownFunction::Needs(Capability::Threads)
            }
            _ if is_std(&[
                "TcpStream::connect",
                "::connect_timeout",
                "TcpListener::bind",
                "UdpSocket::bind",
            ]) =>
            {
                KnownFunction::Needs(Capability::Sockets)
            }
            _ if is_std(&["::Command::posix_spawn"]) && takes(4, 0) => KnownFunction::TrySpawn,
            _ if is_std(&["::Command::do_exec"]) && takes(4, 0) => KnownFunction::ExecInChild,
            _ if is_std(&["::Command::spawn", "::Command::output", "::Command::status"]) => {
                KnownFunction::Needs(Capability::Processes)
            }
            _ => return None,
        })
    }

    /// Whether the host needs to know this function on `platform`. Linux has a real current folder,
    /// threads and sockets, so the functions that make up for those matter only on WASI.
    pub fn matters_on(self, platform: Platform) -> bool {
        match self {
            Self::TempDir
            | Self::ProcessId
            | Self::Chdir
            | Self::Getcwd
            | Self::FindRelpath
            | Self::Needs(_) => platform == Platform::Wasi,
            Self::RaiseException => platform == Platform::Linux,
            _ => true,
        }
    }

    pub fn needs_trampoline(self) -> bool {
        !matches!(
            self,
            KnownFunction::UnbufferStdout
                | KnownFunction::NewThread
                | KnownFunction::CurrentThread
                | KnownFunction::RustAlloc
                | KnownFunction::RustDealloc
                | KnownFunction::Malloc
                | KnownFunction::ExecInChild
        )
    }

    pub fn is_called_by_host(self) -> bool {
        matches!(self, KnownFunction::Libtest(entry) if entry != Entry::Tests)
            || matches!(self, Self::Chdir | Self::Getcwd | Self::FindRelpath)
            || !self.needs_trampoline()
    }
}

impl Capability {
    pub fn explanation(self) -> &'static str {
        match self {
            Capability::Threads => {
                "it needs threads, which wasm32-wasip1 lacks: run it with `--platform linux`, or mole the code that spawns them"
            }
            Capability::Sockets => {
                "it needs sockets, which wasm32-wasip1 lacks: run it with `--platform linux`, or mole the code that opens them"
            }
            Capability::Processes => {
                "it needs processes, which wasm32-wasip1 lacks: run it with `--platform linux`, or mole `Command::output` or its like"
            }
            Capability::Unwinding => {
                "it needs unwinding, which wasm32-wasip1 lacks, so `catch_unwind` cannot catch this panic: run it with `--platform linux`"
            }
        }
    }
}
