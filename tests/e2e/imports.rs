//! The modules of each crate import one way.
//!
//! The rule holds in every folder: its files, its subfolders and its own `mod.rs` must not form a
//! cycle. A name that is re-exported counts for the module that defines it.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use molerun_tests::{Run, Scratch, repository};
use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The folders that hold molerun's own crates.
const FOLDERS: [&str; 4] = ["guest-sdk", "host", "rewriter", "tests/support"];

#[test]
fn modules_import_one_way() {
    for folder in FOLDERS {
        let roots = crate_roots(&repository(folder));
        assert!(!roots.is_empty(), "{folder}: its crates were not found");
        for root in roots {
            let (modules, name) = (Modules::read(&root), root.display());
            // A crate of several files has imports among them, and one with folders has more there.
            let has_files = root.parent().unwrap().read_dir().unwrap().count() > 1;
            let has_folders = modules.0.keys().any(|path| path.len() > 1);
            let expected = usize::from(has_files) + usize::from(has_folders);
            assert!(modules.imports().len() >= expected, "{name}: its imports were not found");
            assert_eq!(modules.cycle(), None, "{name}");
        }
    }
}

/// Every `lib.rs` and `main.rs` under `folder`, apart from those of tests and of build output.
fn crate_roots(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let roots_at = |path: PathBuf| match path.file_name().and_then(OsStr::to_str) {
        Some("lib.rs" | "main.rs") => vec![path],
        Some("target" | "tests") => Vec::new(),
        _ if path.is_dir() => crate_roots(&path),
        _ => Vec::new(),
    };
    paths.flat_map(roots_at).collect()
}

#[test]
fn only_the_explorer_reaches_into_a_running_guest() {
    let reaches_in = |root: &str| {
        let mut grep = Command::new("grep");
        grep.args(["-rq", "tooling::guest"]).arg(repository(root)).run().code
    };
    assert_eq!(["host/explorer/src", "host/cli/src"].map(reaches_in), [Some(0), Some(1)]);
}

#[test]
fn a_cycle_is_found_however_it_is_spelled() {
    let cycle = |files: &[(&str, &str)]| {
        let scratch = Scratch::default();
        let lib = "mod a; mod b; pub use b::B; pub use std::fmt::Write; struct Root;";
        let folder = [("a/mod.rs", "mod x; mod y; struct A;"), ("a/x.rs", ""), ("a/y.rs", "")];
        for (name, text) in
            [("b.rs", "use crate::a::A; struct B;")].iter().chain(&folder).chain(files)
        {
            scratch.write(name, text);
        }
        Modules::read(&scratch.write("lib.rs", lib)).cycle()
    };
    for text in [
        "use crate::b::B;",
        "use crate::{Write, b::{self as c}};",
        "use super::super::b::*;",
        "use crate::B;",
        "fn f() { println!(\"{}\", crate::b::g()) }",
        "mod inner { use super::super::super::b; }",
    ] {
        assert_eq!(cycle(&[("a/x.rs", text)]).as_deref(), Some("a -> b -> a"), "{text}");
    }
    let siblings = [("a/x.rs", "use super::y::Y;"), ("a/y.rs", "use crate::a::x;")];
    assert_eq!(cycle(&siblings).as_deref(), Some("a::x -> a::y -> a::x"));
    let parent = [("a/mod.rs", "mod x; fn f() { x::g() }"), ("a/x.rs", "use super::f;")];
    assert_eq!(cycle(&parent).as_deref(), Some("a -> a::x -> a"));
    assert_eq!(cycle(&[("b.rs", "use crate::Root;")]).as_deref(), Some("b -> crate -> b"));
    for text in ["use crate::Write;", "// crate::b", "#[cfg(test)] mod tests { use crate::b; }"] {
        assert_eq!(cycle(&[("a/x.rs", text)]), None, "{text}");
    }
}

type Segments = Vec<String>;

#[derive(Default)]
struct Module {
    /// Every path that the module's code mentions, such as `super::layout::note`.
    paths: Vec<Segments>,
    /// The names that the module's `use` items bring in, each with the path that it stands for.
    aliases: BTreeMap<String, Segments>,
}

/// The modules of one crate, by their paths from the crate's root.
#[derive(Default)]
struct Modules(BTreeMap<Segments, Module>);

impl Modules {
    fn read(root: &Path) -> Modules {
        let mut modules = Modules::default();
        modules.scan(&[], root.parent().unwrap(), tokens_of(root));
        modules
    }

