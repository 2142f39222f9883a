//! Tells the sysroot's code from the user's, by where its source is. Neither a crate's name nor its
//! debug information tells: `tests/alloc.rs` is a crate named `alloc` too, a user may depend on the
//! same `hashbrown` as std, and std may be built with types or without.

use std::collections::{BTreeSet, HashMap};

use molerun_rewriter::{Symbols, names};
use molerun_values::{CompileUnit, FunctionIndex};

/// The sysroot's crates that programs can name, and `__rustc`, which holds the functions that the
/// compiler generates.
const PUBLIC_CRATES: [&str; 5] = ["std", "core", "alloc", "test", "__rustc"];
/// The folder under which the debug information of an official Rust places the sources of std's
/// dependencies.
const DEPENDENCIES: &str = "/rust/deps/";
/// The crate behind std's hash tables. Only std's generic code calls it, so the sysroot's compiled
/// code may show no call of it.
const HASH_TABLES: &str = "hashbrown";
/// The sysroot's crates that may lack debug information, so that no source path identifies them.
/// Crates that the sysroot's described code calls are found without this list.
const USUAL_CRATES: &str = "addr2line adler2 cfg_if compiler_builtins getopts gimli hashbrown libc \
    memchr miniz_oxide object panic_abort panic_unwind proc_macro rustc_demangle \
    rustc_literal_escaper std_detect unicode_width unwind wasi wasip1";

/// Tells which of a module's code came with the compiler: the standard library and its
/// dependencies.
pub(crate) struct Sysroot {
    /// Each file path under which some crate's debug information refers to the `library/` folder of
    /// the Rust sysroot.
    libraries: Vec<String>,
    /// The names of the crates whose sources are in the sysroot's `library/` folder.
    library_crates: BTreeSet<String>,
    /// The names of all the sysroot's crates, including the dependencies of the standard library.
    crates: BTreeSet<String>,
    /// For each compile unit of the module, whether it belongs to the sysroot.
    units: Vec<bool>,
}

impl Sysroot {
    pub fn find(wasm: &[u8], symbols: &Symbols, index: &FunctionIndex) -> Sysroot {
        let of_core = index.definitions.iter().filter(|found| found.scope.starts_with("core::"));
        let files: BTreeSet<_> = of_core.map(|definition| &*definition.file).collect();
        let libraries: BTreeSet<_> = files.into_iter().filter_map(library_of_core).collect();
        let mut sysroot = Sysroot {
            libraries: libraries.into_iter().collect(),
            library_crates: PUBLIC_CRATES.map(str::to_owned).into(),
            crates: PUBLIC_CRATES.map(str::to_owned).into(),
            units: Vec::new(),
        };
        let mut builds = BTreeSet::new();
        for (name, unit) in rust_units(index) {
            let place = sysroot.in_library(&unit.root);
            if place.as_ref().is_some_and(|rest| !rest.starts_with("vendor/")) {
                sysroot.library_crates.insert(name.to_owned());
            }
            if place.is_some() || unit.root.starts_with(DEPENDENCIES) {
                builds.insert(unit.build.as_str());
            }
        }
        add_dependencies(wasm, symbols, index, &mut builds);
        let is_own =
            |unit: &CompileUnit| unit.crate_name.is_some() && builds.contains(&*unit.build);
        sysroot.units = index.units.iter().map(is_own).collect();
        let own = rust_units(index).filter(|(_, unit)| is_own(unit));
        sysroot.crates.extend(own.map(|(name, _)| name.to_owned()));
        sysroot.crates.extend(USUAL_CRATES.split_whitespace().map(str::to_owned));
        // With LTO, the sysroot's code calls the user's, which is then seen to be optimised only if it
        // is described.
        if rust_units(index).any(|(_, unit)| !is_own(unit)) {
            sysroot.add_undescribed(wasm, symbols, index);
        }
        sysroot
    }

    /// Extends the set of the Rust sysroot's crates with those that have no debug information, and
    /// that the sysroot's own code calls.
    fn add_undescribed(&mut self, wasm: &[u8], symbols: &Symbols, index: &FunctionIndex) {
        let described = (index.instances.iter())
            .filter_map(|found| Some((symbols.function_at(found.offset)?, self.units[found.unit])));
        let mut seen: HashMap<_, _> = described.collect();
        let name =
            |id| symbols.symbol(id).filter(|&symbol| is_ordinary(symbol)).map(names::demangle);
        let mut undescribed = symbols.ids().filter(|id| !seen.contains_key(id));
        if undescribed.all(|id| name(id).is_none_or(|name| self.is_all_own(&name))) {
            return;
        }
        let mut pending: Vec<_> = seen.iter().filter_map(|(&id, own)| own.then_some(id)).collect();
        while let Some(caller) = pending.pop() {
            for id in symbols.callees(wasm, caller) {
                if seen.insert(id, true).is_none()
                    && let Some(name) = name(id)
                {
                    self.crates.extend(crates_in(&name).map(str::to_owned));
                    pending.push(id);
                }
            }
        }
    }

    /// Whether the module has debug information for `core`, but no source path from which the
    /// sysroot's folder can be found.
    pub fn is_hidden(&self, index: &FunctionIndex) -> bool {
        self.libraries.is_empty() && rust_units(index).any(|(name, _)| name == "core")
    }

