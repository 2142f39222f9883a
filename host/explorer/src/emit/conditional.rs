//! Finds the functions that may do something else in a native build, because of a `cfg`.
//!
//! molerun sees what a case does only in the build that it explores. Code under another `cfg` may
//! delete a real file, so a test that runs such a function must stay in the simulated world.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use molerun_host::tooling::modules::is_dependency;
use molerun_host::tooling::prelude::*;
use molerun_rewriter::FunctionId;
use proc_macro2::{Delimiter, Group, TokenTree};

use super::items::imported_names;
use super::spelling::Spelling;
use crate::coverage::is_only_for_tests;
use crate::source::{self, Condition, Item, Kind, Node, VARIABLE, Visitor, any_token, is};

/// The identifiers which suggest that a crate uses files, processes or the network. When tests are
/// generated, a crate with none of them and no `extern` block is taken only to compute.
const WORLD_WORDS: [&str; 10] = [
    "fs",
    "process",
    "TcpListener",
    "TcpStream",
    "UdpSocket",
    "libc",
    "nix",
    "rustix",
    "winapi",
    "windows_sys",
];
/// The words of a `cfg` predicate that cannot make it differ between two builds that run tests.
const NEUTRAL_WORDS: [&str; 9] =
    ["not", "any", "all", "true", "false", "doc", "docsrs", "doctest", "target_endian"];

/// How likely a `cfg` predicate is to hide from the explorer some code that a native build has. The
/// least likely comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Risk {
    /// The `cfg` predicate has the same value in every build.
    None,
    /// The `cfg` predicate names an option, such as a feature, which the user may set otherwise in a
    /// native build.
    Option,
    /// The `cfg` predicate negates an option, such as a feature. An item under it is probably one of
    /// two versions.
    NegatedOption,
    /// The `cfg` predicate names the compilation target or molerun itself, or cannot be read.
    Platform,
}

/// The facts about one source item that decide whether its code depends on a `cfg`.
struct Summary {
    kind: Kind,
    file: Rc<Path>,
    lines: RangeInclusive<u32>,
    /// Every identifier in the item.
    words: HashSet<String>,
    /// The highest risk, among the `cfg`s inside a source item, that a native build has other code
    /// than the explored one.
    inner: Risk,
    /// The highest risk, among the `cfg`s on a source item and around it, that a native build has
    /// other code than the explored one.
    outer: Risk,
    /// The names by which other code can use a source item without a call that shows in a run, as
    /// with a macro, a constant or a type.
    names: Vec<String>,
    /// Whether the item's code becomes part of its users' code, as that of a macro or a constant does.
    is_pasted: bool,
}

/// Walks through one crate's source and collects a [`Summary`] of each item, to find the code that
/// depends on a `cfg`.
struct Crate {
    /// Whether cargo has fetched the crate, so that it is not the user's own.
    is_fetched: bool,
    /// Whether the emitted tests link the crate without `cfg(test)`, which the explored build may have.
    loses_cfg_test: bool,
    /// Whether the crate's code outside its tests may use files, processes or the network.
    names_the_world: bool,
    items: Vec<Summary>,
    /// How many of the current source item's `cfg` conditions come from the module or the `impl`
    /// around it.
    inherited: usize,
}

/// The functions of a Wasm module that may have other code in a native build, because of a `cfg`.
/// `is_integration_test` says whether the generated tests form a crate of their own.
pub fn functions(spelling: &Spelling, is_integration_test: bool) -> Vec<FunctionId> {
    let (info, catalog) = (spelling.module.info(), spelling.module.info().catalog());
    let own = catalog.source_fns().iter();
    let own: Vec<_> =
        own.filter(|it| it.members.iter().any(|&id| catalog.is_own_rust(id))).collect();
    let files: BTreeSet<_> = own.iter().map(|it| Path::new(catalog.file(it))).collect();
    let is_used =
        |root: &PathBuf| files.iter().any(|file| file.starts_with(root.with_file_name("")));
    // A library whose functions are all generic has no compile unit of its own.
    let crate_names: BTreeSet<_> = own.iter().map(|it| it.crate_name()).collect();
    let libraries = crate_names.into_iter().filter_map(|name| spelling.library_root(name));
    let roots = info.debug().crate_roots().into_iter().map(PathBuf::from).chain(libraries);

    let mut lines = HashMap::<PathBuf, Vec<RangeInclusive<u32>>>::new();
    for root in roots.filter(is_used).collect::<BTreeSet<_>>() {
        for item in conditional_items(&root, is_integration_test) {
            lines.entry(item.file.to_path_buf()).or_default().push(item.lines);
        }
    }
    let canonical = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let mut by_real_path = HashMap::<PathBuf, Vec<_>>::new();
    for (file, ranges) in lines {
        by_real_path.entry(canonical(&file)).or_default().extend(ranges);
    }
    let lines: HashMap<_, _> = files
        .iter()
        .filter_map(|&file| Some((file, by_real_path.get(&canonical(file))?)))
        .collect();
    let conditional = own.into_iter().filter(|it| {
        let ranges = lines.get(Path::new(catalog.file(it)));
        ranges.is_some_and(|ranges| ranges.iter().any(|range| range.contains(&it.line)))
    });
    conditional
        .inspect(|it| tracing::debug!(function = &*it.name, "its code depends on a cfg"))
        .flat_map(|it| it.members.clone())
        .collect()
}

