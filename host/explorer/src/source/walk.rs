//! Walks through a crate's modules, files and macros, whatever their `cfg`s say.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use cargo_platform::CfgExpr;
use molerun_support::read_source;
use proc_macro2::{Group, TokenStream, TokenTree};
use syn::LitStr;

use super::attributes::{Attribute, Condition, condition, names_tests, not_all};
use super::item::{Item, Kind, any_token, is};
use super::macros::{VARIABLE, without_variables};

/// Modules and macros that are nested deeper are not entered, so that no file overflows the stack.
const MAX_DEPTH: usize = 100;

/// Receives the items of a crate, in the order in which they are written.
pub trait Visitor {
    /// Is called for each item. The items inside `node` are visited only if this calls [`Node::descend`].
    fn visit(&mut self, node: &Node);
}

/// An item of Rust source, together with its place in its crate and the `cfg`s that it is under.
pub struct Node {
    /// The Rust item as the source has it, with its attributes and tokens.
    pub item: Item,
    /// Where an item is in its crate. The scope's `cfg` conditions include those of the item's own
    /// attributes.
    pub scope: Scope,
}

/// Where in a crate an item is.
#[derive(Clone)]
pub struct Scope {
    /// The names of the modules, traits and `impl`s around the item, outermost first.
    pub path: Vec<String>,
    /// The file that has the item's tokens.
    pub file: Rc<Path>,
    /// The folder in which the files of submodules are looked for.
    pub folder: Rc<Path>,
    /// The `cfg` predicates that must all hold for a source item to be compiled, outermost first.
    pub conditions: Vec<Condition>,
    /// Whether the item is in a macro or in an `include!`d file, so that it may not be compiled as it is.
    pub is_in_macro: bool,
    /// The call of one of the crate's own macros that has expanded to the item.
    call: Option<Rc<Call>>,
    /// The files and the macros that are being read, by which a cycle among them is noticed.
    open: Rc<[PathBuf]>,
    depth: usize,
    /// The crate's own macros that may make tests or add `cfg`s, by name.
    macros: Rc<RefCell<HashMap<String, Rc<Macro>>>>,
}

struct Macro {
    file: Rc<Path>,
    /// The right-hand side of each rule of a `macro_rules!`.
    expansions: Vec<TokenStream>,
}

struct Call {
    /// A short name for a macro call, such as `check!(u64)`. It stands in for the name of any item in
    /// the expansion that is named by a `$variable`.
    label: String,
    file: Rc<Path>,
    arguments: TokenStream,
    /// Whether a macro's expansion has had a `$variable` in the place of an item, so that the call's
    /// arguments were read there as items.
    has_pasted: Cell<bool>,
}

/// Starts a walk through a crate's source by passing its root file to `visitor`. A file that is
/// missing or has unbalanced delimiters is skipped, since no build that includes such a file
/// compiles.
pub fn walk(root: &Path, visitor: &mut dyn Visitor) {
    let (path, conditions, call, open, macros) = Default::default();
    let (file, folder) = (root.into(), root.with_file_name("").into());
    let scope =
        Scope { path, file, folder, conditions, is_in_macro: false, call, open, depth: 0, macros };
    scope.read_file(root, visitor);
}

impl Node {
    /// The name of a source item. For a name that comes from a macro's arguments, this is a short
    /// name for the macro call, such as `check!(u64)`.
    pub fn name(&self) -> Option<String> {
        Some(match (self.item.name.as_ref()?, &self.scope.call) {
            (name, Some(call)) if name == VARIABLE => call.label.clone(),
            (name, _) => name.to_string(),
        })
    }

    /// A short name for the call of a macro, such as `check!(u64)` or `check!(line 7)`. A call inside
    /// an expansion gets the name of the outermost call.
    pub fn label(&self) -> String {
        let name = self.name().unwrap_or_default();
        let first = self.item.body().and_then(|arguments| arguments.stream().into_iter().next());
        match (&self.scope.call, first) {
            (Some(outer), _) => outer.label.clone(),
            (None, Some(TokenTree::Ident(first))) => format!("{name}!({first})"),
            (None, _) => format!("{name}!(line {})", self.item.lines().start()),
        }
    }

    /// Whether a source item calls a macro whose definition the walk through the crate has recorded,
    /// so that the walk expands the call.
    pub fn is_expanded(&self) -> bool {
        self.item.name.as_ref().is_some_and(|name| {
            name == VARIABLE || self.scope.macros.borrow().contains_key(&name.to_string())
        })
    }

