//! A function of the source code, and what its names say about it.

use molerun_rewriter::{FunctionId, names};
use serde::{Deserialize, Serialize};

use crate::catalog::text::Text;
use crate::ids::SourceId;

/// A function of the source code with specific type arguments. A module may hold several copies of
/// it, both standalone and inlined.
#[derive(Debug, Serialize, Deserialize)]
pub struct SourceFunction {
    /// The function's name as people write it, such as `<bank::Account as
    /// core::ops::drop::Drop>::drop`.
    #[serde(skip)]
    pub name: Text,
    /// The function's path as DWARF writes it, starting with the crate that defines it:
    /// `bank::{impl#2}::drop<u8>`.
    #[serde(skip)]
    pub path: Text,
    /// The file that declares the function, as an index into
    /// [`Sources::files`](crate::catalog::Sources::files).
    pub file: u32,
    /// The line on which the function is declared.
    pub line: u32,
    /// Whether the function is visible to other crates.
    pub external: bool,
    /// The module's functions that are standalone copies of this source function. Empty if it
    /// exists only inlined.
    pub members: Vec<FunctionId>,
    /// For an `async fn`, the source function that polls its future.
    pub async_body: Option<SourceId>,
    /// Whether the compiler has inlined copies of the function into other functions.
    pub is_inlined: bool,
    /// Whether the rewriter has put a check in each of the function's inlined copies, which tells the
    /// host when the copy is reached and so bypasses a mole.
    pub is_probed: bool,
    pub(super) is_std: bool,
}

impl SourceFunction {
    /// The name of the crate that defines the function.
    pub fn crate_name(&self) -> &str {
        let end = self.path.as_bytes().array_windows().position(|pair| pair == b"::");
        &self.path[..end.unwrap_or(self.path.len())]
    }

    /// Whether the function belongs to the standard library, or to a crate inside it.
    pub fn is_std(&self) -> bool {
        self.is_std
    }

    /// Whether the function is part of the `moles` SDK.
    pub fn is_sdk(&self) -> bool {
        self.crate_name() == "moles"
    }

    /// Whether the function belongs to the standard library and only computes, without touching
    /// files, the network or the like.
    pub fn is_pure_std(&self) -> bool {
        self.is_std() && !self.is_std_io()
    }

    /// The last segment of the function's path, without type arguments.
    pub fn own_name(&self) -> &str {
        self.path.split('<').next().and_then(|path| path.rsplit("::").next()).unwrap_or_default()
    }

    /// Whether the function is the `main` at its crate's root.
    pub fn is_main(&self) -> bool {
        self.path.split_once("::").is_some_and(|(_, rest)| rest == "main")
    }

    /// Whether the function is the body of an `async fn`, which polls that function's future.
    pub fn is_async_body(&self) -> bool {
        self.own_name() == "{async_fn#0}"
    }

    /// For the body of an `async fn`, DWARF's name for the type of the future that it polls.
    pub fn future_name(&self) -> String {
        let (path, arguments) = self.path.split_at(self.path.find('<').unwrap_or(self.path.len()));
        format!("{}{{async_fn_env#0}}{arguments}", path.trim_end_matches("{async_fn#0}"))
    }

    /// Whether the function is a future's `poll`, or the body of an async function or block.
    pub(crate) fn is_poll(&self) -> bool {
        let name = self.own_name();
        name.starts_with("{async") || name == "poll" && self.name.contains("future::Future")
    }

    /// Whether the function polls the future type at the path `future`, with any type arguments.
    pub(crate) fn polls(&self, future: &str) -> bool {
        let own = self.path.split('<').next().and_then(|path| path.rsplit_once('#'));
        match future.rsplit_once("_env#") {
            Some(coroutine) => own == Some(coroutine),
            None => self.is_poll() && names::is_within(&self.name, future),
        }
    }

    /// A key that all instantiations of one generic function share: the name without type
    /// arguments, and the line. Each type's version of a trait's method has its own key. None for a
    /// function that the compiler generates.
    pub(crate) fn family(&self) -> Option<(String, u32)> {
        let is_written = !self.is_generated() && !self.path.starts_with("core::ops::function::");
        is_written.then(|| (names::without_generics(&self.name), self.line))
    }

    /// Whether the function reads or writes a standard stream. std also reaches those streams in
    /// other ways, which a mole on this function would miss.
    pub(crate) fn is_on_console(&self) -> bool {
        let streams = ["Stdin", "Stdout", "Stderr", "StdinLock", "StdoutLock", "StderrLock"];
        streams
            .iter()
            .any(|stream| names::is_within(&self.name, &format!("std::io::stdio::{stream}")))
            && ["read", "write", "lines", "fill_buf"]
                .iter()
                .any(|it| self.own_name().starts_with(it))
    }