/// The items of a crate whose code may differ in a native build: those that contain a `cfg` which may
/// differ there, are under one, or use a name that one decides.
fn conditional_items(root: &Path, is_integration_test: bool) -> Vec<Summary> {
    let is_fetched = is_dependency(&root.to_string_lossy());
    let mut found = Crate {
        is_fetched,
        loses_cfg_test: is_integration_test && !is_fetched,
        names_the_world: false,
        items: Vec::new(),
        inherited: 0,
    };
    source::walk(root, &mut found);
    let (inner_limit, outer_limit) = match found {
        Crate { names_the_world: true, .. } => (Risk::Option, Risk::NegatedOption),
        // The user's conditional code may reach the world through another crate.
        Crate { is_fetched: false, .. } => (Risk::Platform, Risk::Platform),
        Crate { is_fetched: true, .. } => return Vec::new(),
    };
    // A field or a variant that only a feature adds does not change the code that uses its type.
    let limit = |item: &Summary| if item.kind == Kind::Type { outer_limit } else { inner_limit };
    let (mut conditional, mut others): (Vec<_>, Vec<_>) = (found.items.into_iter())
        .partition(|item| item.inner >= limit(item) || item.outer >= outer_limit);
    let mut names: HashSet<_> = conditional.iter().flat_map(|item| item.names.clone()).collect();
    while !names.is_empty() {
        let users: Vec<_> = others.extract_if(.., |item| !item.words.is_disjoint(&names)).collect();
        names = users.iter().filter(|it| it.is_pasted).flat_map(|it| it.names.clone()).collect();
        conditional.extend(users);
    }
    conditional
}

impl Visitor for Crate {
    fn visit(&mut self, node: &Node) {
        let Node { item, scope } = node;
        let inherited = self.inherited;
        let is_drop = || item.tokens.iter().any(|token| is(token, "Drop"));
        match item.kind {
            Kind::Block => {}
            Kind::Impl if is_drop() => self.summarise(node),
            Kind::File | Kind::Module | Kind::Impl | Kind::Trait => {
                self.inherited = scope.conditions.len();
            }
            _ => self.summarise(node),
        }
        node.descend(self);
        self.inherited = inherited;
    }
}

impl Crate {
    fn summarise(&mut self, node: &Node) {
        let Node { item, scope } = node;
        let (words, inner) = self.contents(item);
        let risk_of = |conditions: &[Condition]| {
            conditions.iter().map(|it| self.risk_of_condition(it)).max().unwrap_or(Risk::None)
        };
        let (outer, own) =
            (risk_of(&scope.conditions), risk_of(&scope.conditions[self.inherited..]));
        let is_always_inlined = item.attributes.iter().any(|attribute| {
            let list = attribute.meta.require_list();
            list.is_ok_and(|it| it.path.is_ident("inline") && it.tokens.to_string() == "always")
        });
        let is_pasted =
            is_always_inlined || matches!(item.kind, Kind::Constant | Kind::MacroDefinition);
        // A module under a `cfg` is full of names such as `new`, which mean nothing outside that module.
        let is_version = own >= Risk::NegatedOption;
        let mut names = match item.kind {
            // `core` and `alloc` cannot reach the world.
            Kind::Use if is_version && !words.contains("core") && !words.contains("alloc") => {
                imported_names(item).into_iter().map(|(name, _)| name).collect()
            }
            Kind::Type if is_version || inner > Risk::None => Vec::from_iter(node.name()),
            // Without this version of a trait's method, the explored build runs the trait's default.
            Kind::Function if is_version && !words.contains("pub") => Vec::from_iter(node.name()),
            Kind::Impl => Vec::from_iter(node.name()),
            _ => Vec::from_iter(node.name().filter(|_| is_pasted)),
        };
        if scope.conditions.iter().flatten().any(is_only_for_tests) {
            names.clear();
        } else {
            let is_foreign =
                item.kind == Kind::Other && words.contains("extern") && item.body().is_some();
            self.names_the_world |= is_foreign || WORLD_WORDS.iter().any(|&it| words.contains(it));
        }
        let (kind, file, lines) = (item.kind, scope.file.clone(), item.lines());
        self.items.push(Summary { kind, file, lines, words, inner, outer, names, is_pasted });
    }

