//! What is known of a module's functions, and how they are found by name.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, OnceLock};

use molerun_rewriter::shadow::ShadowMap;
use molerun_rewriter::{Export, FunctionId, Import, ItemKind, NameTable, Switch, Symbols, names};
use molerun_support::lock;
use molerun_values::{DebugInfo, did_you_mean};
use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use super::rust::KnownFunction;
use super::rust::Rustc;
use super::rust::SourceFunction;
use super::rust::libtest::{self, Entry};
use super::sources::Source;
use super::sources::{Obstacle, Sources};
use super::spellings::{SpellingIndex, spellings};
use super::text::Text;
use crate::error::{Error, ErrorKind};
use crate::ids::SourceId;

/// Everything that is known about a module's functions: names, signatures and sources. It is cached
/// with the module's machine code.
#[derive(Debug, Serialize, Deserialize)]
pub struct Catalog {
    /// What the module's own sections say: its functions, imports, exports and names.
    pub symbols: Symbols,
    /// What DWARF says about the module's functions. None if nothing can be moled or covered, since
    /// DWARF is then not read.
    pub sources: Option<Sources>,
    /// Whether libtest is linked in.
    pub has_libtest: bool,
    /// Describes the instrumentation that the rewriter has added for coverage or for the explorer,
    /// if any.
    pub shadow: Option<ShadowMap>,
    pub(crate) known_functions: Vec<(KnownFunction, FunctionId)>,
    rustc: Rustc,
    /// The functions that the rewriter has given a trampoline (a prologue that offers each call to
    /// the host), sorted by id.
    pub(crate) trampolines: Vec<FunctionId>,
    #[serde(skip)]
    spellings: OnceLock<SpellingIndex>,
    /// Every name that a user may write for the source functions that exist in the module only as
    /// inlined copies.
    #[serde(skip)]
    only_inlined: OnceLock<HashSet<String>>,
    /// A cache of the lists of a generic function's instantiations that [`Catalog::instantiations`]
    /// has returned, since each takes a scan of the module.
    #[serde(skip)]
    instantiations: Mutex<HashMap<SourceId, Vec<SourceId>>>,
}

impl Catalog {
    pub(crate) fn new(wasm: &[u8]) -> Result<Catalog, Error> {
        let symbols = Symbols::read(wasm)?;
        let known_functions: Vec<_> = (symbols.functions.iter().zip(FunctionId::all()))
            .filter(|(function, _)| !function.body.is_empty())
            .filter_map(|(_, id)| {
                Some((KnownFunction::of(symbols.symbol(id)?, symbols.signature(id))?, id))
            })
            .filter(|(known, _)| known.matters_on(symbols.platform))
            .collect();
        let data = &wasm[symbols.data.start as usize..symbols.data.end as usize];
        let has_libtest = libtest::is_in(data)
            || known_functions.iter().any(|(known, _)| matches!(known, KnownFunction::Libtest(_)));
        let (trampolines, spellings, only_inlined, instantiations) = Default::default();
        Ok(Catalog {
            symbols,
            sources: None,
            has_libtest,
            rustc: Rustc::of(wasm),
            shadow: None,
            known_functions,
            trampolines,
            spellings,
            only_inlined,
            instantiations,
        })
    }

    /// Describes a module, with its DWARF, without compiling it.
    ///
    /// # Errors
    /// When the bytes are not a valid core module.
    pub fn describe(wasm: &Arc<Vec<u8>>) -> Result<Catalog, Error> {
        let mut catalog = Catalog::new(wasm)?;
        catalog.sources = Some(Sources::read(wasm, &catalog.symbols, &DebugInfo::new(wasm)).0);
        Ok(catalog)
    }

    /// The name and the Rust path of each of the module's source functions, as a string table that
    /// the disk cache stores separately and reads without copying.
    pub(crate) fn texts(&self) -> NameTable {
        let texts =
            self.source_fns().iter().flat_map(|source_fn| [&*source_fn.name, &source_fn.path]);
        NameTable::new(&texts.collect::<Vec<_>>())
    }

    /// Gives the source functions of a deserialised catalog their names and paths, from the table
    /// that [`Catalog::texts`] made.
    pub(crate) fn restore_texts(&mut self, texts: &NameTable) {
        let source_fns = self.sources.iter_mut().flat_map(|sources| &mut sources.source_fns);
        for (source_fn, index) in source_fns.zip((0..).step_by(2)) {
            source_fn.name = Text::cached(texts, index);
            source_fn.path = Text::cached(texts, index + 1);
        }
    }

    pub(crate) fn known(&self, known: KnownFunction) -> Option<FunctionId> {
        self.known_functions.iter().find(|&&(found, _)| found == known).map(|&(_, id)| id)
    }

    /// Whether Rust's `env::temp_dir` is linked in.
    pub fn uses_temp_dir(&self) -> bool {
        self.known(KnownFunction::TempDir).is_some()
    }

    /// What DWARF says about function `id`. None if DWARF does not describe it, or was not read.
    pub fn source(&self, id: FunctionId) -> Option<Source> {
        self.sources.as_ref()?.function(id)
    }