    /// Collects the paths in the tokens of module `name`, and reads its child modules from
    /// `folder`.
    fn scan(&mut self, name: &[String], folder: &Path, stream: TokenStream) {
        self.0.entry(name.to_vec()).or_default();
        let tokens: Vec<_> = stream.into_iter().collect();
        let (mut rest, mut is_test) = (&tokens[..], false);
        while let [first, after @ ..] = rest {
            rest = match (first, after) {
                (TokenTree::Ident(word), [TokenTree::Ident(child), body, after @ ..])
                    if word == "mod" =>
                {
                    let inner = folder.join(child.to_string());
                    let stream = match body {
                        TokenTree::Group(group) => group.stream(),
                        _ if inner.join("mod.rs").is_file() => tokens_of(&inner.join("mod.rs")),
                        _ => tokens_of(&inner.with_extension("rs")),
                    };
                    if !std::mem::take(&mut is_test) {
                        self.scan(&[name, &[child.to_string()]].concat(), &inner, stream);
                    }
                    after
                }
                (TokenTree::Ident(word), [TokenTree::Group(_), after @ ..]) if word == "pub" => {
                    after
                }
                (TokenTree::Ident(word), _) if word == "use" => {
                    read_path(self.0.get_mut(name).unwrap(), Vec::new(), after, true)
                }
                (TokenTree::Ident(_), _) if after_separator(after).is_some() => {
                    read_path(self.0.get_mut(name).unwrap(), Vec::new(), rest, false)
                }
                (TokenTree::Group(group), _) => {
                    is_test = group.stream().to_string() == "cfg (test)";
                    self.scan(name, folder, group.stream());
                    after
                }
                _ => {
                    is_test &= first.to_string() != ";";
                    after
                }
            };
        }
    }

    /// The module that defines what `path` names in module `from`. `None` if the path starts
    /// outside the crate.
    fn resolve(&self, from: &[String], path: &[String], depth: usize) -> Option<Segments> {
        let mut at = from.to_vec();
        for (index, segment) in path.iter().enumerate() {
            let child = [&at[..], std::slice::from_ref(segment)].concat();
            match (segment.as_str(), self.0[&at].aliases.get(segment)) {
                ("crate", _) => at.clear(),
                ("super", _) => drop(at.pop()),
                ("self", _) => {}
                _ if self.0.contains_key(&child) => at = child,
                // The depth ends `use name;`, which is its own alias.
                (_, Some(alias)) if depth < 8 => {
                    return self.resolve(&at, &[alias, &path[index + 1..]].concat(), depth + 1);
                }
                _ if index == 0 => return None,
                _ => break,
            }
        }
        Some(at)
    }

    /// For each folder, which of its members import which.
    fn imports(&self) -> BTreeMap<Segments, BTreeMap<String, BTreeSet<String>>> {
        let mut folders = BTreeMap::<_, BTreeMap<_, BTreeSet<_>>>::new();
        for (from, module) in &self.0 {
            let targets = module.paths.iter().filter_map(|path| self.resolve(from, path, 0));
            for to in targets.filter(|to| to != from) {
                let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
                let member = |path: &[String]| match &path[..path.len().min(shared + 1)] {
                    [] => "crate".to_owned(),
                    path => path.join("::"),
                };
                let folder = folders.entry(from[..shared].to_vec()).or_default();
                folder.entry(member(from)).or_default().insert(member(&to));
            }
        }
        folders
    }

    fn cycle(&self) -> Option<String> {
        self.imports().values().find_map(|imports| {
            let mut cleared = BTreeSet::new();
            imports.keys().find_map(|start| cycle_from(imports, &[start], &mut cleared))
        })
    }
}

fn cycle_from<'a>(
    imports: &'a BTreeMap<String, BTreeSet<String>>,
    trail: &[&'a str],
    cleared: &mut BTreeSet<&'a str>,
) -> Option<String> {
    let (last, earlier) = trail.split_last()?;
    if let Some(start) = earlier.iter().position(|name| name == last) {
        let cycle = &earlier[start..];
        let first = (0..cycle.len()).min_by_key(|&index| cycle[index])?;
        return Some([&cycle[first..], &cycle[..=first]].concat().join(" -> "));
    }
    let mut next = imports.get(*last).filter(|_| !cleared.contains(last))?.iter();
    let cycle = next.find_map(|next| cycle_from(imports, &[trail, &[next]].concat(), cleared));
    cleared.insert(last);
    cycle
}

fn tokens_of(file: &Path) -> TokenStream {
    let text = std::fs::read_to_string(file);
    text.unwrap_or_else(|error| panic!("{}: {error}", file.display())).parse().unwrap()
}

fn after_separator(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    let (colons, rest) = tokens.split_at_checked(2)?;
    let is_colon = |token: &TokenTree| matches!(token, TokenTree::Punct(p) if p.as_char() == ':');
    colons.iter().all(is_colon).then_some(rest)
}

/// Reads a path or a tree of them, and returns the tokens after it.
fn read_path<'a>(
    module: &mut Module,
    mut path: Segments,
    tokens: &'a [TokenTree],
    is_use: bool,
) -> &'a [TokenTree] {
    match tokens {
        [TokenTree::Group(group), rest @ ..] if group.delimiter() == Delimiter::Brace => {
            let inner: Vec<_> = group.stream().into_iter().collect();
            for tree in
                inner.split(|token| token.to_string() == ",").filter(|tree| !tree.is_empty())
            {
                read_path(module, path.clone(), tree, is_use);
            }
            rest
        }
        [TokenTree::Ident(segment), rest @ ..] => {
            path.push(segment.to_string());
            if let Some(rest) = after_separator(rest) {
                return read_path(module, path, rest, is_use);
            }
            let name = match rest {
                [TokenTree::Ident(word), name, ..] if word == "as" => Some(name.to_string()),
                _ => path.iter().rfind(|segment| *segment != "self").cloned(),
            };
            module.aliases.extend(name.filter(|_| is_use).map(|name| (name, path.clone())));
            module.paths.push(path);
            rest
        }
        _ => {
            module.paths.push(path);
            tokens
        }
    }
}