    /// Shows `visitor` the items inside this item. The bodies of functions are not entered.
    pub fn descend(&self, visitor: &mut dyn Visitor) {
        let inside = || Scope {
            path: self.scope.path.iter().cloned().chain(self.name()).collect(),
            ..self.scope.clone()
        };
        match (self.item.kind, self.item.body()) {
            (Kind::File | Kind::Block, _) => self.scope.read_items(&self.item.tokens, visitor),
            (Kind::Module, body) => self.read_module(body, inside(), visitor),
            (Kind::Impl | Kind::Trait, Some(body)) => inside().read_block(body.stream(), visitor),
            (Kind::MacroDefinition, Some(rules)) => self.define(rules),
            (Kind::MacroCall, Some(arguments)) => self.expand(arguments.stream(), visitor),
            // A lone `$item` in an expansion.
            (Kind::Other, _) if is(&self.item.tokens[0], VARIABLE) => self.scope.paste(visitor),
            _ => {}
        }
    }

    /// Visits each version of a module: one for each `#[path]`, and the usual one if no path may apply.
    fn read_module(&self, body: Option<&Group>, mut scope: Scope, visitor: &mut dyn Visitor) {
        for attribute in &self.item.attributes {
            let Some(path) = attribute.text("path") else { continue };
            let mut named = scope.clone();
            named.conditions.extend_from_slice(&attribute.conditions);
            // The path starts at the file's own folder, unless it is in an inline module.
            let files = [scope.file.with_file_name(&path), scope.folder.join(&path)];
            if let Some(body) = body {
                named.folder = scope.folder.join(&path).into();
                named.read_block(body.stream(), visitor);
            } else if let Some(file) = files.iter().find(|file| file.is_file()) {
                named.folder = file.with_file_name("").into();
                named.read_file(file, visitor);
            }
            if attribute.conditions.is_empty() {
                return;
            }
            scope.conditions.push(not_all(&attribute.conditions));
        }
        let folder = scope.folder.join(self.name().unwrap_or_default().trim_start_matches("r#"));
        let files = [folder.with_extension("rs"), folder.join("mod.rs")];
        scope.folder = folder.into();
        match body {
            Some(body) => scope.read_block(body.stream(), visitor),
            None => files.iter().for_each(|file| scope.read_file(file, visitor)),
        }
    }

    /// Records a `macro_rules!` so that the walk through a crate expands its calls, if it may make
    /// tests or put a `cfg` on the items that it is given.
    fn define(&self, rules: &Group) {
        // The arms of a `cfg_if!` are understood without its rules, which would paste each several times.
        if self.item.name.as_ref().is_some_and(|name| name == "cfg_if") {
            return;
        }
        let mut macros = self.scope.macros.borrow_mut();
        let matters = |word: &str| word == "cfg" || names_tests(word) || macros.contains_key(word);
        if any_token(
            rules.stream(),
            |it| matches!(it, TokenTree::Ident(it) if matters(&it.to_string())),
        ) {
            let rules = Vec::from_iter(rules.stream());
            let expansions = rules.windows(2).filter_map(|pair| match pair {
                [arrow, TokenTree::Group(it)] if is(arrow, ">") => {
                    Some(without_variables(it.stream()))
                }
                _ => None,
            });
            let known = Macro { file: self.scope.file.clone(), expansions: expansions.collect() };
            macros.extend(self.name().map(|name| (name, known.into())));
        }
    }

    /// Reads the call of a macro. Its arguments are not matched against the macro's rules: every rule
    /// is read, and so are the arguments themselves, as items.
    fn expand(&self, arguments: TokenStream, visitor: &mut dyn Visitor) {
        let scope = Scope { is_in_macro: true, ..self.scope.clone() };
        let name = self.item.name.as_ref().map(ToString::to_string).unwrap_or_default();
        if name == VARIABLE && arguments.is_empty() {
            return scope.paste(visitor);
        } else if name == "include"
            && let Ok(path) = syn::parse2::<LitStr>(arguments.clone())
        {
            return scope.read_file(&scope.file.with_file_name(path.value()), visitor);
        }
        let known = scope.macros.borrow().get(&name).cloned();
        if let Some((known, opened)) = known.zip(scope.opening(name.into())) {
            let (label, file, arguments) = (self.label(), scope.file.clone(), arguments.clone());
            let call = Rc::new(Call { label, file, arguments, has_pasted: false.into() });
            let inside = Scope { file: known.file.clone(), call: Some(call.clone()), ..opened };
            known.expansions.iter().for_each(|rule| inside.read_block(rule.clone(), visitor));
            if call.has_pasted.get() {
                return;
            }
        }
        scope.read_block(arguments, visitor);
    }
}