    /// The function in the source code that the Wasm function `id` is a compiled copy of, or a
    /// forwarding shim for.
    pub fn source_fn(&self, id: FunctionId) -> Option<&SourceFunction> {
        self.sources.as_ref()?.source_fn(id)
    }

    /// Every function of the source code that the module's DWARF describes, with one entry for each
    /// instantiation of a generic.
    pub fn source_fns(&self) -> &[SourceFunction] {
        self.sources.as_ref().map_or(&[], |sources| &sources.source_fns)
    }

    /// Every instantiation of the generic function that `id` is one of, including `id` itself. Empty
    /// if that function is not generic.
    pub(crate) fn instantiations(&self, id: SourceId) -> Vec<SourceId> {
        let own = &self.source_fns()[id.index()];
        let Some(family) = own.path.contains('<').then(|| own.family()).flatten() else {
            return Vec::new();
        };
        let is_sibling = |other: &SourceFunction| {
            other.line == own.line && other.family().as_ref() == Some(&family)
        };
        let scan = || {
            let all = SourceId::all().zip(self.source_fns());
            all.filter(|(_, other)| is_sibling(other)).map(|(id, _)| id).collect()
        };
        lock(&self.instantiations).entry(id).or_insert_with(scan).clone()
    }

    /// The file that a source function is declared in.
    pub fn file(&self, source_fn: &SourceFunction) -> &str {
        self.sources.as_ref().map_or("", |sources| &sources.files[source_fn.file as usize])
    }

    /// Why this build could hide calls of a Rust function from a mole, as an optimised build does.
    /// None if moles are reliable.
    pub fn obstacle(&self) -> Option<&Obstacle> {
        self.sources.as_ref()?.obstacle.as_ref()
    }

    /// The source function whose inlined copies are watched by `switch`: while that bit is on, each
    /// such copy tells the host when it is reached. None for a switch of another kind.
    pub(crate) fn probed_by(&self, switch: Switch) -> Option<&SourceFunction> {
        self.source_fns().get((switch.0 as usize).checked_sub(self.symbols.functions.len())?)
    }

    /// Whether DWARF says that rustc compiled function `id`.
    pub fn is_rust(&self, id: FunctionId) -> bool {
        self.source(id).is_some_and(|source| source.is_rust)
    }

    /// Whether function `id` is a shim that the compiler made, which only adapts calls to another
    /// function.
    pub fn is_shim(&self, id: FunctionId) -> bool {
        self.source(id).is_some_and(|source| source.is_shim)
    }

    /// Whether function `id` is not from Rust's standard library.
    pub fn is_own_code(&self, id: FunctionId) -> bool {
        self.source_fn(id).is_none_or(|source_fn| !source_fn.is_std())
    }

    /// Whether function `id` is Rust, and neither the sysroot's nor the SDK's. The sysroot has more
    /// Rust than the standard library, such as the C library of the Linux platform.
    pub fn is_own_rust(&self, id: FunctionId) -> bool {
        self.source(id).is_some_and(|source| source.is_rust && !source.is_prebuilt)
            && self
                .source_fn(id)
                .is_some_and(|source_fn| !source_fn.is_std() && !source_fn.is_sdk())
    }

    /// Whether function `id` is libtest's entry.
    pub(crate) fn is_test_main(&self, id: FunctionId) -> bool {
        let is_it = |&(known, found)| found == id && matches!(known, KnownFunction::Libtest(_));
        self.known_functions.iter().any(is_it)
    }

    /// The function of libtest that the module's `main` passes its tests to, and which form it has.
    pub(crate) fn libtest_entry(&self) -> Option<(Entry, FunctionId)> {
        [Entry::Tests, Entry::ArgsAndVector, Entry::ArgsAndSlice]
            .into_iter()
            .find_map(|entry| Some((entry, self.known(KnownFunction::Libtest(entry))?)))
    }

    /// An error that says that molerun does not understand the compiler that built the module, with
    /// `symptom` as the evidence.
    pub(crate) fn unknown_compiler(&self, symptom: &str) -> Error {
        Error::new(ErrorKind::Unsupported, self.rustc.not_understood(symptom))
    }

    /// The error for a libtest binary whose tests cannot be called one by one, with the likeliest
    /// cause.
    pub(crate) fn unreadable_tests(&self) -> Error {
        let cause = match self.libtest_entry() {
            Some((Entry::Tests, _)) => {
                return self.unknown_compiler("its tests are laid out in an unknown way");
            }
            Some(_) if libtest::has_merged_doctests(&self.symbols) => {
                return self.unknown_compiler("its merged doctests are laid out in an unknown way");
            }
            Some(_) => "its own `main` makes them as it runs",
            None if !self.symbols.has_symbol_with("") => "it is stripped. Build without stripping",
            // Without LTO, std's start-up is a function of its own, as libtest's entry is.
            None if self.rustc.is_tested()
                || !self.symbols.has_symbol_with("lang_start_internal") =>
            {
                "libtest's entry has been inlined. Build without LTO"
            }
            None => return self.unknown_compiler("it starts libtest in an unknown way"),
        };
        Error::new(
            ErrorKind::Unsupported,
            format!("molerun cannot read this module's tests: {cause}"),
        )
    }

