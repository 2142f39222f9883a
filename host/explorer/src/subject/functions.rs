//! Finds the functions of a module that molerun can call without a test, and says why it cannot call
//! the others.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use molerun_host::tooling::guest::Isolation;
use molerun_host::tooling::modules::{Sources, in_std};
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind, Module};
use molerun_rewriter::{FunctionId, ItemKind, names};
use moles_abi::EXPLORE_PREFIX;

use super::constructors::Constructors;
use super::driver::Driver;
use super::entry::{Entry, Subject, gone, isolation_of};
use super::setup::{Kind, Setup};
use crate::source::{Access, Declarations};

/// A function that the user asked to explore, and that molerun cannot call.
#[derive(Clone, Debug)]
pub struct Skipped {
    /// The function's full name.
    pub name: String,
    /// Why the function cannot be explored, and what to do about it. The text continues a sentence that
    /// starts with the function's name.
    pub reason: String,
}

/// Finds the functions of one Wasm module that the explorer can call without a test, and prepares
/// them for exploring.
pub struct Functions {
    module: Module,
    setup: Setup,
    declarations: Declarations,
    constructors: Arc<Constructors>,
    isolation: Option<Arc<Isolation>>,
}

impl Functions {
    /// Prepares to explore a Wasm module's functions: finds the constructors for their arguments, and
    /// under `--isolate` works out which functions are faked.
    ///
    /// # Errors
    /// When a factory, or the code that `--isolate` names, is not in the module.
    pub fn new(module: &Module, setup: Setup) -> Result<Functions, Error> {
        let isolation = isolation_of(&setup, module)?;
        let declarations = Declarations::default();
        let constructors = Arc::new(Constructors::find(module, &declarations, &setup.factories)?);
        Ok(Functions {
            module: module.clone(),
            setup: Setup { kind: Kind::Function, ..setup },
            declarations,
            constructors,
            isolation,
        })
    }

    /// Prepares the function or the Wasm export with exactly this name for exploring.
    pub(super) fn named(&self, name: &str) -> Result<Subject, Error> {
        let catalog = self.module.info().catalog();
        let by_name = catalog.named(name).filter(|_| !self.setup.export);
        let id = by_name
            .or_else(|| catalog.symbols.exported_function(name))
            .ok_or_else(|| gone("function", name))?;
        self.subject(id, name).map_err(|skipped| {
            Error::new(ErrorKind::Mismatch, format!("`{name}` {}", skipped.reason))
        })
    }

    /// Prepares for exploring each function that matches one of the globs, or gives the reason to
    /// skip it. With `only_public`, private functions are left out.
    pub fn matching(&self, globs: &[String], only_public: bool) -> Vec<Result<Subject, Skipped>> {
        let (catalog, mut found) = (self.module.info().catalog(), BTreeMap::new());
        let mut files = BTreeSet::new();
        for id in globs
            .iter()
            .flat_map(|glob| self.module.info().matching(glob).to_vec())
            .filter(|&id| !catalog.is_import(id))
        {
            if let Some(source_fn) = catalog.source_fn(id) {
                let is_harness = source_fn.is_in_test_module()
                    || catalog.has_libtest && source_fn.is_main()
                    || source_fn.own_name().starts_with(EXPLORE_PREFIX);
                if source_fn.is_std()
                    || catalog.source(id).is_some_and(|source| source.is_prebuilt)
                    // A macro such as `thread_local!` has written it.
                    || in_std(catalog.file(source_fn)).is_some()
                    || source_fn.is_generated()
                    || is_harness
                    || catalog.is_shim(id)
                {
                    continue;
                }
                files.insert(source_fn.file);
                let is_public = self.declarations.is_public(catalog, source_fn);
                let is_test = self.declarations.of(catalog, source_fn).is_some_and(|it| it.is_test);
                if is_test || !is_public.is_some_and(|is_public| is_public || !only_public) {
                    continue;
                }
            }
            found.entry(catalog.name(id)).or_insert(id);
        }
        let subjects = found.iter().map(|(name, &id)| self.subject(id, name));
        let absent = catalog
            .sources
            .iter()
            .flat_map(|sources| self.absent(sources, &files, globs, only_public));
        subjects.chain(absent.map(Err)).collect()
    }

