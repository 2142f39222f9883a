//! One source function, and what its names say of it.

use molerun_rewriter::{FunctionId, names};
use serde::{Deserialize, Serialize};

use crate::catalog::text::Text;
use crate::ids::SourceId;

/// A source function with its type arguments.
#[derive(Debug, Serialize, Deserialize)]
pub struct SourceFunction {
    /// As people write it.
    #[serde(skip)]
    pub name: Text,
    /// As DWARF writes it, starting with the crate that defines it: `bank::{impl#2}::drop<u8>`.
    #[serde(skip)]
    pub path: Text,
    /// Index into [`Sources::files`](crate::catalog::Sources::files).
    pub file: u32,
    /// Where it is declared.
    pub line: u32,
    /// Whether other crates can reach it.
    pub external: bool,
    /// Its copies that stand alone.
    pub members: Vec<FunctionId>,
    /// For an `async fn`, the source function that polls its future.
    pub async_body: Option<SourceId>,
    /// Whether it has inlined copies.
    pub is_inlined: bool,
    /// Whether those have probes.
    pub is_probed: bool,
    pub(super) is_std: bool,
}

impl SourceFunction {
    /// The crate that defines it.
    pub fn crate_name(&self) -> &str {
        let end = self.path.as_bytes().array_windows().position(|pair| pair == b"::");
        &self.path[..end.unwrap_or(self.path.len())]
    }

    /// Whether it is the standard library's, or that of a crate inside it.
    pub fn is_std(&self) -> bool {
        self.is_std
    }

    /// Whether it is part of the `moles` SDK.
    pub fn is_sdk(&self) -> bool {
        self.crate_name() == "moles"
    }

    /// Whether it is the standard library's, and only computes.
    pub fn is_pure_std(&self) -> bool {
        self.is_std() && !self.is_std_io()
    }

    /// The last part of its path, without type arguments.
    pub fn own_name(&self) -> &str {
        self.path.split('<').next().and_then(|path| path.rsplit("::").next()).unwrap_or_default()
    }

    /// Whether it is the `main` at its crate's root.
    pub fn is_main(&self) -> bool {
        self.path.split_once("::").is_some_and(|(_, rest)| rest == "main")
    }

    /// Whether it is what polls the future of an `async fn`.
    pub fn is_async_body(&self) -> bool {
        self.own_name() == "{async_fn#0}"
    }

    /// The type of the future that this async body polls.
    pub fn future_name(&self) -> String {
        let (path, arguments) = self.path.split_at(self.path.find('<').unwrap_or(self.path.len()));
        format!("{}{{async_fn_env#0}}{arguments}", path.trim_end_matches("{async_fn#0}"))
    }

    /// Whether it is a future's `poll`, or the body of an async function or block.
    pub(crate) fn is_poll(&self) -> bool {
        let name = self.own_name();
        name.starts_with("{async") || name == "poll" && self.name.contains("future::Future")
    }

    /// Whether it polls the type of future at this path, in some instantiation.
    pub(crate) fn polls(&self, future: &str) -> bool {
        let own = self.path.split('<').next().and_then(|path| path.rsplit_once('#'));
        match future.rsplit_once("_env#") {
            Some(coroutine) => own == Some(coroutine),
            None => self.is_poll() && names::is_within(&self.name, future),
        }
    }

    /// What it shares with its other instantiations. Each type's version of a trait's method is a
    /// function of its own, and what the compiler makes has no family.
    pub(crate) fn family(&self) -> Option<(String, u32)> {
        let is_written = !self.is_generated() && !self.path.starts_with("core::ops::function::");
        is_written.then(|| (names::without_generics(&self.name), self.line))
    }

    /// Whether it reads or writes a standard stream, which std also does in other ways.
    pub(crate) fn is_on_console(&self) -> bool {
        let streams = ["Stdin", "Stdout", "Stderr", "StdinLock", "StdoutLock", "StderrLock"];
        streams
            .iter()
            .any(|stream| names::is_within(&self.name, &format!("std::io::stdio::{stream}")))
            && ["read", "write", "lines", "fill_buf"]
                .iter()
                .any(|it| self.own_name().starts_with(it))
    }

    /// Whether it is what `print!` and its like expand to, or a part of that.
    pub(crate) fn is_printing_machinery(&self) -> bool {
        self.path.starts_with("std::io::stdio::")
            && matches!(self.own_name(), "_print" | "_eprint" | "print_to")
    }

    /// Whether it gives the arguments that std has stored at the start, as on Linux.
    pub(crate) fn gives_stored_args(&self) -> bool {
        self.path.starts_with("std::sys::args::") && self.own_name() == "argc_argv"
    }

    /// Whether it is part of the type, module or crate at `path`. What another crate implements for
    /// a type is not.
    pub fn is_within(&self, path: &str) -> bool {
        // This is asked of every function, and most differ in their first letters.
        self.path.as_bytes().first() == path.as_bytes().first()
            && path.split("::").next() == Some(self.crate_name())
            && (names::is_within(&self.path, path) || names::is_within(&self.name, path))
    }

    /// Whether it implements one of the traits that make a type plain data, which are mostly derived.
    pub fn is_data_trait(&self) -> bool {
        let traits =
            ["core::clone::Clone", "core::cmp::", "core::hash::Hash", "core::ops::drop::Drop"];
        let path = names::without_generics(&self.name);
        traits.iter().any(|name| {
            path.contains(&format!(" as {name}")) || path.contains(&format!("<impl {name}"))
        })
    }

    /// Whether it is some type's `Drop::drop`.
    pub fn is_destructor(&self) -> bool {
        self.name.contains("core::ops::drop::Drop") && self.own_name() == "drop"
    }

    /// Whether it is some type's `Clone::clone`.
    pub fn is_clone(&self) -> bool {
        self.name.contains("core::clone::Clone") && self.own_name() == "clone"
    }

    /// Whether it is in a module of unit tests, going by the usual names.
    pub fn is_in_test_module(&self) -> bool {
        let path = self.path.split('<').next().unwrap_or_default();
        path.contains("::tests::") || path.contains("::test::")
    }

    /// Whether the compiler made it, from a closure, an async body or a type's fields.
    pub fn is_generated(&self) -> bool {
        self.own_name().starts_with('{') || self.dropped_type().is_some()
    }

    /// Whether it is of a crate named as libtest or its parser of arguments.
    pub(crate) fn is_test_harness(&self) -> bool {
        matches!(self.crate_name(), "test" | "getopts")
    }

    /// Whether it builds a tuple struct or a variant.
    pub(crate) fn is_constructor(&self) -> bool {
        self.path.contains("::{constructor#")
    }

    /// Whether the compiler does its work in place, although it has an address.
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

    /// The type that it is the drop glue of.
    pub fn dropped_type(&self) -> Option<&str> {
        let glue = self.path.strip_prefix("core::ptr::drop_")?.strip_suffix('>')?;
        glue.strip_prefix("in_place<").or_else(|| glue.strip_prefix("glue<"))
    }

    /// Whether it is the standard library's way to files, the network, processes, time or the
    /// environment.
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
