//! Reads a module's functions, imports, exports and names, before any rewriting.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use wasmparser::{
    CompositeInnerType, ConstExpr, Element, ElementItems, ElementKind, ExternalKind, KnownCustom,
    Name, NameSectionReader, Operator, Parser, Payload, RefType, TypeRef, ValType,
};

use crate::ids::FunctionId;
use crate::{Error, NameTable, Platform, Proposals, ThreadLocals, features};

/// A WebAssembly value type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names are WebAssembly's")]
pub enum ValKind {
    I32,
    I64,
    F32,
    F64,
    V128,
    FuncRef,
    ExternRef,
    OtherRef,
}

/// A function's WebAssembly type.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Signature {
    /// The types of a Wasm function's parameters, in order.
    pub params: Vec<ValKind>,
    /// The types of a Wasm function's results, in order.
    pub results: Vec<ValKind>,
}

/// The kind of item that a module imports or exports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names are WebAssembly's")]
pub enum ItemKind {
    Function(FunctionId),
    Table,
    Memory,
    Global,
    Tag,
}

/// An entry of a module's import section.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Import {
    /// The name of the module that the item is imported from, such as `env`.
    pub module: String,
    /// The item's name within the module that it is imported from.
    pub name: String,
    /// The kind of item that is imported.
    pub kind: ItemKind,
}

/// An entry of a module's export section.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Export {
    /// The name under which the item is exported.
    pub name: String,
    /// The kind of item that is exported.
    pub kind: ItemKind,
}

/// A function that a module imports or defines.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Function {
    /// The index of the function's type in [`Symbols::types`].
    pub type_index: u32,
    /// The file offsets of the function's body. The range is empty for an import.
    pub body: Range<u32>,
}

/// A valid module's functions, imports and exports. Function ids are the original indices.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Symbols {
    /// The signature of each type in the type section. A struct or array type has an empty
    /// signature.
    pub types: Vec<Signature>,
    /// Every function, indexed by [`FunctionId`]. Imported functions come first.
    pub functions: Vec<Function>,
    /// The functions' mangled names. They are cached apart from the other fields, since they are
    /// large and seldom read.
    #[serde(skip)]
    pub names: NameTable,
    /// The module's imports, in the order of its import section.
    pub imports: Vec<Import>,
    /// The module's exports in the order of its export section, without any that the rewriter has
    /// added.
    pub exports: Vec<Export>,
    /// Maps each function pointer, which is an index into the first table, to its function.
    pub table: BTreeMap<u32, FunctionId>,
    /// The function that the module's start section names, which runs on instantiation.
    pub start: Option<FunctionId>,
    /// The index of the global that LLVM keeps the stack pointer in.
    pub stack_pointer: Option<u32>,
    /// The file offsets of the data section's contents.
    pub data: Range<u32>,
    /// The lowest address of any active data segment. `None` if the module has no such segment.
    pub data_start: Option<u32>,
    /// Whether a compiler made the module, and not an assembler.
    pub is_compiled: bool,
    /// The group of WebAssembly proposals that a compiler must support for this module.
    pub proposals: Proposals,
    /// The system interface that the module was built for.
    pub platform: Platform,
    /// The initial thread-local variables. Empty unless the platform is Linux.
    pub thread_locals: ThreadLocals,
}

