//! Ties the module's functions to the source functions that they are copies of.
//!
//! One source function may have a copy in each crate that uses it, and more copies inlined into
//! other functions. A mole must take on all of the first kind and notice all of the second.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use molerun_rewriter::{Symbols, names};
use molerun_values::{CompileUnit, DebugInfo, Definition};
use serde::{Deserialize, Serialize};

use super::Group;
use crate::{Error, ErrorKind};

/// What DWARF says of a module's functions.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Sources {
    functions: Vec<Option<Source>>,
    /// Each source function.
    pub groups: Vec<Group>,
    /// The files that they are declared in.
    pub files: Vec<String>,
    /// Why a mole on a Rust function of this module could be missed unnoticed.
    pub obstacle: Option<Obstacle>,
}

/// What DWARF says of one function.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Source {
    /// Index into [`Sources::groups`].
    pub group: u32,
    /// Its entry in the debug information.
    pub entry: u32,
    /// Whether the entry has parameter types. The standard library's own have none.
    pub has_types: bool,
    /// Whether rustc compiled it.
    pub is_rust: bool,
    /// Whether it only adapts calls to the group's members, as `#[track_caller]` pointers do.
    pub is_shim: bool,
}

/// A reason not to trust moles in a build, with a function that shows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Obstacle {
    /// The optimiser inlines, merges and drops calls, often without a trace.
    Optimised(String),
    /// Copies of a function cannot be found.
    NoDebugInfo(String),
}

/// The code of each group's inlined copies.
pub(super) type InlinedCode = Vec<Vec<Range<u32>>>;

impl Sources {
    pub(super) fn read(
        wasm: &[u8],
        symbols: &Symbols,
        debug: &DebugInfo,
    ) -> (Sources, InlinedCode) {
        // Damaged debug information is as good as none, and is refused as such.
        let index = debug.function_index().unwrap_or_default();
        let mut grouper = Grouper::default();
        let mut functions = vec![None; symbols.functions.len()];
        let mut optimised = None;
        for instance in &index.instances {
            let Some(id) = symbols.function_at(instance.offset) else { continue };
            let (definition, unit) =
                (&index.definitions[instance.definition], &index.units[instance.unit]);
            let is_shim = definition.symbol.as_deref().is_some_and(is_shim);
            let group = grouper.group_of(instance.definition, definition, is_shim);
            let (has_types, is_rust) = (unit.has_types, unit.crate_name.is_some());
            let source = Source { group, entry: instance.entry, has_types, is_rust, is_shim };
            if functions[id as usize].replace(source).is_none() && !is_shim {
                grouper.groups[group as usize].members.push(id);
            }
            // The best example is a function that the user recognises.
            let is_better = optimised.is_none_or(|known: u32| {
                grouper.groups[known as usize].is_std() && !grouper.groups[group as usize].is_std()
            });
            if is_better && is_rust && !is_prebuilt(unit) && symbols.looks_optimised(wasm, id) {
                optimised = Some(group);
            }
        }
        let mut inlined = InlinedCode::new();
        for copy in index.inlined {
            let definition = &index.definitions[copy.definition];
            if !definition.symbol.as_deref().is_some_and(is_shim) {
                let group = grouper.group_of(copy.definition, definition, false) as usize;
                inlined.resize(grouper.groups.len(), Vec::new());
                grouper.groups[group].is_inlined |= !copy.code.is_empty();
                inlined[group].extend(copy.code);
            }
        }
        inlined.resize(grouper.groups.len(), Vec::new());
        let mut sources =
            Sources { functions, groups: grouper.groups, files: grouper.files, obstacle: None };
        sources.link_async_bodies(debug);
        let optimised = optimised.map(|group| sources.groups[group as usize].name.clone());
        sources.obstacle =
            optimised.map(Obstacle::Optimised).or_else(|| undescribed(wasm, symbols, &sources));
        (sources, inlined)
    }

