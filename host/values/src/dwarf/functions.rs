//! Lists every function that has code in the module, whether with a body of its own or inlined.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;

use gimli::{AttributeValue, UnitOffset};
use rayon::prelude::*;

use super::debug_info::{
    DebugInfo, Entry, MAX_ORIGIN_CHAIN, MAX_PATH, Unit, is_scope, join, number,
};
use crate::Error;

/// Every function that has code in a module, as its DWARF describes it.
/// [`DebugInfo::function_index`] builds the index.
#[derive(Debug, Default)]
pub struct FunctionIndex {
    /// The module's compile units, in the order of its DWARF.
    pub units: Vec<CompileUnit>,
    /// The source definitions of the Wasm module's functions, both those with a body and those
    /// inlined. One source function may appear several times, since each DWARF compile unit describes
    /// its own copy.
    pub definitions: Vec<Definition>,
    /// The functions that have a body of their own in the module.
    pub instances: Vec<Instance>,
    /// The copies of functions that the compiler has inlined into other functions.
    pub inlined: Vec<InlinedCopy>,
}

/// A DWARF compile unit. For Rust, that is one codegen unit of a crate.
#[derive(Debug, Default)]
pub struct CompileUnit {
    /// The name of the crate that this DWARF compile unit belongs to. `None` if the unit is not Rust.
    pub crate_name: Option<String>,
    /// The path of the root file, such as `src/lib.rs`, of this DWARF compile unit's crate. Empty if
    /// the unit is not Rust.
    pub root: String,
    /// Identifies one build of a crate. The DWARF compile units of that build share this string, and
    /// no other units have it.
    pub build: String,
    /// Whether this DWARF compile unit describes types, which it does with full debug information but
    /// not with line tables alone.
    pub has_types: bool,
}

/// A function as it is defined in the source. Each instantiation of a generic function has its own
/// definition.
#[derive(Clone, Debug, Default)]
pub struct Definition {
    /// The Rust path of the modules and the type that enclose a function, such as `bank::Account`.
    pub scope: Arc<str>,
    /// The function's name without its path, but with type arguments: `read<&str>`.
    pub name: String,
    /// The function's mangled name, if the DWARF gives one.
    pub symbol: Option<String>,
    /// The path of the source file that defines the function. Empty if unknown.
    pub file: Arc<str>,
    /// The line on which the function's definition starts, counted from 1. Zero if unknown.
    pub line: u32,
    /// Whether DWARF marks the function as external, which means that other crates can reach it.
    pub external: bool,
}

/// A function that has a body of its own in the module, as opposed to an inlined copy.
#[derive(Debug)]
pub struct Instance {
    /// The index of the function's source definition in [`FunctionIndex::definitions`].
    pub definition: usize,
    /// The index of the function's compile unit in [`FunctionIndex::units`].
    pub unit: usize,
    /// The file offset of the function's body in the module.
    pub offset: u32,
    /// The `.debug_info` offset of the function's entry, from which [`DebugInfo::function_type`]
    /// reads its signature.
    pub entry: u32,
}

/// A copy of a function that the compiler has inlined into another function.
#[derive(Debug)]
pub struct InlinedCopy {
    /// The index of the inlined function's source definition in [`FunctionIndex::definitions`].
    pub definition: usize,
    /// The ranges of file offsets that hold the inlined code.
    pub code: Vec<Range<u32>>,
}

/// The functions and scopes that one pass over a DWARF compile unit finds, before references between
/// units are followed. Functions are identified by the `.debug_info` offsets of their entries.
#[derive(Default)]
struct Scanned {
    unit: CompileUnit,
    /// The DWARF entry of each namespace or type that has children, with the index in this same list
    /// of the one that encloses it.
    scopes: Vec<(UnitOffset, Option<usize>)>,
    /// The offset of each function's DWARF entry that has a name, with the index of the namespace or
    /// type that encloses it. Most have no code, so their attributes are not kept yet.
    named: Vec<(usize, Option<usize>)>,
    /// The offset of each function's DWARF entry that completes a declaration or an abstract
    /// instance, with the offset of that other entry.
    origins: Vec<(usize, usize)>,
    /// The offset of each function's DWARF entry that has code, with the offset of its body in the
    /// Wasm file.
    bodies: Vec<(usize, u32)>,
    /// For each inlined copy of a function, the offset of that function's DWARF entry, and the ranges
    /// of the Wasm file that hold the copy's code.
    inlined: Vec<(usize, Vec<Range<u32>>)>,
}