impl Symbols {
    /// Validates and describes a module.
    ///
    /// # Errors
    /// When the bytes are not a valid core module, or it uses a refused proposal.
    pub fn read(wasm: &[u8]) -> Result<Self, Error> {
        if u32::try_from(wasm.len()).is_err() {
            return Err(Error::Unrepresentable("it is larger than 4 GiB".to_owned()));
        }
        let platform = Platform::of(wasm)?;
        let proposals = features::validate(wasm, platform)?;
        let mut symbols = Symbols { proposals, platform, ..Symbols::default() };
        let (mut globals, mut tls_base) = (Vec::new(), None);
        let mut next_body = 0;
        let mut name_sections = Vec::new();
        for payload in Parser::new(0).parse_all(wasm) {
            match payload? {
                Payload::TypeSection(groups) => {
                    for group in groups {
                        let types = group?.into_types();
                        symbols.types.extend(types.map(|ty| signature(&ty.composite_type.inner)));
                    }
                }
                Payload::ImportSection(imports) => {
                    for import in imports.into_imports() {
                        symbols.add_import(&import?);
                    }
                    next_body = symbols.functions.len();
                    let imported = symbols.imports.iter().filter(|i| i.kind == ItemKind::Global);
                    globals.resize(imported.count(), None);
                }
                Payload::FunctionSection(types) => {
                    for type_index in types {
                        symbols.add_function(type_index?);
                    }
                }
                Payload::ExportSection(exports) => {
                    for export in exports {
                        let export = export?;
                        symbols.add_export(&export);
                        match (export.kind, export.name) {
                            (ExternalKind::Global, crate::abi::threads::TLS_BASE) => {
                                tls_base = globals.get(export.index as usize).copied().flatten()
                            }
                            (ExternalKind::Global, "__stack_pointer") => {
                                symbols.stack_pointer = Some(export.index)
                            }
                            _ => {}
                        }
                    }
                }
                Payload::GlobalSection(declared) => {
                    globals.extend(
                        declared.into_iter().flatten().map(|global| constant(&global.init_expr)),
                    );
                }
                Payload::ElementSection(segments) => {
                    for segment in segments {
                        symbols.add_elements(segment?)?;
                    }
                }
                Payload::StartSection { func, .. } => symbols.start = Some(FunctionId(func)),
                Payload::CodeSectionEntry(body) => {
                    symbols.functions[next_body].body = narrow(body.range());
                    next_body += 1;
                }
                Payload::DataSection(data) => {
                    symbols.data = narrow(data.range());
                    symbols.add_data(data, tls_base.filter(|_| platform == Platform::Linux));
                }
                Payload::CustomSection(section) => {
                    symbols.is_compiled |=
                        matches!(section.name(), "producers" | "target_features");
                    if let KnownCustom::Name(reader) = section.as_known() {
                        name_sections.push(reader);
                    }
                }
                _ => {}
            }
        }
        let mut names = vec![""; symbols.functions.len()];
        for reader in name_sections {
            // A damaged name section does not make a module invalid.
            let _ = symbols.read_names(reader, &mut names);
        }
        symbols.names = NameTable::new(&names);
        Ok(symbols)
    }

    /// The id of each of the module's functions, imports included, in order.
    pub fn ids(&self) -> impl Iterator<Item = FunctionId> + Clone + use<> {
        FunctionId::all().take(self.functions.len())
    }

    /// The name of function `id` in the name section, still mangled.
    pub fn symbol(&self, id: FunctionId) -> Option<&str> {
        self.names.get(id.0)
    }

    /// Whether the mangled name of any function contains `text`.
    pub fn has_symbol_with(&self, text: &str) -> bool {
        self.ids().filter_map(|id| self.symbol(id)).any(|symbol| symbol.contains(text))
    }

    /// The type of function `id`.
    pub fn signature(&self, id: FunctionId) -> &Signature {
        &self.types[self.functions[id.index()].type_index as usize]
    }

    /// The function that is exported under this name.
    pub fn exported_function(&self, name: &str) -> Option<FunctionId> {
        self.exports.iter().find_map(|export| match export.kind {
            ItemKind::Function(id) if export.name == name => Some(id),
            _ => None,
        })
    }

    /// Whether the module can be run as a program, because it exports `_start` or has a start
    /// function.
    pub fn is_program(&self) -> bool {
        self.start.is_some() || self.exported_function("_start").is_some()
    }

    /// The function whose body holds this file offset.
    pub fn function_at(&self, offset: u32) -> Option<FunctionId> {
        let id = self.functions.partition_point(|function| function.body.end <= offset);
        self.functions.get(id)?.body.contains(&offset).then_some(FunctionId(id as u32))
    }

    fn add_function(&mut self, type_index: u32) -> FunctionId {
        self.functions.push(Function { type_index, body: 0..0 });
        FunctionId(self.functions.len() as u32 - 1)
    }

    fn add_import(&mut self, import: &wasmparser::Import<'_>) {
        let kind = match import.ty {
            TypeRef::Func(ty) | TypeRef::FuncExact(ty) => ItemKind::Function(self.add_function(ty)),
            TypeRef::Table(_) => ItemKind::Table,
            TypeRef::Memory(_) => ItemKind::Memory,
            TypeRef::Global(_) => ItemKind::Global,
            TypeRef::Tag(_) => ItemKind::Tag,
        };
        self.imports.push(Import { module: import.module.into(), name: import.name.into(), kind });
    }