    /// The identifiers in a source item, and the highest risk among the `cfg`s inside it that a
    /// native build has other code.
    fn contents(&self, item: &Item) -> (HashSet<String>, Risk) {
        let whole = Group::new(Delimiter::None, item.tokens.iter().cloned().collect());
        let (mut words, mut risk) = (HashSet::new(), Risk::None);
        any_token([whole.into()], |token| {
            let TokenTree::Group(group) = token else { return false };
            let tokens = Vec::from_iter(group.stream());
            for (at, token) in tokens.iter().enumerate() {
                let TokenTree::Ident(word) = token else { continue };
                if word == "cfg" || word == "cfg_select" {
                    let predicate = tokens[at + 1..].iter().find(|next| !is(next, "!"));
                    if let Some(predicate @ TokenTree::Group(_)) = predicate {
                        risk = risk.max(self.risk_of(&predicate.to_string()));
                    }
                }
                words.insert(word.to_string());
            }
            false
        });
        let asks_for_the_system = words.contains("consts")
            && ["OS", "FAMILY", "ARCH"].iter().any(|&it| words.contains(it));
        (words, if asks_for_the_system { Risk::Platform } else { risk })
    }

    fn risk_of_condition(&self, condition: &Condition) -> Risk {
        condition.as_ref().map_or(Risk::Platform, |predicate| self.risk_of(&predicate.to_string()))
    }

    fn risk_of(&self, predicate: &str) -> Risk {
        let outside_quotes = predicate.split('"').step_by(2);
        let words =
            outside_quotes.flat_map(|it| it.split(|c: char| !c.is_alphanumeric() && c != '_'));
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        let risk = |word: &&str| match *word {
            "test" if self.loses_cfg_test => Risk::Platform,
            "test" => Risk::None,
            word if NEUTRAL_WORDS.contains(&word) => Risk::None,
            "unix" | "windows" | "molerun" | "panic" | VARIABLE => Risk::Platform,
            word if word.starts_with("target_") => Risk::Platform,
            _ if words.contains(&"not") => Risk::NegatedOption,
            _ => Risk::Option,
        };
        words.iter().map(risk).max().unwrap_or(Risk::None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Asserts that, of the functions in `source`, exactly those whose names start with `risky` are
    /// found to depend on a `cfg`.
    fn check(folder: &str, is_integration_test: bool, source: &str) {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().join(folder).join("lib.rs");
        std::fs::create_dir_all(root.parent().unwrap()).unwrap();
        std::fs::write(&root, source).unwrap();
        let found = conditional_items(&root, is_integration_test);
        for (number, line) in (1..).zip(source.lines()).filter(|(_, line)| line.contains("fn ")) {
            let is_found = found.iter().any(|item| item.lines.contains(&number));
            assert_eq!(is_found, line.contains("fn risky"), "{line}");
        }
    }

    #[test]
    fn the_users_code_is_conditional_wherever_the_platform_decides() {
        let source = r#"
            fn risky_1() { #[cfg(unix)] other::wipe(); }
            fn risky_2() { if cfg!(not(target_arch = "wasm32")) { other::wipe() } }
            fn risky_3() { if std::env::consts::OS == "macos" { other::wipe() } }
            #[cfg(molerun)] fn risky_4() {}
            #[cfg(windows)] mod sys { pub fn risky_5() {} use other::Shared; pub const REAL: bool = true; }
            const TWICE: bool = sys::REAL;
            fn risky_6() { if TWICE {} }
            macro_rules! wipe { () => { #[cfg(unix)] other::wipe() } }
            fn risky_7() { wipe!() }
            #[cfg(unix)] use other::wipe as remove;
            fn risky_8() { remove() }
            #[cfg(unix)] impl Drop for Guard {}
            fn risky_9() { Guard; }
            cfg_if! { if #[cfg(unix)] {} else { fn risky_10() {} } }
            fn risky_11() { #[cfg(not(test))] other::wipe(); }
            fn plain(_: Shared) { sys::risky_5() }
            fn optional() { #[cfg(feature = "unix")] log() }
            #[cfg(test)] mod tests { use std::fs; }"#;
        check("src", true, source);
        check("src", false, "fn same() { #[cfg(not(test))] other::wipe(); }");
    }

    #[test]
    fn options_and_dependencies_matter_only_in_a_crate_that_names_the_world() {
        let fetched = "registry/src/index/dep";
        check(fetched, true, "fn fast() { #[cfg(target_arch = \"x86_64\")] simd() }");
        let source = r#"
            fn risky_1() { #[cfg(feature = "wipe")] std::fs::remove_file("a"); }
            #[cfg(not(feature = "wipe"))] fn risky_2() {}
            #[cfg(feature = "parse")] mod parse { pub fn only_version() {} }
            #[cfg(not(feature = "std"))] use alloc::vec::Vec;
            enum Error { #[cfg(feature = "std")] Io }
            fn plain() -> Vec<Error> {}"#;
        check(fetched, true, source);
        check("src", true, source);
    }
}
