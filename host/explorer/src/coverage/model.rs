//! The counted functions of a module, and which of them belong to tests.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use molerun_host::Module;
use molerun_host::tooling::modules::SourceFunction;
use molerun_host::tooling::prelude::*;
use molerun_rewriter::shadow::{Block, BranchSite};
use molerun_rewriter::{FunctionId, Platform};

use super::function::{Code, Function};
use super::source::{Facts, Outline, Sources, canonical};
use super::workspace::{Owner, Workspace};

/// The functions of a module that have coverage counters. Each function's counters are mapped to its
/// source when they are first needed.
pub struct Model {
    module: Module,
    functions: BTreeMap<FunctionId, Counted>,
    /// The readable Rust files that declare functions with coverage counters, by their index in the
    /// Wasm module's list of source files.
    files: OnceLock<HashMap<u32, File>>,
}

#[derive(Default)]
struct Counted {
    blocks: Vec<Block>,
    branches: Vec<BranchSite>,
    described: OnceLock<Function>,
}

struct File {
    outline: Arc<Outline>,
    /// Whether the file is part of an integration test, or of a module that only tests have.
    is_for_tests: bool,
}

impl Model {
    /// Collects a Wasm module's coverage counters by function. The result is empty unless the module
    /// was loaded for coverage.
    pub fn new(module: &Module) -> Model {
        let mut functions = BTreeMap::<FunctionId, Counted>::new();
        if let Some(map) = &module.info().catalog().shadow {
            map.blocks.iter().for_each(|block| {
                functions.entry(block.function).or_default().blocks.push(block.clone())
            });
            map.branches.iter().for_each(|branch| {
                functions.entry(branch.function).or_default().branches.push(branch.clone())
            });
        }
        Model { module: module.clone(), functions, files: OnceLock::new() }
    }

    /// Leaves the functions of packages outside the cargo workspace out of coverage, unless the user
    /// has asked for them.
    pub fn keep_own_functions(&mut self, workspace: &mut Workspace) {
        let owner_of = workspace.owners();
        let catalog = self.module.info().catalog();
        let is_requested = |id| catalog.shadow.iter().any(|map| map.requested.contains(&id));
        let mut owners = HashMap::new();
        self.functions.retain(|&id, _| {
            let Some(source_fn) = catalog.source_fn(id).filter(|_| !is_requested(id)) else {
                return true;
            };
            let owner = owners.entry(source_fn.file);
            *owner.or_insert_with(|| owner_of(catalog.file(source_fn))) != Owner::Dependency
        });
    }

    /// The platform that the Wasm module was built for. None unless its debug information leads to a
    /// readable Rust file whose coverage is counted.
    pub(super) fn described_platform(&self) -> Option<Platform> {
        (!self.files().is_empty()).then(|| self.module.info().symbols().platform)
    }

    /// Every function that has coverage counters, except for tests and their helpers.
    pub fn all(&self) -> impl Iterator<Item = &Function> {
        self.functions.keys().filter(|&&id| !self.is_test_code(id)).map(|&id| self.function(id))
    }

    /// The functions whose coverage an exploration reports: the explored one (`target`), and each
    /// that has run, going by the callback `is_hit` for a counter. Tests and their helpers are left
    /// out, unless no other function is left.
    pub fn entered(
        &self,
        is_hit: &impl Fn(&u32) -> bool,
        target: Option<FunctionId>,
    ) -> Vec<&Function> {
        let is_entered = |&(&id, counted): &(&FunctionId, &Counted)| {
            // A derived function has no block that counts.
            Some(id) == target
                || counted.blocks.first().is_some_and(|block| is_hit(&block.counter))
                    && !self.function(id).blocks.is_empty()
        };
        let (tests, code): (Vec<_>, Vec<_>) = self
            .functions
            .iter()
            .filter(is_entered)
            .map(|(&id, _)| id)
            .partition(|&id| self.is_test_code(id));
        (if code.is_empty() { tests } else { code })
            .into_iter()
            .map(|id| self.function(id))
            .collect()
    }

