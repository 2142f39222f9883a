//! The functions of a module that can be called with no harness, and why the rest cannot.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use molerun_host::tooling::prelude::*;
use molerun_host::tooling::{Isolation, SourceFunction, Sources, in_std};
use molerun_host::{Error, ErrorKind, Module};
use molerun_rewriter::{FunctionId, ItemKind, names};
use moles_abi::EXPLORE_PREFIX;

use super::constructors::Constructors;
use super::declarations::{Declarations, owner, split_at_fn};
use super::driver::Driver;
use super::{Entry, Kind, Setup, Subject, gone, isolation_of};

/// A function that was asked for and is not explored.
#[derive(Clone, Debug)]
pub struct Skipped {
    /// The function.
    pub name: String,
    /// Why, and what to do about it.
    pub reason: String,
}

/// Makes subjects of a module's functions.
pub struct Functions {
    module: Module,
    setup: Setup,
    declarations: Declarations,
    constructors: Arc<Constructors>,
    isolation: Option<Arc<Isolation>>,
}

impl Functions {
    /// Finds the constructors, and sorts the functions if a unit is isolated.
    ///
    /// # Errors
    /// When a factory or the unit is not in the module.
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

    /// The subject with exactly this name.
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

    /// Each function that matches a glob. With `only_public`, private ones are left out.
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
                let declared = self.declarations.of(catalog, source_fn);
                let is_wanted = declared.is_some_and(|declared| declared.is_public || !only_public);
                if !is_wanted || self.is_test(source_fn) {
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

    /// Each function that the module exports.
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

    fn is_test(&self, source_fn: &SourceFunction) -> bool {
        let lines = self.declarations.lines(self.module.info().catalog().file(source_fn));
        let above = lines
            .iter()
            .take((source_fn.line as usize).saturating_sub(1))
            .rev()
            .map(|line| line.trim());
        above
            .take_while(|line| line.starts_with("#["))
            .any(|line| line.ends_with("test]") || line.contains("moles::explore"))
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

    /// The functions that these files declare and that the module has no code for.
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
            let lines = self.declarations.lines(&sources.files[file as usize]);
            let before_tests = lines
                .iter()
                .zip(1..)
                .take_while(|(line, _)| !line.starts_with("mod test") || line.ends_with(';'));
            for (line, number) in before_tests.filter(|(line, _)| !line.trim_end().ends_with(';')) {
                let Some((words, name)) = split_at_fn(line).filter(|(_, name)| !name.is_empty())
                else {
                    continue;
                };
                // It is taken to be where its nearest neighbour of the same depth is.
                let depth = |number: u32| {
                    lines
                        .get((number as usize).wrapping_sub(1))
                        .map(|line| line.len() - line.trim_start().len())
                };
                let neighbours = source_fns.iter().filter(|source_fn| !source_fn.is_generated());
                let nearest = neighbours.min_by_key(|source_fn| {
                    (depth(source_fn.line) != depth(number), source_fn.line.abs_diff(number))
                });
                let path = nearest
                    .map(|source_fn| names::without_generics(&source_fn.path))
                    .unwrap_or_default();
                let scope = path.split_once("::{").or(path.rsplit_once("::")).unwrap_or_default().0;
                let modules =
                    scope.split("::").take_while(|it| !it.starts_with(char::is_uppercase));
                let owner = owner(&lines[..number as usize]);
                let name =
                    modules.chain(owner.as_deref()).chain([name]).collect::<Vec<_>>().join("::");
                let is_wanted =
                    globs.iter().any(|glob| wildmatch::WildMatch::new(glob).matches(&name))
                        && (!only_public || words.contains("pub "));
                if is_wanted && source_fns.iter().all(|source_fn| source_fn.line != number) {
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