    /// A body's path follows from the name of the future that its function returns.
    fn link_async_bodies(&mut self, debug: &DebugInfo) {
        let bodies = self.groups.iter().zip(0..).filter(|(group, _)| group.is_async_body());
        let bodies: HashMap<_, _> =
            bodies.map(|(body, index)| (body.future_name(), index)).collect();
        let parents: BTreeSet<_> = bodies
            .keys()
            .filter_map(|future| future.split("::{async_fn_env").next()?.rsplit("::").next())
            .collect();
        for group in self.groups.iter_mut().filter(|group| parents.contains(group.own_name())) {
            let source = group.members.first().and_then(|&id| self.functions[id as usize]);
            let ty = source.and_then(|source| debug.function_type(source.entry).ok());
            group.async_body = ty.and_then(|ty| bodies.get(&ty.result.name).copied());
        }
    }

    /// Nothing if DWARF does not describe the function.
    pub fn function(&self, id: u32) -> Option<Source> {
        *self.functions.get(id as usize)?
    }

    /// The source function that `id` is a copy or a shim of.
    pub fn group(&self, id: u32) -> Option<&Group> {
        Some(&self.groups[self.function(id)?.group as usize])
    }

    /// The switch of a group's probes.
    pub fn probe_switch(&self, group: u32) -> u32 {
        self.functions.len() as u32 + group
    }

    /// The group whose probes have this switch.
    pub fn probed_by(&self, switch: u32) -> Option<&Group> {
        self.groups.get((switch as usize).checked_sub(self.functions.len())?)
    }

    /// The error for a path that no function is within.
    pub fn unknown_path(&self, path: &str) -> Error {
        let paths: Vec<_> = self
            .groups
            .iter()
            .filter(|group| !group.is_pure_std())
            .map(|group| names::without_generics(&group.path))
            .collect();
        let prefixes =
            paths.iter().flat_map(|path| path.match_indices("::").map(|(end, _)| &path[..end]));
        let prefixes: BTreeSet<_> = prefixes.filter(|prefix| !prefix.contains('{')).collect();
        let suffix = format!("::{}", path.rsplit("::").next().unwrap_or_default());
        let same_end = prefixes.iter().copied().find(|prefix| prefix.ends_with(&suffix));
        let near = same_end.or_else(|| molerun_values::nearest(path, prefixes)).unwrap_or_default();
        let message = format!(
            "the module has no function in `{path}`; did you mean `{near}`? A path starts with its crate, and leads to where an item is defined, not re-exported"
        );
        Error::new(ErrorKind::UnknownName, message)
    }

    pub(super) fn name(&self, id: u32) -> Option<&str> {
        self.function(id).filter(|source| !source.is_shim).and(self.group(id)).map(|g| &*g.name)
    }

    pub(super) fn has_only_inlined(&self, name: &str) -> bool {
        let is_named =
            |group: &Group| super::catalog::spellings(group.name.clone()).any(|s| s == name);
        self.groups
            .iter()
            .any(|group| group.members.is_empty() && group.is_inlined && is_named(group))
    }
}

impl std::fmt::Display for Obstacle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Obstacle::Optimised(example) => write!(
                f,
                "the module is optimised (see `{example}`), so calls may have been inlined, merged or dropped. Run `molerun test` without --release, or build every crate with opt-level = 0"
            ),
            Obstacle::NoDebugInfo(example) => write!(
                f,
                "the module is stripped or lacks debug information (see `{example}`), so a function's copies cannot be found. Run `molerun test` without --release, or build every crate with debug = true and strip = false"
            ),
        }
    }
}

#[derive(Default)]
struct Grouper {
    groups: Vec<Group>,
    files: Vec<String>,
    by_file: HashMap<std::sync::Arc<str>, u32>,
    by_definition: HashMap<usize, u32>,
    by_exact_name: HashMap<String, u32>,
    /// The first group at each place in the source, and whether it has an exact name.
    by_place: HashMap<(String, String, u32), (u32, bool)>,
}

