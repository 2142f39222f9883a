//! Finds a module's DWARF sections, and reads their units and entries on demand.

use std::collections::HashMap;
use std::ops::Deref;
use std::sync::{Arc, Mutex, OnceLock};

use gimli::{AttributeValue, DwAt, LittleEndian, Reader as _, UnitOffset};

use crate::{Error, Type, TypeId};

pub(super) type Section = gimli::EndianReader<LittleEndian, SharedBytes>;
pub(super) type Entry = gimli::DebuggingInformationEntry<Section>;

/// The length in bytes beyond which the Rust path of a module or type read from DWARF stops growing,
/// so that deeply nested DWARF cannot take quadratic memory.
pub(super) const MAX_PATH: usize = 1 << 16;
/// How many DWARF entries may describe one function, as a concrete instance leads to an abstract one
/// and that to a declaration. The limit ends a cycle in damaged DWARF.
pub(super) const MAX_ORIGIN_CHAIN: usize = 4;

/// The module's bytes, in the shared form that gimli's `EndianReader` needs.
#[derive(Clone, Debug)]
pub(super) struct SharedBytes(Arc<Vec<u8>>);

impl Deref for SharedBytes {
    type Target = [u8];
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

// SAFETY: the vector is never changed while shared, so its buffer stays where it is.
unsafe impl gimli::StableDeref for SharedBytes {}
// SAFETY: a clone shares that same buffer.
unsafe impl gimli::CloneStableDeref for SharedBytes {}

/// A module's DWARF debug information. Code addresses in its API are file offsets in the original
/// module.
pub struct DebugInfo {
    pub(super) dwarf: Arc<gimli::Dwarf<Section>>,
    /// The file offset of the code section's contents, from which DWARF counts code addresses.
    pub(super) code_start: u32,
    pub(super) units: Vec<LazyUnit>,
    pub(super) types: Mutex<HashMap<TypeId, Arc<Type>>>,
    pub(super) lines: Mutex<Option<addr2line::Context<Section>>>,
    pub(super) vtables: OnceLock<Vec<Vtable>>,
}

/// A DWARF compile unit, which is parsed when it is first needed.
pub(super) struct LazyUnit {
    pub header: gimli::UnitHeader<Section>,
    unit: OnceLock<Result<gimli::Unit<Section>, Error>>,
    /// Maps the DWARF entry of each named type in a compile unit to the Rust path of the modules and
    /// types that enclose it.
    pub scopes: OnceLock<HashMap<UnitOffset, Arc<str>>>,
}

/// A static variable in the DWARF that may be the vtable of one implementation of a trait, as its
/// name tells.
pub(super) struct Vtable {
    pub name: String,
    pub address: u32,
    pub ty: usize,
}

/// A DWARF compile unit that has been parsed, so that its entries can be read.
#[derive(Clone, Copy)]
pub(super) struct Unit<'a> {
    pub lazy: &'a LazyUnit,
    pub inner: gimli::UnitRef<'a, Section>,
}

impl DebugInfo {
    /// Finds the DWARF sections of a module. If the module has none, every query gives an empty
    /// answer.
    pub fn new(wasm: &Arc<Vec<u8>>) -> Self {
        let (mut sections, mut code_start) = (HashMap::new(), 0);
        for payload in wasmparser::Parser::new(0).parse_all(wasm).map_while(Result::ok) {
            match payload {
                wasmparser::Payload::CodeSectionStart { range, .. } => code_start = range.start,
                wasmparser::Payload::CustomSection(section) => {
                    let start = section.data_offset();
                    sections.insert(section.name(), start..start + section.data().len());
                }
                _ => {}
            }
        }
        let file = Section::new(SharedBytes(Arc::clone(wasm)), LittleEndian);
        let Ok(dwarf) = gimli::Dwarf::load(|id| {
            let range = sections.get(id.name()).cloned().unwrap_or_default();
            Ok::<_, std::convert::Infallible>(file.range(range))
        });
        let mut headers = dwarf.units();
        let units = std::iter::from_fn(|| headers.next().ok().flatten())
            .map(|header| LazyUnit { header, unit: OnceLock::new(), scopes: OnceLock::new() })
            .collect();
        DebugInfo {
            dwarf: Arc::new(dwarf),
            code_start: code_start as u32,
            units,
            types: Mutex::default(),
            lines: Mutex::default(),
            vtables: OnceLock::new(),
        }
    }

    pub(super) fn unit<'a>(&'a self, lazy: &'a LazyUnit) -> Result<Unit<'a>, Error> {
        let unit = lazy.unit.get_or_init(|| Ok(self.dwarf.unit(lazy.header.clone())?));
        Ok(Unit { lazy, inner: unit.as_ref().map_err(Error::clone)?.unit_ref(&self.dwarf) })
    }