    /// Whether function `id` is an import.
    pub fn is_import(&self, id: FunctionId) -> bool {
        self.symbols.functions[id.index()].body.is_empty()
    }

    /// The first of the module's functions whose display name, as [`Catalog::name`] returns it, is
    /// `name`.
    pub fn named(&self, name: &str) -> Option<FunctionId> {
        self.symbols.ids().find(|&id| self.name(id) == name)
    }

    /// The name to show for function `id`: `env.get` for an import, `db::balance::<u32>` for Rust,
    /// an export's name, or else `func[7]`.
    pub fn name(&self, id: FunctionId) -> String {
        let best = self.names(id, self.symbols.imports.iter(), self.symbols.exports.iter()).next();
        best.unwrap_or_else(|| format!("func[{id}]"))
    }

    /// The names of the Wasm function `id`, best for display first. The lists of imports and exports
    /// that are passed in must include those of that function.
    fn names<'a>(
        &'a self,
        id: FunctionId,
        imports: impl Iterator<Item = &'a Import>,
        exports: impl Iterator<Item = &'a Export>,
    ) -> impl Iterator<Item = String> {
        let kind = ItemKind::Function(id);
        let imports = imports.take_while(move |_| self.is_import(id));
        let source = self.sources.as_ref().and_then(|sources| sources.name(id));
        (imports.filter(move |import| import.kind == kind))
            .map(|import| format!("{}.{}", import.module, import.name))
            .chain(source.map(str::to_owned))
            .chain(self.symbols.symbol(id).map(names::demangle))
            .chain(exports.filter(move |export| export.kind == kind).map(|it| it.name.clone()))
    }

    fn spellings(&self) -> &SpellingIndex {
        self.spellings.get_or_init(|| {
            let imports = by_function(&self.symbols.imports, |import| &import.kind);
            let exports = by_function(&self.symbols.exports, |export| &export.kind);
            let of = |id| {
                let imports = imports.get(&id).into_iter().flatten().copied();
                let exports = exports.get(&id).into_iter().flatten().copied();
                let mut all: Vec<_> =
                    self.names(id, imports, exports).flat_map(spellings).collect();
                all.push(format!("func[{id}]"));
                all.dedup();
                all
            };
            SpellingIndex::new(self.symbols.ids().map(of).collect())
        })
    }

    /// Whether the module has a function of this name, even if only as inlined copies. Unlike
    /// [`Catalog::find`], it does not search for similar names if there is none.
    pub fn has_function(&self, name: &str) -> bool {
        !self.spellings().named(name).is_empty() || self.has_only_inlined(name)
    }

    fn has_only_inlined(&self, name: &str) -> bool {
        let names = self.only_inlined.get_or_init(|| {
            let all = self.source_fns().iter();
            let inlined = all.filter(|it| it.members.is_empty() && it.is_inlined);
            inlined.flat_map(|source_fn| spellings(source_fn.name.to_string())).collect()
        });
        names.contains(name)
    }

    /// The module's functions that a user's `name` refers to, whether it is written in full or in a
    /// short form. A name without type arguments matches every instantiation of a generic.
    ///
    /// # Errors
    /// When no function has the name. The error suggests similar names.
    pub fn find(&self, name: &str) -> Result<Vec<FunctionId>, Error> {
        let found = self.spellings().named(name);
        if !found.is_empty() {
            return Ok(found);
        }
        if self.has_only_inlined(name) {
            return Err(Error::unmoleable(format!(
                "`{name}` exists only as copies inlined into its callers: build with `molerun test`, or without optimisation, or mole a caller"
            )));
        }
        let known = self.spellings().all();
        let suggestions = did_you_mean(name, known.filter(|known| !known.starts_with("func[")));
        let message = format!("the module has no function `{name}`{suggestions}");
        let mut error = Error::new(ErrorKind::UnknownName, message);
        if !self.symbols.has_symbol_with("") {
            error.add_note("the module has no names: build it without stripping");
        } else if suggestions.best().is_none() {
            error.add_note(
                "the linker drops a function that nothing calls; `molerun inspect` lists the rest",
            );
        }
        Err(error)
    }

    /// The functions with a name that matches a glob, in which `*` is any text and `?` one character.
    pub fn matching(&self, glob: &str) -> Vec<FunctionId> {
        if !glob.contains(['*', '?']) {
            return self.spellings().named(glob);
        }
        let glob = WildMatch::new(glob);
        self.spellings().filter(|spelling| glob.matches(spelling))
    }
}

/// Groups a module's imports or exports by the function that each refers to, and leaves out those
/// that are not functions.
fn by_function<T>(items: &[T], kind: fn(&T) -> &ItemKind) -> HashMap<FunctionId, Vec<&T>> {
    let mut grouped = HashMap::<_, Vec<_>>::new();
    for item in items {
        if let &ItemKind::Function(id) = kind(item) {
            grouped.entry(id).or_default().push(item);
        }
    }
    grouped
}
