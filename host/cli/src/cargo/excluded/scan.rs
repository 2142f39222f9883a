//! Walks a crate's modules, and keeps track of which builds have each item.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::Result;
use molerun_host::tooling::{Test, read_source};
use proc_macro2::{Group, LineColumn, TokenStream, TokenTree};

use super::builds::{Build, Builds, PerBuild};
use super::doc_comments::doctest_lines;
use super::tokens::{self, Item, braces, contents, is, string, text};

/// The words in the name of an attribute or of a macro that show that it makes tests.
const TEST_WORDS: [&str; 7] =
    ["test", "tests", "rstest", "proptest", "quickcheck", "bench", "explore"];

/// What is looked for in a crate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Tests,
    Doctests,
}

/// A test that is ignored for this reason.
pub fn excluded_test(name: String, reason: Option<String>) -> Test {
    let mut test = Test::default();
    (test.name, test.ignored, test.ignore_reason) = (name, true, reason);
    test
}

/// The excluded tests of the crate whose root file is `root`, in the order of their names. With an
/// `obstacle`, the platform has none of the crate, and that is the reason for each test.
pub fn scan(
    root: &Path,
    builds: &Builds<'_>,
    kind: Kind,
    obstacle: Option<String>,
) -> Result<Vec<Test>> {
    let (macros, open, kept, excluded) = Default::default();
    let mut scanner = Scanner { builds, kind, macros, open, kept, excluded, has_pasted: false };
    let can_run = obstacle.is_none();
    let scope = Scope {
        path: Vec::new(),
        file: root.into(),
        folder: root.with_file_name(""),
        builds: PerBuild([can_run, true, can_run]),
        cause: obstacle.map(Cause::Obstacle),
        invocation: None,
    };
    scanner.file(root, scope)?;
    let Scanner { kept, excluded, .. } = scanner;
    let mut tests = Vec::new();
    for (mut test, is_native) in excluded.into_values() {
        match kept.get(&test.name) {
            None => {}
            // The platform has another test of this name, and two tests cannot be listed alike.
            Some(places) if is_native && !places.contains(&test.location) => {
                test.name += " (native version)"
            }
            Some(_) => continue,
        }
        tests.push(test);
    }
    Ok(tests)
}

struct Scanner<'a> {
    builds: &'a Builds<'a>,
    kind: Kind,
    /// What each arm of the crate's own `macro_rules!` expands to, by the macro's name.
    macros: HashMap<String, Vec<Group>>,
    /// The files and the macros that are being read, so that a cycle among them ends.
    open: Vec<String>,
    /// Whether the macro that is being expanded has pasted its arguments in as items.
    has_pasted: bool,
    /// Where each test that the platform has is written, by its name.
    kept: HashMap<String, HashSet<Option<String>>>,
    /// The tests that the platform lacks, each with whether a native build has it.
    excluded: BTreeMap<String, (Test, bool)>,
}

/// Where an item is.
#[derive(Clone)]
struct Scope {
    /// The names of the items around it.
    path: Vec<String>,
    file: Rc<Path>,
    /// Where the files of its modules are.
    folder: PathBuf,
    /// The builds that have it.
    builds: PerBuild,
    /// Why the platform's build lacks it.
    cause: Option<Cause>,
    /// The use of one of the crate's macros that expands to it.
    invocation: Option<Rc<Invocation>>,
}

#[derive(Clone)]
enum Cause {
    /// The outermost predicate that is false on the platform.
    Cfg(String),
    Obstacle(String),
}

struct Invocation {
    /// What takes the place of a `$variable` in a test's name, such as `check!(u64)`.
    label: String,
    arguments: Vec<TokenTree>,
}

impl Scope {
    fn restrict(&mut self, holds: PerBuild, predicate: &str) {
        self.builds = self.builds.and(holds);
        if !holds.has(Build::Platform) {
            self.cause.get_or_insert_with(|| Cause::Cfg(predicate.to_owned()));
        }
    }

    /// The scope inside the item whose name these tokens start with.
    fn inside(mut self, name: &[TokenTree]) -> Scope {
        self.path.extend(name.first().map(|first| match &self.invocation {
            Some(invocation) if is(first, "$") => invocation.label.clone(),
            _ => first.to_string(),
        }));
        self
    }

    fn reason(&self) -> Option<String> {
        Some(match self.cause.as_ref()? {
            Cause::Obstacle(reason) => reason.clone(),
            Cause::Cfg(predicate) if self.builds.has(Build::Native) => {
                format!("cfg({predicate}) is false under molerun")
            }
            Cause::Cfg(predicate) => {
                format!("cfg({predicate}) is false on Linux, and true with --platform wasi")
            }
        })
    }
}