    /// Whether the function is what `print!` and its relatives expand to, or is called by that.
    pub(crate) fn is_printing_machinery(&self) -> bool {
        self.path.starts_with("std::io::stdio::")
            && matches!(self.own_name(), "_print" | "_eprint" | "print_to")
    }

    /// Whether the function returns the program's arguments that std stored at start-up, as it does
    /// on Linux.
    pub(crate) fn gives_stored_args(&self) -> bool {
        self.path.starts_with("std::sys::args::") && self.own_name() == "argc_argv"
    }

    /// Whether the function is part of the type, module or crate at `path`. A trait's method that
    /// another crate implements for the type is not.
    pub fn is_within(&self, path: &str) -> bool {
        // This is asked of every function, and most differ in their first letters.
        self.path.as_bytes().first() == path.as_bytes().first()
            && path.split("::").next() == Some(self.crate_name())
            && (names::is_within(&self.path, path) || names::is_within(&self.name, path))
    }

    /// Whether the function implements `Clone`, a comparison, `Hash` or `Drop`. Those traits only
    /// treat a value as data, and are mostly derived.
    pub fn is_data_trait(&self) -> bool {
        let traits =
            ["core::clone::Clone", "core::cmp::", "core::hash::Hash", "core::ops::drop::Drop"];
        let path = names::without_generics(&self.name);
        traits.iter().any(|name| {
            path.contains(&format!(" as {name}")) || path.contains(&format!("<impl {name}"))
        })
    }

    /// Whether the function is some type's `Drop::drop`.
    pub fn is_destructor(&self) -> bool {
        self.name.contains("core::ops::drop::Drop") && self.own_name() == "drop"
    }

    /// Whether the function is some type's `Clone::clone`.
    pub fn is_clone(&self) -> bool {
        self.name.contains("core::clone::Clone") && self.own_name() == "clone"
    }

    /// Whether the function is in a module named `tests` or `test`.
    pub fn is_in_test_module(&self) -> bool {
        let path = self.path.split('<').next().unwrap_or_default();
        path.contains("::tests::") || path.contains("::test::")
    }

    /// Whether the compiler generated the function, as a closure's body, an async body or drop
    /// glue.
    pub fn is_generated(&self) -> bool {
        self.own_name().starts_with('{') || self.dropped_type().is_some()
    }

    /// Whether the function's crate is named `test` or `getopts`, as libtest and its argument
    /// parser are.
    pub(crate) fn is_test_harness(&self) -> bool {
        matches!(self.crate_name(), "test" | "getopts")
    }

    /// Whether the function is the constructor of a tuple struct or of an enum's variant.
    pub(crate) fn is_constructor(&self) -> bool {
        self.path.contains("::{constructor#")
    }

    /// Whether the function is an operation such as `+` on integers, which has an address although
    /// the compiler emits no calls of it.
    pub(crate) fn is_built_in(&self) -> bool {
        let prefixes = [
            "core::ops::arith::{",
            "core::ops::bit::{",
            "core::cmp::impls::",
            "core::clone::impls::",
            "core::intrinsics::",
            "core::slice::{impl#0}::len<",
        ];
        prefixes.iter().any(|prefix| self.path.starts_with(prefix))
            || self.path.starts_with("alloc::boxed::") && self.own_name().starts_with("deref")
    }

    /// If the function is drop glue, the name of the type that it drops.
    pub fn dropped_type(&self) -> Option<&str> {
        let glue = self.path.strip_prefix("core::ptr::drop_")?.strip_suffix('>')?;
        glue.strip_prefix("in_place<").or_else(|| glue.strip_prefix("glue<"))
    }

    /// Whether the function is part of std's interface to files, the network, processes, time or
    /// the environment.
    pub fn is_std_io(&self) -> bool {
        let modules = [
            "fs",
            "net",
            "process",
            "time",
            "env",
            "path",
            "thread::functions::sleep",
            "thread::sleep",
        ];
        let rest = self.path.strip_prefix("std::");
        let may_be_within =
            |rest: &str, module| rest.starts_with(module) || rest.contains("<impl ");
        rest.is_some_and(|rest| {
            modules.iter().any(|&it| may_be_within(rest, it) && names::is_within(rest, it))
        })
    }
}