impl DebugInfo {
    /// Lists every function that has code in the module, by reading all compile units in parallel.
    ///
    /// # Errors
    /// When a unit is damaged.
    pub fn function_index(&self) -> Result<FunctionIndex, Error> {
        let scan = |lazy| self.scan(self.unit(lazy)?);
        let mut scanned = self.units.par_iter().map(scan).collect::<Result<Vec<_>, _>>()?;

        // All of these lists are in the order of the file.
        let named: Vec<_> = scanned.iter().flat_map(|u| &u.named).map(|&(at, _)| at).collect();
        let origins: Vec<_> = scanned.iter().flat_map(|unit| &unit.origins).collect();
        let origin = |entry: &usize| {
            Some(origins[origins.binary_search_by_key(entry, |(at, _)| *at).ok()?].1)
        };
        let resolve = |entry: &mut usize| {
            let chain = std::iter::successors(Some(*entry), origin).take(MAX_ORIGIN_CHAIN);
            chain.filter(|at| named.binary_search(at).is_ok()).last().map(|at| *entry = at)
        };
        let mut index = FunctionIndex::default();
        for (unit, scanned) in scanned.iter().enumerate() {
            index.instances.extend(scanned.bodies.iter().filter_map(|&(entry, offset)| {
                let mut found = Instance { definition: entry, unit, offset, entry: entry as u32 };
                resolve(&mut found.definition).map(|()| found)
            }));
            index.inlined.extend(scanned.inlined.iter().cloned().filter_map(|(entry, code)| {
                let mut found = InlinedCopy { definition: entry, code };
                resolve(&mut found.definition).map(|()| found)
            }));
        }

        let of_instances = index.instances.iter_mut().map(|found| &mut found.definition);
        let uses: Vec<_> =
            of_instances.chain(index.inlined.iter_mut().map(|it| &mut it.definition)).collect();
        let mut used: Vec<_> = uses.iter().map(|entry| **entry).collect();
        used.sort_unstable();
        used.dedup();
        uses.into_iter().for_each(|entry| *entry = used.partition_point(|at| at < entry));
        let define = |(lazy, scanned)| definitions(self.unit(lazy)?, scanned, &used);
        let defined = self.units.par_iter().zip(&scanned).map(define);
        index.definitions = defined.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();
        index.units = scanned.iter_mut().map(|it| std::mem::take(&mut it.unit)).collect();
        Ok(index)
    }

    /// The root file of each Rust crate that has a compile unit. Damaged units are skipped.
    pub fn crate_roots(&self) -> BTreeSet<String> {
        let root = |lazy| {
            let unit = self.unit(lazy).ok()?;
            let entry = unit.inner.entry(lazy.header.root_offset()).ok()?;
            Some(rust_unit(unit, &entry)?.root)
        };
        self.units.iter().filter_map(root).collect()
    }

    /// Collects the functions, namespaces and enclosing types of one DWARF compile unit. Most entries
    /// describe types and variables, and their attributes are skipped for speed.
    fn scan(&self, unit: Unit<'_>) -> Result<Scanned, Error> {
        let (mut scanned, mut entry) = (Scanned::default(), Entry::default());
        let mut open: Vec<(isize, usize)> = Vec::new();
        // The linker leaves the entries of the functions that it drops, with unusable addresses.
        let mut in_live_function = false;
        let mut entries = unit.inner.entries_raw(None)?;
        while !entries.is_empty() {
            let (depth, offset) = (entries.next_depth(), entries.next_offset());
            let Some(form) = entries.read_abbreviation()? else { continue };
            while open.pop_if(|(opened, _)| *opened >= depth).is_some() {}
            let scope = open.last().map(|&(_, scope)| scope);
            let has = |name| form.attributes().iter().any(|attribute| attribute.name() == name);
            let is_wanted = match form.tag() {
                gimli::DW_TAG_compile_unit | gimli::DW_TAG_subprogram => true,
                gimli::DW_TAG_inlined_subroutine => in_live_function,
                _ => false,
            };
            match is_wanted {
                true => entries.read_attributes(form.attributes(), &mut entry.attrs)?,
                false => entries.skip_attributes(form.attributes())?,
            }
            if is_scope(form.tag()) && form.has_children() && has(gimli::DW_AT_name) {
                open.push((depth, scanned.scopes.len()));
                scanned.scopes.push((offset, scope));
            }
            match form.tag() {
                gimli::DW_TAG_compile_unit => {
                    scanned.unit = rust_unit(unit, &entry).unwrap_or_default();
                }
                gimli::DW_TAG_base_type
                | gimli::DW_TAG_structure_type
                | gimli::DW_TAG_pointer_type => scanned.unit.has_types = true,
                gimli::DW_TAG_subprogram => {
                    let offset = unit.start() + offset.0;
                    scanned.named.extend(has(gimli::DW_AT_name).then_some((offset, scope)));
                    scanned.origins.extend(unit.origin(&entry).map(|origin| (offset, origin)));
                    let body = self.code_of(unit, &entry).first().map(|code| (offset, code.start));
                    in_live_function = body.is_some();
                    scanned.bodies.extend(body);
                }
                gimli::DW_TAG_inlined_subroutine if in_live_function => {
                    let code = self.code_of(unit, &entry);
                    scanned.inlined.extend(unit.origin(&entry).map(|origin| (origin, code)));
                }
                _ => {}
            }
        }
        Ok(scanned)
    }