/// What an item's attributes say, beside its `cfg`s.
#[derive(Default)]
struct Attributes {
    /// The item's scope, narrowed to the builds in which it is a test, for each test attribute.
    as_test: Vec<Scope>,
    /// The file that `#[path]` names, after the builds in which it does and their predicate.
    paths: Vec<(PerBuild, String, String)>,
    /// The lines of the documentation, each with its number.
    documentation: Vec<(usize, String)>,
}

impl Scanner<'_> {
    /// A file that is missing or malformed is left out: the compiler reports it, if the platform has it.
    fn file(&mut self, file: &Path, scope: Scope) -> Result<()> {
        let Ok(name) = file.canonicalize() else { return Ok(()) };
        let name = name.to_string_lossy().into_owned();
        let tokens = read_source(&name).and_then(|source| source.parse::<TokenStream>().ok());
        let tokens: Vec<_> = tokens.into_iter().flatten().collect();
        self.unless_open(name, |this| this.block(&tokens, Scope { file: file.into(), ..scope }))
    }

    fn unless_open(
        &mut self,
        name: String,
        read: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if !self.open.contains(&name) {
            self.open.push(name);
            read(self)?;
            self.open.pop();
        }
        Ok(())
    }

    /// Reads the contents of a module, an `impl` or a macro.
    fn block(&mut self, tokens: &[TokenTree], mut scope: Scope) -> Result<()> {
        let (inner, tokens) = tokens::inner_attributes(tokens);
        let attributes = self.attributes(&inner, &mut scope)?;
        self.doctests(&attributes, &scope);
        // The arms of a `cfg_if!` or a `cfg_select!` exclude each other.
        let mut later_arms = scope.clone();
        for item in tokens::items(tokens) {
            let Some((predicate, body)) = cfg_arm(item.tokens) else {
                self.item(&item, scope.clone())?;
                continue;
            };
            let holds = self.builds.evaluate(&predicate)?;
            let mut arm = later_arms.clone();
            arm.restrict(holds, &predicate);
            later_arms.restrict(holds.not(), &format!("not({predicate})"));
            self.block(&contents(body), arm)?;
        }
        Ok(())
    }

    fn item(&mut self, item: &Item<'_>, mut scope: Scope) -> Result<()> {
        let attributes = self.attributes(&item.attributes, &mut scope)?;
        let tokens = item.tokens;
        if scope.builds.is_empty() {
            return Ok(());
        } else if let Some((body, _)) = tokens::repetition(tokens) {
            return self.block(&contents(body), scope);
        }
        let body = tokens.last().and_then(braces);
        let keywords = ["mod", "fn", "impl", "trait", "struct", "enum", "type", "macro_rules"];
        let keyword = tokens.iter().position(|token| keywords.iter().any(|word| is(token, word)));
        let Some((keyword, name)) = keyword.and_then(|at| tokens[at..].split_first()) else {
            self.doctests(&attributes, &scope);
            return self.macro_use(tokens, scope);
        };
        let keyword = keyword.to_string();
        let name = match &*keyword {
            "macro_rules" => name.get(1..).unwrap_or_default(),
            "impl" => implementing_type(name),
            _ => name,
        };
        let inside = scope.inside(name);
        self.doctests(&attributes, &inside);
        match (&*keyword, body, name.first()) {
            ("mod", _, Some(name)) => self.module(name, body, attributes.paths, inside)?,
            ("fn", _, Some(first)) if self.kind == Kind::Tests => {
                for scope in attributes.as_test {
                    let scope = scope.inside(name);
                    self.add(scope.path.join("::"), first.span().start(), &scope);
                }
            }
            ("impl" | "trait", Some(body), _) if self.kind == Kind::Doctests => {
                self.block(&contents(body), inside)?;
            }
            ("macro_rules", Some(body), Some(name)) => self.define(name.to_string(), body),
            _ => {}
        }
        Ok(())
    }

    fn module(
        &mut self,
        name: &TokenTree,
        body: Option<&Group>,
        paths: Vec<(PerBuild, String, String)>,
        mut scope: Scope,
    ) -> Result<()> {
        let folder = scope.folder.join(name.to_string().trim_start_matches("r#"));
        for (holds, condition, path) in paths {
            let mut named = scope.clone();
            named.restrict(holds, &condition);
            scope.restrict(holds.not(), &format!("not({condition})"));
            if let Some(body) = body {
                self.block(&contents(body), Scope { folder: named.folder.join(path), ..named })?;
                continue;
            }
            // The path starts at the file's own folder, unless it is in an inline module.
            let candidates = [scope.file.with_file_name(&path), scope.folder.join(&path)];
            if let Some(file) = candidates.into_iter().find(|file| file.is_file()) {
                self.file(&file, Scope { folder: file.with_file_name(""), ..named })?;
            }
        }
        let scope = Scope { folder: folder.clone(), ..scope };
        match body {
            _ if scope.builds.is_empty() => Ok(()),
            Some(body) => self.block(&contents(body), scope),
            None => [folder.with_extension("rs"), folder.join("mod.rs")]
                .iter()
                .try_for_each(|file| self.file(file, scope.clone())),
        }
    }

    /// Remembers a macro that may make tests, or may put a `cfg` on the items that it is given.
    fn define(&mut self, name: String, rules: &Group) {
        let rules_text = rules.to_string();
        let mut words = rules_text.split(|c: char| !c.is_alphanumeric() && c != '_');
        if words.any(|word| word == "cfg" || names_tests(word) || self.macros.contains_key(word)) {
            let rules = contents(rules);
            let expansions = rules.windows(2).filter_map(|pair| match pair {
                [arrow, TokenTree::Group(expansion)] if is(arrow, ">") => Some(expansion.clone()),
                _ => None,
            });
            self.macros.insert(name, expansions.collect());
        }
    }

    /// Reads `name!(...)`, or a macro's `$item`. Arguments are not matched against a macro's rules:
    /// each of its arms is read, and the names that come from its arguments stay unknown.
    fn macro_use(&mut self, tokens: &[TokenTree], mut scope: Scope) -> Result<()> {
        let call = tokens.windows(3).find_map(|three| match three {
            [TokenTree::Ident(name), bang, TokenTree::Group(arguments)] if is(bang, "!") => {
                Some((name, contents(arguments)))
            }
            _ => None,
        });
        let Some((macro_name, arguments)) = call else {
            let is_variable = tokens.first().is_some_and(|first| is(first, "$"));
            let Some(invocation) = scope.invocation.take().filter(|_| is_variable) else {
                return Ok(());
            };
            self.block(&invocation.arguments, scope)?;
            self.has_pasted = true;
            return Ok(());
        };
        let name = macro_name.to_string();
        let label = match (&scope.invocation, arguments.first()) {
            (Some(outer), _) => outer.label.clone(),
            (None, Some(first @ TokenTree::Ident(_))) => format!("{name}!({first})"),
            (None, _) => format!("{name}!(line {})", macro_name.span().start().line),
        };
        if let (Some(path), "include") = (arguments.first().and_then(string), &*name) {
            return self.file(&scope.file.with_file_name(path), scope);
        }
        let (known_tests, mut has_pasted) = (self.excluded.len(), false);
        let expansions = self.macros.get(&name).cloned();
        if let Some(expansions) = &expansions {
            let invocation = Invocation { label: label.clone(), arguments: arguments.clone() };
            let inside = Scope { invocation: Some(Rc::new(invocation)), ..scope.clone() };
            let outer = std::mem::take(&mut self.has_pasted);
            self.unless_open(name.clone(), |this| {
                expansions.iter().try_for_each(|arm| this.block(&contents(arm), inside.clone()))
            })?;
            has_pasted = std::mem::replace(&mut self.has_pasted, outer);
        }
        if !has_pasted {
            self.block(&arguments, scope.clone())?;
        }
        // Only its name shows that another crate's macro makes tests.
        let is_opaque = expansions.is_none() && self.excluded.len() == known_tests;
        if is_opaque && names_tests(&name) && self.kind == Kind::Tests {
            scope.path.push(label);
            self.add(scope.path.join("::"), macro_name.span().start(), &scope);
        }
        Ok(())
    }

    /// Narrows `scope` by the `cfg`s among the attributes, and returns what the others say.
    fn attributes(&self, groups: &[&Group], scope: &mut Scope) -> Result<Attributes> {
        let (mut found, mut tests) = (Attributes::default(), Vec::new());
        // Each attribute, with the builds in which the `cfg_attr`s around it hold, and their predicate.
        let mut pending: Vec<_> =
            groups.iter().rev().map(|it| (contents(it), PerBuild::ALL, String::new())).collect();
        while let Some((attribute, applies, condition)) = pending.pop() {
            match &attribute[..] {
                [name, TokenTree::Group(predicate)] if is(name, "cfg") => {
                    let predicate = text(&contents(predicate));
                    let fails = self.builds.evaluate(&predicate)?.not();
                    scope.restrict(applies.and(fails).not(), &predicate);
                }
                [name, TokenTree::Group(list)] if is(name, "cfg_attr") => {
                    let list = contents(list);
                    let mut parts = list.split(|token| is(token, ","));
                    let predicate = text(parts.next().unwrap_or_default());
                    let applies = applies.and(self.builds.evaluate(&predicate)?);
                    pending.extend(parts.rev().map(|it| (it.to_vec(), applies, predicate.clone())));
                }
                _ if applies.is_empty() => {}
                [name, _, value] if is(name, "path") => {
                    found.paths.extend(string(value).map(|path| (applies, condition, path)));
                }
                [name, _, value @ ..] if is(name, "doc") && self.kind == Kind::Doctests => {
                    let text = documentation(value, &scope.file).unwrap_or_default();
                    let lines = text.lines().map(str::to_owned);
                    found.documentation.extend((name.span().start().line..).zip(lines));
                }
                _ if is_test_attribute(&attribute) => tests.push((applies, condition)),
                _ => {}
            }
        }
        for (applies, condition) in tests {
            let mut scope = scope.clone();
            scope.restrict(applies, &condition);
            found.as_test.push(scope);
        }
        Ok(found)
    }

    /// Adds an item's doctests under the names that rustdoc gives them.
    fn doctests(&mut self, attributes: &Attributes, scope: &Scope) {
        for line in doctest_lines(&attributes.documentation) {
            let path = scope.path.join("::") + if scope.path.is_empty() { "" } else { " " };
            self.add(
                format!("{} - {path}(line {line})", scope.file.display()),
                LineColumn { line, column: 0 },
                scope,
            );
        }
    }

    fn add(&mut self, name: String, at: LineColumn, scope: &Scope) {
        let location = Some(format!("{}:{}:{}", scope.file.display(), at.line, at.column + 1));
        if scope.builds.has(Build::Platform) {
            self.kept.entry(name).or_default().insert(location);
        } else if !scope.builds.is_empty() {
            let mut test = excluded_test(name.clone(), scope.reason());
            test.location = location;
            let is_native = scope.builds.has(Build::Native);
            if self.excluded.get(&name).is_none_or(|&(_, was_native)| is_native && !was_native) {
                self.excluded.insert(name, (test, is_native));
            }
        }
    }
}

