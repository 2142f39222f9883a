//! The names that each module of a crate defines or imports.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use proc_macro2::Ident;
use syn::ext::IdentExt;
use syn::{UseTree, Visibility};

use crate::source::{self, Item, Kind, Node, Visitor};

/// A path from a crate's root, such as `["parse", "Error"]`.
pub type Segments = Vec<String>;

/// What a name in a module stands for.
pub enum Meaning {
    /// An item that the module itself defines.
    Item(Kind),
    /// An item that a `use` imports, by the path that is written there.
    Import(Segments),
}

/// A name in a module.
pub struct Binding {
    /// The name without any `r#`, or `*` for a glob import.
    pub name: String,
    /// The module within which the name is visible. None if the name is public.
    pub visible_in: Option<Segments>,
    pub meaning: Meaning,
}

/// The names that one Rust module defines or imports, and where its source is.
pub struct ModuleItems {
    pub bindings: Vec<Binding>,
    /// The module's own file. None for a module that is written between braces.
    pub file: Option<PathBuf>,
    /// The folder that holds the files of a Rust module's submodules.
    pub folder: PathBuf,
}

/// The modules of a crate, under every `cfg` at once.
#[derive(Default)]
pub struct Items {
    pub modules: BTreeMap<Segments, ModuleItems>,
    /// Every file that a `mod` or an `include!` brings into the crate.
    pub files: Vec<PathBuf>,
    /// Whether the crate is `no_std`, at least under some `cfg`.
    pub may_lack_std: bool,
}

impl Items {
    /// Reads the crate with this root file. Files that cannot be read are left out.
    pub fn read(root: &Path) -> Items {
        let mut items = Items::default();
        source::walk(root, &mut items);
        items
    }
}

impl Visitor for Items {
    fn visit(&mut self, node: &Node) {
        let Node { item, scope } = node;
        let module: Segments = scope.path.iter().map(|name| name.replace("r#", "")).collect();
        let file = (item.kind == Kind::File).then(|| scope.file.to_path_buf());
        self.files.extend(file.clone());
        self.may_lack_std |= item.attributes.iter().any(|it| it.meta.path().is_ident("no_std"));
        let mut found = Vec::new();
        match (item.kind, &item.name) {
            (Kind::Use, _) => found = imported_names(item),
            (kind @ (Kind::Module | Kind::Function | Kind::Trait | Kind::Type), Some(name)) => {
                found.push((plain(name), Meaning::Item(kind)));
            }
            _ => {}
        }
        let items = self.modules.entry(module.clone()).or_insert_with(|| ModuleItems {
            bindings: Vec::new(),
            file,
            folder: scope.folder.to_path_buf(),
        });
        let binding =
            |(name, meaning)| Binding { name, visible_in: visible_in(node, &module), meaning };
        items.bindings.extend(found.into_iter().map(binding));
        if !matches!(item.kind, Kind::Impl | Kind::Trait) {
            node.descend(self);
        }
    }
}

/// The module within which an item of `module` is visible. None if other crates can see the item.
fn visible_in(node: &Node, module: &[String]) -> Option<Segments> {
    let is_for_tests = node.scope.conditions.iter().flatten().any(|it| it.to_string() == "test");
    let depth = match node.item.visibility() {
        Visibility::Public(_) if !is_for_tests => return None,
        Visibility::Public(_) => 0,
        Visibility::Restricted(within) if within.path.is_ident("crate") => 0,
        Visibility::Restricted(within) if within.path.is_ident("super") => {
            module.len().saturating_sub(1)
        }
        Visibility::Restricted(_) | Visibility::Inherited => module.len(),
    };
    Some(module[..depth].to_vec())
}

/// The names that a `use` declaration brings into its module, each with the path that it imports.
pub fn imported_names(item: &Item) -> Vec<(String, Meaning)> {
    let (parsed, mut found) = (syn::parse2(item.tokens.iter().cloned().collect()), Vec::new());
    parsed.iter().for_each(|it: &syn::ItemUse| imports(Vec::new(), &it.tree, &mut found));
    found
}

/// Adds the names that a `use` tree imports. `path` is the part of the `use` before the tree.
fn imports(mut path: Segments, tree: &UseTree, found: &mut Vec<(String, Meaning)>) {
    let (name, alias) = match tree {
        UseTree::Path(it) => {
            return imports([path, vec![plain(&it.ident)]].concat(), &it.tree, found);
        }
        UseTree::Group(it) => {
            return it.items.iter().for_each(|it| imports(path.clone(), it, found));
        }
        UseTree::Glob(_) => return found.push(("*".to_owned(), Meaning::Import(path))),
        UseTree::Name(it) => (&it.ident, None),
        UseTree::Rename(it) => (&it.ident, Some(plain(&it.rename))),
    };
    path.extend((name != "self" || path.is_empty()).then(|| plain(name)));
    let name = alias.or_else(|| path.last().cloned()).filter(|name| name != "_");
    found.extend(name.map(|name| (name, Meaning::Import(path))));
}

fn plain(name: &Ident) -> String {
    name.unraw().to_string()
}