impl Grouper {
    /// Copies are the same function if v0 symbols say so, or else if they have the same path, type
    /// arguments and place in the source. Only the first tells two versions of a type apart.
    fn group_of(&mut self, index: usize, definition: &Definition, is_shim: bool) -> u32 {
        if let Some(&known) = self.by_definition.get(&index) {
            return known;
        }
        let exact = definition.symbol.as_deref().filter(|_| !is_shim).and_then(names::exact);
        let path = match names::without_generics(&definition.scope) {
            scope if scope.is_empty() => definition.name.clone(),
            scope => format!("{scope}::{}", definition.name),
        };
        // Crates see the standard library's files under different paths.
        let in_std = is_sysroot_crate(path.split("::").next().unwrap_or_default());
        let file = if in_std { String::new() } else { definition.file.to_string() };
        let fresh = self.groups.len() as u32;
        let (placed, is_exact) =
            self.by_place.entry((path.clone(), file, definition.line)).or_insert((fresh, false));
        let group = match exact {
            Some(exact) => {
                let group = if std::mem::replace(is_exact, true) { fresh } else { *placed };
                let group = *self.by_exact_name.entry(exact).or_insert(group);
                *placed = if *placed == fresh { group } else { *placed };
                group
            }
            None => *placed,
        };
        if group == fresh {
            let (members, external) = (Vec::new(), definition.external);
            let name = readable_name(definition);
            let file = *self.by_file.entry(definition.file.clone()).or_insert_with(|| {
                self.files.push(definition.file.to_string());
                self.files.len() as u32 - 1
            });
            self.groups.push(Group {
                name,
                path,
                file,
                line: definition.line,
                external,
                members,
                async_body: None,
                is_inlined: false,
                is_probed: false,
            });
        }
        self.by_definition.insert(index, group);
        group
    }
}

fn readable_name(definition: &Definition) -> String {
    let Some(symbol) = definition.symbol.as_deref().filter(|symbol| names::is_rust(symbol)) else {
        return definition.name.clone();
    };
    let name = names::demangle(symbol);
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

fn is_shim(symbol: &str) -> bool {
    symbol.contains(".shim$") || symbol.starts_with("_RNS")
}

pub(super) fn is_sysroot_crate(name: &str) -> bool {
    matches!(
        name,
        "std" | "core" | "alloc" | "test" | "panic_abort" | "compiler_builtins" | "__rustc"
    )
}

/// The crates inside the standard library that a user may also depend on.
fn is_shared_with_sysroot(name: &str) -> bool {
    const CRATES: &str = "addr2line adler2 cfg_if getopts gimli hashbrown libc memchr miniz_oxide object \
        proc_macro rustc_demangle rustc_literal_escaper std_detect unicode_width unwind wasi wasip1";
    CRATES.split(' ').any(|known| known == name)
}

/// The standard library comes optimised, and without types.
fn is_prebuilt(unit: &CompileUnit) -> bool {
    let name = unit.crate_name.as_deref().unwrap_or_default();
    is_sysroot_crate(name) || is_shared_with_sysroot(name) && !unit.has_types
}

/// Whether a name mentions no crate but the standard library's.
fn is_all_sysroot(name: &str) -> bool {
    let paths = name.split(|c: char| !c.is_alphanumeric() && c != '_' && c != ':');
    let mut roots = paths.filter_map(|path| Some(path.split_once("::")?.0));
    roots.all(|root| root.is_empty() || is_sysroot_crate(root) || is_shared_with_sysroot(root))
}

/// A Rust function that DWARF does not describe. A few of the standard library's never are.
fn undescribed(wasm: &[u8], symbols: &Symbols, sources: &Sources) -> Option<Obstacle> {
    let describes_std =
        sources.groups.iter().any(|group| group.is_std() && !group.members.is_empty());
    let bare = (symbols.functions.iter().zip(0..))
        .filter(|&(function, id)| sources.function(id).is_none() && !function.body.is_empty());
    let mut of_std = None;
    for (_, id) in bare {
        let name = match symbols.symbol(id) {
            Some(symbol) if names::is_rust(symbol) => names::demangle(symbol),
            None if sources.groups.is_empty() => {
                return Some(Obstacle::NoDebugInfo(format!("func[{id}]")));
            }
            _ => continue,
        };
        match is_all_sysroot(&name) {
            true => of_std = of_std.or(Some(name)),
            false if symbols.looks_optimised(wasm, id) => return Some(Obstacle::Optimised(name)),
            false => return Some(Obstacle::NoDebugInfo(name)),
        }
    }
    of_std.filter(|_| !describes_std).map(Obstacle::NoDebugInfo)
}