/// The predicate and the body of an arm of `cfg_if!` or `cfg_select!`. The last arm's always holds.
fn cfg_arm(tokens: &[TokenTree]) -> Option<(String, &Group)> {
    let (body, head) = tokens.split_last()?;
    let predicate = match head {
        [word] if is(word, "else") => "all()".to_owned(),
        [.., word, hash, TokenTree::Group(attribute)] if is(word, "if") && is(hash, "#") => {
            let [_, TokenTree::Group(predicate)] = &contents(attribute)[..] else { return None };
            text(&contents(predicate))
        }
        [predicate @ .., equals, arrow] if is(equals, "=") && is(arrow, ">") => {
            match text(predicate).trim_start_matches(", ") {
                "_" => "all()".to_owned(),
                predicate => predicate.to_owned(),
            }
        }
        _ => return None,
    };
    Some((predicate, braces(body)?))
}

/// The tokens of an `impl` from the name of its type on.
fn implementing_type(header: &[TokenTree]) -> &[TokenTree] {
    let after_trait = header.iter().position(|token| is(token, "for")).map_or(0, |at| at + 1);
    let mut depth = 0;
    let name = header[after_trait..].iter().position(|token| {
        depth += i32::from(is(token, "<")) - i32::from(is(token, ">"));
        depth <= 0 && matches!(token, TokenTree::Ident(_))
    });
    &header[after_trait + name.unwrap_or(0)..]
}

/// The text of `#[doc = VALUE]`, where the value is a string or an `include_str!`.
fn documentation(value: &[TokenTree], file: &Path) -> Option<String> {
    match value {
        [name, _, TokenTree::Group(path)] if is(name, "include_str") => {
            read_source(&file.with_file_name(string(contents(path).first()?)?).to_string_lossy())
        }
        _ => string(value.first()?),
    }
}

/// Whether the last part of an attribute's path is such as `test`, `test_case` or `rstest`.
fn is_test_attribute(attribute: &[TokenTree]) -> bool {
    let is_in_path = |token: &&TokenTree| matches!(token, TokenTree::Ident(_)) || is(token, ":");
    attribute.iter().take_while(is_in_path).last().is_some_and(|it| names_tests(&it.to_string()))
}

fn names_tests(name: &str) -> bool {
    name.split('_').any(|word| TEST_WORDS.contains(&word))
}

#[cfg(test)]
mod tests;