    /// Prepares for exploring each exported Wasm function whose name does not start with `_`, or
    /// gives the reason to skip it.
    pub fn exported(&self) -> Vec<Result<Subject, Skipped>> {
        let symbols = self.module.info().symbols();
        let exports = symbols.exports.iter().filter(|export| !export.name.starts_with('_'));
        exports
            .filter_map(|export| {
                let ItemKind::Function(id) = export.kind else { return None };
                let subject = self.subject(id, &export.name);
                Some(subject.map(|subject| Subject {
                    setup: Setup { export: true, ..subject.setup },
                    ..subject
                }))
            })
            .collect()
    }

    fn subject(&self, id: FunctionId, name: &str) -> Result<Subject, Skipped> {
        let skip = |reason: &str| Err(Skipped { name: name.to_owned(), reason: reason.to_owned() });
        let (catalog, layout) = (self.module.info().catalog(), self.module.info().layout(id));
        if let Some(source_fn) = catalog.source_fn(id) {
            if self.declarations.of(catalog, source_fn).is_some_and(|declared| declared.is_unsafe) {
                return skip(
                    "is unsafe, and what it requires is not known: call it from a #[moles::explore] test",
                );
            } else if source_fn.async_body.is_some() {
                return skip("is async: run it in a #[moles::explore] test");
            } else if source_fn.is_destructor() {
                return skip("is a destructor");
            } else if layout.is_none() && catalog.is_own_rust(id) {
                return skip(
                    "has a type that the debug information does not lay out: call it from a #[moles::explore] test",
                );
            }
        }
        let driver = Driver {
            function: id,
            assembles: self.setup.assemble,
            digests_result: false,
            layout,
            constructors: Arc::clone(&self.constructors),
            isolation: self.isolation.clone(),
        };
        Ok(Subject {
            name: name.to_owned(),
            setup: self.setup.clone(),
            entry: Entry::Function(Arc::new(driver)),
            isolation: self.isolation.clone(),
        })
    }

    /// The functions that the user's globs ask to explore and that the given source files declare,
    /// but that have no code in the Wasm module. A generic function that nothing instantiates is an
    /// example.
    fn absent(
        &self,
        sources: &Sources,
        files: &BTreeSet<u32>,
        globs: &[String],
        only_public: bool,
    ) -> Vec<Skipped> {
        let mut absent = Vec::new();
        for &file in files {
            let source_fns: Vec<_> =
                sources.source_fns.iter().filter(|source_fn| source_fn.file == file).collect();
            let declared =
                self.declarations.in_file(&sources.files[file as usize]).unwrap_or_default();
            let depth =
                |line| declared.iter().find(|it| it.lines.contains(&line)).map(|it| it.depth);
            for function in declared.iter().filter(|it| !it.is_in_test_module && !it.is_test) {
                let (Some(name), number) = (&function.name, *function.lines.start()) else {
                    continue;
                };
                if source_fns.iter().any(|source_fn| function.lines.contains(&source_fn.line)) {
                    continue;
                }
                // The function is taken to be in the module of its nearest neighbour of the same depth.
                let neighbours = source_fns.iter().filter(|source_fn| !source_fn.is_generated());
                let nearest = neighbours.min_by_key(|source_fn| {
                    (depth(source_fn.line) != Some(function.depth), source_fn.line.abs_diff(number))
                });
                let path = nearest
                    .map(|source_fn| names::without_generics(&source_fn.path))
                    .unwrap_or_default();
                let scope = path.split_once("::{").or(path.rsplit_once("::")).unwrap_or_default().0;
                let modules =
                    scope.split("::").take_while(|it| !it.starts_with(char::is_uppercase));
                let name = modules
                    .chain(function.owner.as_deref())
                    .chain([&**name])
                    .collect::<Vec<_>>()
                    .join("::");
                let is_wanted =
                    globs.iter().any(|glob| wildmatch::WildMatch::new(glob).matches(&name))
                        && (!only_public || function.access == Access::Public);
                if is_wanted {
                    let file =
                        sources.files[file as usize].rsplit(['/', '\\']).next().unwrap_or_default();
                    let reason = format!(
                        "({file}:{number}) has no code in this build: if it is generic, call it once in a test with the types to explore"
                    );
                    absent.push(Skipped { name, reason });
                }
            }
        }
        absent
    }
}
