//! Finds which of DWARF's definitions are copies of one source function.

use std::collections::HashMap;

use molerun_rewriter::names;
use molerun_values::Definition;
use rayon::prelude::*;

use super::SourceFunction;
use super::sysroot::Sysroot;
use crate::ids::SourceId;

const IO_TRAITS: [&str; 4] = ["Read", "BufRead", "Write", "Seek"];

type Map<K, V> = HashMap<K, V, foldhash::fast::RandomState>;

/// The names by which one of DWARF's function definitions is matched with other copies of the same
/// source function.
pub(crate) struct DefinitionNames<'a> {
    definition: &'a Definition,
    pub is_shim: bool,
    exact: Option<String>,
    path: String,
    is_std: bool,
}

/// Works out, for each function definition in DWARF, the names by which copies of one source function
/// are matched. Demangling is most of the cost, so the definitions are done in parallel.
pub(crate) fn identities<'a>(all: &'a [Definition], sysroot: &Sysroot) -> Vec<DefinitionNames<'a>> {
    let identify = |definition: &'a Definition| {
        let is_shim = definition.symbol.as_deref().is_some_and(is_shim);
        let exact = definition.symbol.as_deref().filter(|_| !is_shim).and_then(names::exact);
        let path = match names::without_generics(&definition.scope) {
            scope if scope.is_empty() => definition.name.clone(),
            scope => format!("{scope}::{}", definition.name),
        };
        let is_std = sysroot.is_std(path.split("::").next().unwrap_or_default(), &definition.file);
        DefinitionNames { definition, is_shim, exact, path, is_std }
    };
    all.par_iter().map(identify).collect()
}

/// Groups DWARF's function definitions into source functions.
#[derive(Default)]
pub(crate) struct Grouper<'a> {
    /// The source functions found so far while grouping DWARF's function definitions. Their `name`
    /// stays empty until [`Grouper::finish`].
    pub source_fns: Vec<SourceFunction>,
    /// The first definition in DWARF of each source function, from which that function's name is
    /// made.
    firsts: Vec<&'a Definition>,
    files: Vec<String>,
    by_file: Map<&'a str, u32>,
    by_definition: Map<usize, SourceId>,
    /// Each source function by its exact symbol name and its line. The line is needed because
    /// functions in two blocks of one function have the same name.
    by_exact_name: Map<(&'a str, u32), SourceId>,
    /// The first source function found with each Rust path, file and line, and whether an exact
    /// symbol name has been tied to that function yet.
    by_place: Map<(&'a str, &'a str, u32), (SourceId, bool)>,
}

impl<'a> Grouper<'a> {
    /// The source function that DWARF's function definition number `index` is a copy of. Definitions
    /// are copies if their v0 symbols say so, or else if they have the same Rust path, type arguments
    /// and place in the source. Only the symbols tell two versions of a type apart.
    pub fn source_fn_of(&mut self, index: usize, identity: &'a DefinitionNames<'_>) -> SourceId {
        if let Some(&known) = self.by_definition.get(&index) {
            return known;
        }
        let &DefinitionNames { definition, ref exact, ref path, is_std, .. } = identity;
        // Crates see the standard library's files under different paths.
        let file = if is_std { "" } else { &*definition.file };
        let fresh = SourceId(self.source_fns.len() as u32);
        let (first_here, is_claimed) =
            self.by_place.entry((path, file, definition.line)).or_insert((fresh, false));
        let mut source_fn = *first_here;
        if let Some(exact) = exact {
            // One that only legacy symbols have led to is taken to be that of the first exact name.
            let if_new = if std::mem::replace(is_claimed, true) { fresh } else { *first_here };
            source_fn = *self.by_exact_name.entry((exact, definition.line)).or_insert(if_new);
            if *first_here == fresh {
                *first_here = source_fn;
            }
        }
        if source_fn == fresh {
            let file = *self.by_file.entry(&definition.file).or_insert_with(|| {
                self.files.push(definition.file.to_string());
                self.files.len() as u32 - 1
            });
            self.firsts.push(definition);
            self.source_fns.push(SourceFunction {
                name: Default::default(),
                path: path.clone().into(),
                file,
                line: definition.line,
                external: definition.external,
                members: Vec::new(),
                async_body: None,
                is_inlined: false,
                is_probed: false,
                is_std,
            });
        }
        self.by_definition.insert(index, source_fn);
        source_fn
    }

    /// Ends the grouping of DWARF's function definitions, and returns the source functions found and
    /// the files that they are declared in.
    pub fn finish(mut self) -> (Vec<SourceFunction>, Vec<String>) {
        let all = self.source_fns.par_iter_mut().zip(self.firsts);
        all.for_each(|(source_fn, first)| source_fn.name = readable_name(first).into());
        (self.source_fns, self.files)
    }
}

fn readable_name(definition: &Definition) -> String {
    let Some(symbol) = definition.symbol.as_deref().filter(|symbol| names::is_rust(symbol)) else {
        return definition.name.clone();
    };
    let name = with_usual_paths(names::demangle(symbol));
    let name = name
        .split("{{reify")
        .next()
        .and_then(|name| name.split("{{vtable").next())
        .unwrap_or(&name);
    let name = name.split("::{shim:").next().unwrap_or(name);
    // A legacy symbol has no type arguments, but for those of drop glue.
    match definition.name.find('<').filter(|_| !symbol.starts_with("_R") && !name.ends_with('>')) {
        Some(start) => format!("{name}::{}", &definition.name[start..]),
        None => name.to_owned(),
    }
}

/// Respells the traits of `std::io` in a name as `std::io::Read` and so on, although later
/// compilers define them in other crates. Function names are stored in mole files, traces and saved
/// cases, so they must not change.
fn with_usual_paths(name: String) -> String {
    if !name.contains("::io::") {
        return name;
    }
    let is_in_path = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
    let usual = |piece: &str| match piece.splitn(4, "::").collect::<Vec<_>>()[..] {
        ["std" | "core" | "alloc", "io", _, rest]
            if rest
                .split(|c: char| !c.is_alphanumeric())
                .next()
                .is_some_and(|item| IO_TRAITS.contains(&item)) =>
        {
            format!("std::io::{rest}")
        }
        _ => piece.to_owned(),
    };
    name.split_inclusive(|c| !is_in_path(c)).map(usual).collect()
}

fn is_shim(symbol: &str) -> bool {
    symbol.contains(".shim$") || symbol.starts_with("_RNS")
}