    fn add_export(&mut self, export: &wasmparser::Export<'_>) {
        let kind = match export.kind {
            ExternalKind::Func | ExternalKind::FuncExact => {
                ItemKind::Function(FunctionId(export.index))
            }
            ExternalKind::Table => ItemKind::Table,
            ExternalKind::Memory => ItemKind::Memory,
            ExternalKind::Global => ItemKind::Global,
            ExternalKind::Tag => ItemKind::Tag,
        };
        if !export.name.starts_with(crate::abi::PREFIX) {
            self.exports.push(Export { name: export.name.into(), kind });
        }
    }

    /// Notes the lowest address of the data, and the initial thread-local variables. The linker
    /// gives those a segment of their own, at the address `tls_base`.
    fn add_data(&mut self, segments: wasmparser::DataSectionReader<'_>, tls_base: Option<u32>) {
        for segment in segments.into_iter().flatten() {
            let wasmparser::DataKind::Active { offset_expr, .. } = &segment.kind else { continue };
            let Some(address) = constant(offset_expr) else { continue };
            self.data_start = Some(self.data_start.map_or(address, |start| start.min(address)));
            if tls_base == Some(address) {
                self.thread_locals = ThreadLocals { address, bytes: segment.data.to_vec() };
            }
        }
    }

    fn add_elements(&mut self, segment: Element<'_>) -> Result<(), Error> {
        if let ElementKind::Active { table_index: None | Some(0), offset_expr } = segment.kind
            && let ElementItems::Functions(functions) = segment.items
            && let Some(base) = constant(&offset_expr)
        {
            for (pointer, function) in (base..u32::MAX).zip(functions) {
                self.table.insert(pointer, FunctionId(function?));
            }
        }
        Ok(())
    }

    fn read_names<'a>(
        &mut self,
        reader: NameSectionReader<'a>,
        of_functions: &mut [&'a str],
    ) -> wasmparser::Result<()> {
        for subsection in reader {
            match subsection? {
                Name::Function(names) => {
                    for naming in names {
                        let naming = naming?;
                        if let Some(name) = of_functions.get_mut(naming.index as usize) {
                            *name = naming.name;
                        }
                    }
                }
                Name::Global(names) => {
                    let named = names.into_iter().flatten().find(|n| n.name == "__stack_pointer");
                    self.stack_pointer = named.map(|naming| naming.index).or(self.stack_pointer);
                }
                _ => {}
            }
        }
        Ok(())
    }
}

fn narrow(range: Range<usize>) -> Range<u32> {
    range.start as u32..range.end as u32
}

/// The value of a constant expression that is a single `i32.const`. `None` for any other
/// expression.
pub(crate) fn constant(expression: &ConstExpr<'_>) -> Option<u32> {
    let mut operators = expression.get_operators_reader();
    match (operators.read().ok()?, operators.read().ok()?) {
        (Operator::I32Const { value }, Operator::End) => Some(value as u32),
        _ => None,
    }
}

fn signature(ty: &CompositeInnerType) -> Signature {
    let CompositeInnerType::Func(ty) = ty else { return Signature::default() };
    let kinds = |types: &[ValType]| types.iter().copied().map(val_kind).collect();
    Signature { params: kinds(ty.params()), results: kinds(ty.results()) }
}

fn val_kind(ty: ValType) -> ValKind {
    match ty {
        ValType::I32 => ValKind::I32,
        ValType::I64 => ValKind::I64,
        ValType::F32 => ValKind::F32,
        ValType::F64 => ValKind::F64,
        ValType::V128 => ValKind::V128,
        ValType::Ref(RefType::FUNCREF) => ValKind::FuncRef,
        ValType::Ref(RefType::EXTERNREF) => ValKind::ExternRef,
        ValType::Ref(_) => ValKind::OtherRef,
    }
}

impl fmt::Display for ValKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            ValKind::I32 => "i32",
            ValKind::I64 => "i64",
            ValKind::F32 => "f32",
            ValKind::F64 => "f64",
            ValKind::V128 => "v128",
            ValKind::FuncRef => "funcref",
            ValKind::ExternRef => "externref",
            ValKind::OtherRef => "ref",
        })
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list =
            |kinds: &[ValKind]| kinds.iter().map(ValKind::to_string).collect::<Vec<_>>().join(", ");
        write!(f, "({})", list(&self.params))?;
        match self.results.as_slice() {
            [] => Ok(()),
            [only] => write!(f, " -> {only}"),
            several => write!(f, " -> ({})", list(several)),
        }
    }
}