    /// Whether the DWARF compile unit with the index `unit` belongs to the Rust sysroot, and so came
    /// already compiled and may be optimised.
    pub fn has_unit(&self, unit: usize) -> bool {
        self.units[unit]
    }

    /// Whether a function declared in the crate `crate_name` and the source file `file` is the
    /// standard library's. A function that a macro of std writes into the user's crate is not.
    pub fn is_std(&self, crate_name: &str, file: &str) -> bool {
        self.library_crates.contains(crate_name)
            && (file.is_empty() || crate_name == "__rustc" || self.in_library(file).is_some())
    }

    /// Whether a demangled function name mentions only crates of the Rust sysroot.
    pub fn is_all_own(&self, name: &str) -> bool {
        crates_in(name).all(|root| self.crates.contains(root))
    }

    fn in_library(&self, file: &str) -> Option<String> {
        let file = file.replace('\\', "/");
        self.libraries.iter().find_map(|library| file.strip_prefix(library)).map(str::to_owned)
    }
}

fn crates_in(name: &str) -> impl Iterator<Item = &str> {
    let paths = name.split(|c: char| !c.is_alphanumeric() && c != '_' && c != ':');
    paths.filter_map(|path| Some(path.split_once("::")?.0)).filter(|root| !root.is_empty())
}

/// Whether `symbol` is a Rust function that is linked in the ordinary way. An allocator, a panic
/// handler and `main` are not: they are the user's, although the sysroot calls them.
fn is_ordinary(symbol: &str) -> bool {
    names::is_rust(symbol) && !names::demangle(symbol).starts_with("__rustc::")
}

fn rust_units(index: &FunctionIndex) -> impl Iterator<Item = (&str, &CompileUnit)> {
    index.units.iter().filter_map(|unit| Some((unit.crate_name.as_deref()?, unit)))
}

fn library_of_core(file: &str) -> Option<String> {
    let file = file.replace('\\', "/");
    Some(format!("{}library/", &file[..file.rfind("library/core/src/")?]))
}

/// When cargo has built the Rust sysroot, adds that sysroot's dependencies to the set of crate builds
/// known to belong to it. Their sources lie in the registry's folder beside the user's dependencies,
/// so they are found as the crates that the sysroot's code calls: it was compiled before any of the
/// user's.
fn add_dependencies<'i>(
    wasm: &[u8],
    symbols: &Symbols,
    index: &'i FunctionIndex,
    builds: &mut BTreeSet<&'i str>,
) {
    let is_open = |unit: &CompileUnit, builds: &BTreeSet<_>| {
        unit.crate_name.is_some() && is_dependency(&unit.root) && !builds.contains(&*unit.build)
    };
    if builds.is_empty()
        || index.units.iter().any(|unit| unit.root.starts_with(DEPENDENCIES))
        || !index.units.iter().any(|unit| is_open(unit, builds))
    {
        return;
    }
    let unit_of: HashMap<_, _> = (index.instances.iter())
        .filter_map(|found| Some((symbols.function_at(found.offset)?, &index.units[found.unit])))
        .collect();
    let mut pending = builds.clone();
    while !pending.is_empty() {
        let callers = unit_of.iter().filter(|(_, unit)| pending.contains(&*unit.build));
        pending = (callers.flat_map(|(&id, _)| symbols.callees(wasm, id)))
            .filter_map(|id| Some((id, *unit_of.get(&id)?)))
            .filter(|&(id, unit)| {
                is_open(unit, builds) && symbols.symbol(id).is_some_and(is_ordinary)
            })
            .map(|(_, unit)| unit.build.as_str())
            .collect();
        builds.extend(&pending);
    }
    let tables = || rust_units(index).filter(|&(name, _)| name == HASH_TABLES);
    if !tables().any(|(_, unit)| builds.contains(&*unit.build)) {
        builds.extend(tables().map(|(_, unit)| unit.build.as_str()));
    }
}

/// Whether a source file is one that cargo has fetched, or a dependency of the sysroot.
pub fn is_dependency(file: &str) -> bool {
    let file = file.replace('\\', "/");
    let marks = ["/registry/src/", "/git/checkouts/", DEPENDENCIES, "/vendor/rust"];
    marks.iter().any(|mark| file.contains(mark))
}

/// Whether a crate is a dependency whose generic code std uses, so that it gets compiled into the
/// user's crates.
pub(crate) fn is_inside_std(crate_name: &str) -> bool {
    crate_name == HASH_TABLES
}

/// Whether a Rust path starts with a crate of the standard library.
pub(crate) fn is_std_path(path: &str) -> bool {
    path.split_once("::").is_some_and(|(root, _)| root != "test" && PUBLIC_CRATES.contains(&root))
}

/// Whether a Rust path names what users know as `std::{module}::{item}`, which may really be defined
/// in `core` or `alloc`, and in a module further down.
pub(crate) fn is_std_item(path: &str, module: &str, item: &str) -> bool {
    is_std_path(path)
        && path.split("::").nth(1) == Some(module)
        && path.rsplit("::").next() == Some(item)
}

/// For a source file of the standard library, its path from `library/` on, which is the same on
/// every machine. None for any other file.
pub fn in_std(file: &str) -> Option<&str> {
    let roots =
        ["library/core/src/", "library/std/src/", "library/alloc/src/", "library/test/src/"];
    let with_slashes = file.replace('\\', "/");
    roots.iter().find_map(|root| Some(&file[with_slashes.find(root)?..]))
}