    fn code_of(&self, unit: Unit<'_>, entry: &Entry) -> Vec<Range<u32>> {
        let Ok(mut ranges) = unit.inner.die_ranges(entry) else { return Vec::new() };
        let offset = |address: u64| u32::try_from(address).ok()?.checked_add(self.code_start);
        std::iter::from_fn(|| ranges.next().ok().flatten())
            .filter(|range| range.begin != 0)
            .filter_map(|range| Some(offset(range.begin)?..offset(range.end)?))
            .collect()
    }
}

/// Reads the name, file and line of those functions of a DWARF compile unit whose entry offsets are
/// in a given sorted list.
fn definitions(
    unit: Unit<'_>,
    scanned: &Scanned,
    used: &[usize],
) -> Result<Vec<Definition>, Error> {
    let (mut files, mut paths) = (HashMap::new(), HashMap::new());
    let wanted = scanned.named.iter().filter(|(offset, _)| used.binary_search(offset).is_ok());
    let define = |&(offset, scope): &(usize, Option<usize>)| {
        let entry = unit.inner.entry(UnitOffset(offset - unit.start()))?;
        let file = match entry.attr_value(gimli::DW_AT_decl_file) {
            Some(AttributeValue::FileIndex(file)) => file,
            _ => 0,
        };
        let file = files.entry(file).or_insert_with(|| file_name(unit, file));
        Ok(Definition {
            scope: path_of(unit, scanned, scope, &mut paths)?,
            name: unit.text(&entry, gimli::DW_AT_name).unwrap_or_default(),
            symbol: unit.text(&entry, gimli::DW_AT_linkage_name),
            file: file.clone().unwrap_or_default(),
            line: number(&entry, gimli::DW_AT_decl_line).unwrap_or(0),
            external: entry.has_attr(gimli::DW_AT_external),
        })
    };
    wanted.map(define).collect()
}

/// The full Rust path of a namespace or a type in a DWARF compile unit, such as `bank::Account`. It
/// fills a cache with that path and with those of the enclosing scopes.
fn path_of(
    unit: Unit<'_>,
    scanned: &Scanned,
    scope: Option<usize>,
    known: &mut HashMap<usize, Arc<str>>,
) -> Result<Arc<str>, Error> {
    let outwards = std::iter::successors(scope, |&scope| scanned.scopes[scope].1);
    let unknown: Vec<_> = outwards.take_while(|scope| !known.contains_key(scope)).collect();
    let start = unknown.last().map_or(scope, |&outermost| scanned.scopes[outermost].1);
    let mut path = start.map_or_else(Arc::default, |scope| Arc::clone(&known[&scope]));
    for scope in unknown.into_iter().rev() {
        let name = unit.text(&unit.inner.entry(scanned.scopes[scope].0)?, gimli::DW_AT_name);
        if let Some(name) = name.filter(|_| path.len() < MAX_PATH) {
            path = join(&path, &name).into();
        }
        known.insert(scope, Arc::clone(&path));
    }
    Ok(path)
}

/// Describes a Rust compile unit from its root entry. `None` if the unit is in another language.
///
/// rustc names a unit `path/to/lib.rs/@/crate.hash-cgu.N`, or with a bare hash after the `@` when
/// it builds incrementally. In that case the crate's name is missing, and the path is used in its
/// place.
pub(super) fn rust_unit(unit: Unit<'_>, root: &Entry) -> Option<CompileUnit> {
    let language = root.attr_value(gimli::DW_AT_language)?;
    if !matches!(language, AttributeValue::Language(gimli::DW_LANG_Rust)) {
        return None;
    }
    let name = unit.text(root, gimli::DW_AT_name)?;
    let (path, codegen_unit) = name.rsplit_once('@').unwrap_or((&name, ""));
    let path = path.trim_end_matches(['/', '\\']);
    let named = codegen_unit.split_once('.').map_or(path, |(crate_name, _)| crate_name);
    let folder = unit.text(root, gimli::DW_AT_comp_dir).unwrap_or_default();
    let root = join_path(folder, path.to_owned());
    let build = codegen_unit.split_once('-').map_or(&*root, |(build, _)| build).to_owned();
    let crate_name = Some(named.trim_matches(['/', '\\']).to_owned());
    Some(CompileUnit { crate_name, root, build, has_types: false })
}

fn join_path(folder: String, path: String) -> String {
    let is_absolute = path.starts_with(['/', '\\']) || path.get(1..2) == Some(":");
    if is_absolute || folder.is_empty() { path } else { format!("{folder}/{path}") }
}

fn file_name(unit: Unit<'_>, index: u64) -> Option<Arc<str>> {
    let header = unit.inner.line_program.as_ref()?.header();
    let file = header.file(index)?;
    let parts = [header.directory(0), file.directory(header), Some(file.path_name())];
    let parts = parts.into_iter().flatten().filter_map(|part| unit.string(part));
    Some(parts.fold(String::new(), join_path).into())
}