impl Scope {
    /// The scope for reading one more nested file or macro, `name`, in a walk through a crate. None
    /// if that is already being read, which would be a cycle.
    fn opening(&self, name: PathBuf) -> Option<Scope> {
        let open = || self.open.iter().cloned().chain([name.clone()]).collect();
        (!self.open.contains(&name)).then(|| Scope { open: open(), ..self.clone() })
    }

    fn read_file(&self, file: &Path, visitor: &mut dyn Visitor) {
        let Some(scope) = file.canonicalize().ok().and_then(|real| self.opening(real)) else {
            return;
        };
        let tokens = read_source(&file.to_string_lossy()).and_then(|text| text.parse().ok());
        Scope { file: file.into(), ..scope }.enter(Kind::File, tokens.unwrap_or_default(), visitor);
    }

    fn read_block(&self, tokens: TokenStream, visitor: &mut dyn Visitor) {
        self.clone().enter(Kind::Block, tokens, visitor);
    }

    /// Reads the arguments of the macro that is being expanded, at a place where it has a `$variable`.
    fn paste(&self, visitor: &mut dyn Visitor) {
        let Some(call) = &self.call else { return };
        call.has_pasted.set(true);
        let scope = Scope { call: None, file: call.file.clone(), ..self.clone() };
        scope.read_block(call.arguments.clone(), visitor);
    }

    /// Visits the contents of a file or a block as one item, which has their inner attributes.
    fn enter(mut self, kind: Kind, tokens: TokenStream, visitor: &mut dyn Visitor) {
        let (mut tokens, mut attributes) = (Vec::from_iter(tokens).into_iter(), Vec::new());
        while matches!(tokens.as_slice(), [hash, bang, ..] if is(hash, "#") && is(bang, "!")) {
            attributes.extend(Item::take(&mut tokens).into_iter().flat_map(|it| it.attributes));
        }
        self.depth += 1;
        if self.depth < MAX_DEPTH {
            self.show(Item { kind, name: None, attributes, tokens: tokens.collect() }, visitor);
        }
    }

    fn read_items(&self, tokens: &[TokenTree], visitor: &mut dyn Visitor) {
        // The arms of a `cfg_if!` or a `cfg_select!` exclude each other.
        let (mut tokens, mut later_arms) = (tokens.iter().cloned(), self.clone());
        while let Some(item) = Item::take(&mut tokens) {
            let Some((predicate, body)) = cfg_arm(&item) else {
                self.clone().show(item, visitor);
                continue;
            };
            let mut arm = later_arms.clone();
            later_arms.conditions.push(not_all(std::slice::from_ref(&predicate)));
            arm.conditions.push(predicate);
            arm.read_block(body.stream(), visitor);
        }
    }

    fn show(mut self, item: Item, visitor: &mut dyn Visitor) {
        self.conditions.extend(item.attributes.iter().filter_map(Attribute::gate));
        visitor.visit(&Node { item, scope: self });
    }
}

/// The predicate and the body of an arm of `cfg_if!` or `cfg_select!`. None for any other item.
fn cfg_arm(item: &Item) -> Option<(Condition, &Group)> {
    let predicate = match item.tokens.split_last().filter(|_| item.kind == Kind::Other)?.1 {
        [word] if is(word, "else") => Some(CfgExpr::True),
        [.., blank, _, arrow] if is(blank, "_") && is(arrow, ">") => Some(CfgExpr::True),
        [.., word, hash, TokenTree::Group(brackets)] if is(word, "if") && is(hash, "#") => {
            condition(&syn::parse2::<syn::MetaList>(brackets.stream()).ok()?.tokens)
        }
        [predicate @ .., equals, arrow] if is(equals, "=") && is(arrow, ">") => {
            condition(&predicate.iter().cloned().collect())
        }
        _ => return None,
    };
    Some((predicate, item.body()?))
}