    fn is_test_code(&self, id: FunctionId) -> bool {
        let catalog = self.module.info().catalog();
        let Some(source_fn) = catalog.source_fn(id) else { return false };
        if is_doctest(source_fn)
            || source_fn.path.contains(moles_abi::EXPLORE_PREFIX)
            || source_fn.is_main() && self.starts_libtest(id)
        {
            return true;
        }
        if let Some(File { outline, is_for_tests }) = self.file(source_fn) {
            let path = source_fn.path.split('<').next().unwrap_or_default();
            let name = path.rsplit("::").find(|name| !name.starts_with('{')).unwrap_or_default();
            return *is_for_tests
                || outline.is_for_tests(outline.declaration(source_fn.line, name));
        }
        // Without the source, only the usual names are left to go by.
        let mut folders = catalog.file(source_fn).rsplit(['/', '\\']);
        let folder = folders.find(|part| matches!(*part, "src" | "tests"));
        catalog.has_libtest && (source_fn.is_in_test_module() || folder == Some("tests"))
    }

    /// Whether a function calls libtest's entry. That tells the `main` which rustc adds to a test binary
    /// from the user's `main`, which has the same path.
    fn starts_libtest(&self, id: FunctionId) -> bool {
        let info = self.module.info();
        let mut callees = info.symbols().callees(info.wasm(), id).into_iter();
        callees.any(|callee| info.catalog().name(callee).starts_with("test::test_main"))
    }

    fn function(&self, id: FunctionId) -> &Function {
        let Counted { blocks, branches, described } = &self.functions[&id];
        described.get_or_init(|| {
            let file = self.module.info().catalog().source_fn(id).and_then(|it| self.file(it));
            let outline = file.map_or_else(Arc::default, |file| Arc::clone(&file.outline));
            Code::new(&self.module, id, &outline, self.is_test_code(id)).describe(blocks, branches)
        })
    }

    fn file(&self, source_fn: &SourceFunction) -> Option<&File> {
        self.files().get(&source_fn.file).filter(|_| !is_doctest(source_fn))
    }

    fn files(&self) -> &HashMap<u32, File> {
        self.files.get_or_init(|| self.read_files())
    }

    fn read_files(&self) -> HashMap<u32, File> {
        let catalog = self.module.info().catalog();
        let source_fns = self.functions.keys().filter_map(|&id| catalog.source_fn(id));
        let paths: BTreeMap<_, _> =
            source_fns.map(|it| (it.file, Path::new(catalog.file(it)))).collect();

        let mut sources = Sources::default();
        let (mut of_product, mut of_tests) = (BTreeSet::new(), BTreeSet::new());
        for root in self.module.info().debug().crate_roots() {
            let root = Path::new(&root);
            if !paths.values().any(|path| root.parent().is_some_and(|it| path.starts_with(it))) {
                continue;
            }
            let is_test = is_integration_test(root);
            for (file, is_built) in sources.files_of_crate(root, &Facts::default()) {
                let is_for_tests = is_test || is_built == Some(false);
                (if is_for_tests { &mut of_tests } else { &mut of_product }).insert(file);
            }
        }
        let read = |(index, path): (u32, &Path)| {
            let path = canonical(path)?;
            let is_for_tests = of_tests.contains(&path) && !of_product.contains(&path);
            Some((index, File { outline: sources.outline(&path)?, is_for_tests }))
        };
        paths.into_iter().filter_map(read).collect()
    }
}

/// Whether a function is part of a doctest. Its debug information may name the documented file, but
/// with line numbers that do not match that file.
fn is_doctest(source_fn: &SourceFunction) -> bool {
    let name = source_fn.crate_name();
    name == "rust_out" || name.starts_with("doctest_bundle") || name.starts_with("doctest_runner")
}

/// Whether a crate's root is where cargo looks for tests and benchmarks: `tests/NAME.rs` or
/// `tests/NAME/main.rs` in a package.
fn is_integration_test(root: &Path) -> bool {
    root.ancestors().skip(1).take(2).any(|folder| {
        (folder.ends_with("tests") || folder.ends_with("benches"))
            && folder.with_file_name("Cargo.toml").is_file()
            && !root.with_file_name("Cargo.toml").is_file()
    })
}
