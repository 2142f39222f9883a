//! The functions and types of std that touch the outside world: files, sockets, processes, time and
//! the environment.

use std::sync::Arc;

use molerun_rewriter::names;
use molerun_values::{DebugInfo, Type};

use super::SourceFunction;

/// The paths at which different versions of Rust define `io::Error`.
const IO_ERRORS: [&str; 2] = ["std::io::error::Error", "core::io::error::Error"];

/// Whether a function of std reads or changes the outside world, so that the explorer fakes its
/// result when it tests code in isolation. This check is for functions that have types in DWARF.
pub fn is_typed_effect(source_fn: &SourceFunction) -> bool {
    // The layers below the public ones have functions of the same names.
    if !source_fn.is_std_io() {
        return false;
    }
    let name = names::without_generics(&source_fn.name);
    let is_free_in =
        |module: &str| name.strip_prefix(module).is_some_and(|rest| !rest.contains("::"));
    is_free_in("std::fs::")
        || [
            "File::open",
            "File::create",
            "File::create_new",
            "OpenOptions::open",
            "DirBuilder::create",
            "env::var",
            "env::var_os",
            "env::set_current_dir",
            "TcpStream::connect",
            "TcpListener::bind",
            "UdpSocket::bind",
            "UdpSocket::send_to",
            "Command::spawn",
            "Command::output",
            "Command::status",
        ]
        .iter()
        .any(|end| name.strip_suffix(end).is_some_and(|start| start.ends_with("::")))
        || untyped_result(&name).is_some()
}

/// The name of the result type of a std function that touches the outside world, for when DWARF has
/// no types for it. `R<T>` is short for `io::Result<T>`. None for any other function.
pub(crate) fn untyped_result(name: &str) -> Option<&'static str> {
    let name = names::split_trait_impl(name)
        .map_or(name.to_owned(), |(owner, _, method)| format!("{owner}::{method}"));
    let (owner, method) = name.strip_prefix("std::")?.rsplit_once("::")?;
    Some(match (owner.rsplit("::").next()?, method) {
        _ if owner.starts_with("sys::") => return None,
        ("SystemTime", "now") => "std::time::SystemTime",
        ("Instant", "now") => "std::time::Instant",
        ("Instant", "elapsed") => "core::time::Duration",
        ("SystemTime", "elapsed") => {
            "core::result::Result<core::time::Duration, std::time::SystemTimeError>"
        }
        ("Path", "exists" | "is_file" | "is_dir" | "is_symlink")
        | ("Metadata" | "FileType", "is_file" | "is_dir" | "is_symlink") => "bool",
        ("Permissions", "readonly") | ("ExitStatus", "success") => "bool",
        ("Metadata", "len") => "u64",
        ("Metadata", "modified" | "accessed" | "created") => "R<std::time::SystemTime>",
        ("Path" | "File" | "DirEntry", "metadata" | "symlink_metadata") => "R<std::fs::Metadata>",
        ("Path", "canonicalize" | "read_link") | ("env", "current_dir" | "current_exe") => {
            "R<std::path::PathBuf>"
        }
        ("Path", "read_dir") => "R<std::fs::ReadDir>",
        ("Path", "try_exists") => "R<bool>",
        ("ReadDir", "next") => {
            "core::option::Option<core::result::Result<std::fs::DirEntry, IO_ERROR>>"
        }
        ("DirEntry", "path") => "std::path::PathBuf",
        ("DirEntry", "file_name") => "std::ffi::os_str::OsString",
        ("DirEntry", "file_type") => "R<std::fs::FileType>",
        ("env", "home_dir") => "core::option::Option<std::path::PathBuf>",
        ("Command", "output") => "R<std::process::Output>",
        ("Command", "status") | ("Child", "wait") => "R<std::process::ExitStatus>",
        ("Command", "spawn") => "R<std::process::Child>",
        _ => return None,
    })
}

/// Looks up in DWARF a type whose name [`untyped_result`] has returned. None if the module does not
/// describe it.
pub(crate) fn result_type(debug: &DebugInfo, name: &str) -> Option<Arc<Type>> {
    let name = match name.strip_prefix("R<").and_then(|inner| inner.strip_suffix('>')) {
        Some(inner) => &format!("core::result::Result<{inner}, IO_ERROR>"),
        None => name,
    };
    IO_ERRORS.iter().find_map(|error| debug.type_named(&name.replace("IO_ERROR", error)))
}

/// Whether a type of std is a handle on something outside the program, such as a file or a socket.
pub(crate) fn is_handle(ty: &Type) -> bool {
    let handles = [
        "File",
        "ReadDir",
        "DirEntry",
        "Metadata",
        "FileType",
        "Child",
        "TcpStream",
        "TcpListener",
        "UdpSocket",
    ];
    handles.contains(&ty.short_name()) && !ty.name.starts_with("std::sys")
}