    /// Reads the entry at an offset of `.debug_info`, and returns it with its compile unit.
    pub(super) fn entry(&self, offset: usize) -> Result<(Unit<'_>, Entry), Error> {
        let after = self.units.partition_point(|lazy| lazy.header.offset().0 <= offset);
        let index = after.checked_sub(1).ok_or(gimli::Error::OffsetOutOfBounds(offset as u64))?;
        let unit = self.unit(&self.units[index])?;
        Ok((unit, unit.inner.entry(UnitOffset(offset - unit.start()))?))
    }
}

impl Unit<'_> {
    pub fn start(self) -> usize {
        self.lazy.header.offset().0
    }

    pub fn text(self, entry: &Entry, attribute: DwAt) -> Option<String> {
        self.string(entry.attr_value(attribute)?)
    }

    pub fn string(self, value: AttributeValue<Section>) -> Option<String> {
        Some(self.inner.attr_string(value).ok()?.to_string_lossy().ok()?.into_owned())
    }

    /// The `.debug_info` offset of the DWARF entry that `attribute` of `entry` refers to.
    pub fn reference(self, entry: &Entry, attribute: DwAt) -> Option<usize> {
        match entry.attr_value(attribute)? {
            AttributeValue::UnitRef(offset) => self.start().checked_add(offset.0),
            AttributeValue::DebugInfoRef(offset) => Some(offset.0),
            _ => None,
        }
    }

    /// The `.debug_info` offset of the declaration or abstract instance that `entry` completes.
    pub fn origin(self, entry: &Entry) -> Option<usize> {
        self.reference(entry, gimli::DW_AT_abstract_origin)
            .or_else(|| self.reference(entry, gimli::DW_AT_specification))
    }

    pub fn children(self, parent: &Entry) -> Result<Vec<Entry>, Error> {
        let mut tree = self.inner.entries_tree(Some(parent.offset()))?;
        let mut nodes = tree.root()?.children();
        let mut children = Vec::new();
        while let Some(node) = nodes.next()? {
            children.push(node.entry().clone());
        }
        Ok(children)
    }

    /// Calls a visitor for each entry of this DWARF compile unit whose tag a predicate accepts. The
    /// visitor also gets the Rust path of the namespaces and types that enclose the entry.
    pub fn walk(
        self,
        is_wanted: impl Fn(gimli::DwTag) -> bool,
        mut visit: impl FnMut(&Entry, &Arc<str>),
    ) -> Result<(), Error> {
        let root = Arc::from("");
        let mut scopes: Vec<(isize, Arc<str>)> = Vec::new();
        let (mut entries, mut entry) = (self.inner.entries_raw(None)?, Entry::default());
        while !entries.is_empty() {
            (entry.depth, entry.offset) = (entries.next_depth(), entries.next_offset());
            let Some(form) = entries.read_abbreviation()? else { continue };
            while scopes.pop_if(|(depth, _)| *depth >= entry.depth()).is_some() {}
            if !is_wanted(form.tag()) && !is_scope(form.tag()) {
                entries.skip_attributes(form.attributes())?;
                continue;
            }
            (entry.tag, entry.has_children) = (form.tag(), form.has_children());
            entries.read_attributes(form.attributes(), &mut entry.attrs)?;
            let (entry, scope) = (&entry, scopes.last().map_or(&root, |(_, scope)| scope));
            if is_wanted(form.tag()) {
                visit(entry, scope);
            }
            if is_scope(entry.tag())
                && entry.has_children()
                && scope.len() < MAX_PATH
                && let Some(name) = self.text(entry, gimli::DW_AT_name)
            {
                scopes.push((entry.depth(), join(scope, &name).into()));
            }
        }
        Ok(())
    }
}

pub(super) fn is_scope(tag: gimli::DwTag) -> bool {
    tag == gimli::DW_TAG_namespace || is_named_type(tag)
}

pub(super) fn is_named_type(tag: gimli::DwTag) -> bool {
    matches!(
        tag,
        gimli::DW_TAG_structure_type
            | gimli::DW_TAG_class_type
            | gimli::DW_TAG_union_type
            | gimli::DW_TAG_enumeration_type
    )
}

pub(super) fn number(entry: &Entry, attribute: DwAt) -> Option<u32> {
    entry.attr(attribute)?.udata_value()?.try_into().ok()
}

pub(super) fn join(scope: &str, name: &str) -> String {
    if scope.is_empty() { name.to_owned() } else { format!("{scope}::{name}") }
}
