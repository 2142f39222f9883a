//! Turns the compiler's names for types and functions into the paths that a test must write.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use molerun_host::Module;
use molerun_host::tooling::prelude::*;
use molerun_rewriter::{FunctionId, names};
use molerun_support::lock;

use super::exports::Exports;
use super::items::{Items, Segments};
use crate::source::{Access, Declarations};

/// The types and traits of std that need no path in any edition.
const PRELUDE: [&str; 18] = [
    "AsMut",
    "AsRef",
    "Box",
    "Clone",
    "Default",
    "DoubleEndedIterator",
    "ExactSizeIterator",
    "Extend",
    "From",
    "Into",
    "IntoIterator",
    "Iterator",
    "Option",
    "Ord",
    "PartialEq",
    "PartialOrd",
    "String",
    "Vec",
];
/// The words that need `r#` before them to be identifiers.
const KEYWORDS: [&str; 44] = [
    "abstract", "as", "async", "await", "box", "break", "const", "continue", "do", "dyn", "else",
    "enum", "extern", "false", "final", "fn", "for", "gen", "if", "impl", "in", "let", "loop",
    "macro", "match", "mod", "move", "mut", "override", "priv", "pub", "ref", "return", "static",
    "struct", "trait", "true", "try", "type", "unsafe", "use", "virtual", "where", "while",
];

/// The module of the explored crate that the emitted tests are in.
#[derive(Clone)]
pub struct HomeModule {
    pub crate_name: String,
    pub root: PathBuf,
    pub module: Segments,
}

/// A demangled function name, split into its parts.
pub enum Form {
    /// A free function or an inherent method, by its path without type arguments.
    Path(String),
    /// The method `method` in the implementation of the trait `name` for the type `ty`.
    Trait { ty: String, name: String, method: String },
}

/// Knows the Rust paths by which a generated test, from where it is, must name the types and
/// functions of a Wasm module.
pub struct Spelling {
    pub module: Module,
    /// The module of the explored crate that the generated tests are in. None if they are in a crate
    /// of their own.
    home: Option<HomeModule>,
    declarations: Declarations,
    crates: Mutex<HashMap<String, Arc<Exports>>>,
    functions: Mutex<HashMap<String, Option<FunctionId>>>,
}

impl Spelling {
    pub fn new(module: &Module, home: Option<HomeModule>) -> Spelling {
        let (declarations, crates, functions) = Default::default();
        Spelling { module: module.clone(), home, declarations, crates, functions }
    }

    pub fn function_named(&self, name: &str) -> Option<FunctionId> {
        let find = || self.module.info().catalog().named(name);
        *lock(&self.functions).entry(name.to_owned()).or_insert_with(find)
    }

    /// Rewrites the compiler's name for a type or a function so that a generated test can use it.
    /// None if the test cannot see some part, or that part has no name, as a closure has none.
    pub fn of(&self, name: &str) -> Option<String> {
        let hidden = [", alloc::alloc::Global", ", std::hash::random::RandomState"];
        let name = hidden.iter().fold(name.to_owned(), |name, part| name.replace(part, ""));
        if name.contains('{') {
            return None;
        }
        let is_in_path = |c: char| c.is_alphanumeric() || "_:".contains(c);
        let piece = |piece: &str| {
            let path = piece.trim_end_matches(|c| !is_in_path(c));
            let is_path = path.contains("::") && !path.starts_with(':');
            Some(if is_path { self.path(path)? + &piece[path.len()..] } else { piece.to_owned() })
        };
        name.split_inclusive(|c| !is_in_path(c)).map(piece).collect()
    }

    fn path(&self, path: &str) -> Option<String> {
        let segments: Segments = path.split("::").map(str::to_owned).collect();
        let (crate_name, definition) = segments.split_first()?;
        if matches!(&**crate_name, "core" | "alloc" | "std") {
            return Some(in_std(definition));
        }
        let rest = self.exports(crate_name).path_to(definition)?;
        let is_own = self.home.as_ref().is_some_and(|home| home.crate_name == *crate_name);
        let start = if is_own { "crate" } else { crate_name };
        Some(
            rest.iter()
                .fold(start.to_owned(), |path, name| format!("{path}::{}", identifier(name))),
        )
    }

    /// Whether a generated test may call a function, given that it can name the function's type or
    /// module. Only a private inherent method is ruled out.
    pub fn may_call(&self, function: FunctionId) -> bool {
        let catalog = self.module.info().catalog();
        let Some(source_fn) = catalog.source_fn(function) else { return false };
        let Form::Path(path) = form(&source_fn.name) else { return true };
        let exports = self.exports(source_fn.crate_name());
        let segments: Segments = path.split("::").skip(1).map(str::to_owned).collect();
        let owner = &segments[..segments.len().saturating_sub(1)];
        let is_method = owner.last().is_some_and(|name| name.starts_with(char::is_uppercase));
        let declared = self.declarations.of(catalog, source_fn);
        let Some(declared) = declared.filter(|_| is_method && !exports.is_trait(owner)) else {
            return true;
        };
        let is_module =
            |name: &&str| !name.starts_with(['{', '<']) && !name.starts_with(char::is_uppercase);
        let module: Segments =
            source_fn.path.split("::").skip(1).take_while(is_module).map(str::to_owned).collect();
        match declared.access {
            Access::Public | Access::Unknown => true,
            Access::Restricted => exports.sees_into(&[]),
            Access::Private => exports.sees_into(&module),
        }
    }

    fn exports(&self, crate_name: &str) -> Arc<Exports> {
        let read = || match self.home.as_ref().filter(|home| home.crate_name == crate_name) {
            Some(home) => Exports::new(Items::read(&home.root), Some(home.module.clone())),
            None => {
                let items = self.library_root(crate_name).map(|root| Items::read(&root));
                Exports::new(items.unwrap_or_default(), None)
            }
        };
        Arc::clone(lock(&self.crates).entry(crate_name.to_owned()).or_insert_with(|| read().into()))
    }

    /// The root file of a crate: the `lib.rs` above one of its source files, or else the file in which
    /// libtest has put its `main`.
    pub fn library_root(&self, crate_name: &str) -> Option<PathBuf> {
        let catalog = self.module.info().catalog();
        let own = catalog.source_fns().iter().filter(|it| it.crate_name() == crate_name);
        let mut files = own
            .map(|it| catalog.file(it))
            .filter(|it| molerun_host::tooling::modules::in_std(it).is_none());
        let folders = Path::new(files.next()?).ancestors().skip(1);
        let within_package = folders.scan(false, |has_left, folder| {
            (!std::mem::replace(has_left, folder.join("Cargo.toml").is_file())).then_some(folder)
        });
        (within_package.map(|folder| folder.join("lib.rs")).find(|root| root.is_file()))
            .or_else(|| self.module.root_of(crate_name).map(PathBuf::from))
    }
}

/// The public path of one of std's items, from the path of its definition after the crate's name. std
/// defines its items in private modules, and exports most from the first module of that path.
fn in_std(definition: &[String]) -> String {
    let item = definition.iter().position(|name| name.starts_with(char::is_uppercase));
    let (modules, rest) = definition.split_at(item.unwrap_or(definition.len().saturating_sub(1)));
    let depth = match modules.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["result"] => return rest.join("::"),
        _ if rest.first().is_some_and(|name| PRELUDE.contains(&&**name)) => return rest.join("::"),
        ["os", ..] => 3,
        ["sync", "atomic" | "mpsc", ..] => 2,
        _ => 1,
    };
    format!("std::{}", [&modules[..depth.min(modules.len())], rest].concat().join("::"))
}

/// Splits a demangled function name. It accepts `<Type as Trait>::f`, and also the legacy mangling's
/// `module::<impl Trait for Type>::f` for an `impl` outside its type's module.
pub fn form(name: &str) -> Form {
    let of_trait = |ty: &str, name: &str, rest: &str| Form::Trait {
        ty: ty.to_owned(),
        name: name.to_owned(),
        method: names::without_generics(rest),
    };
    if let Some((ty, name, rest)) = names::split_trait_impl(name) {
        return of_trait(ty, name, rest);
    }
    let in_impl = name.split_once("::<impl ").and_then(|(_, rest)| rest.split_once(">::"));
    match in_impl {
        Some((header, rest)) => match header.split_once(" for ") {
            Some((name, ty)) => of_trait(ty, name, rest),
            None => Form::Path(names::without_generics(&format!("{header}::{rest}"))),
        },
        None => Form::Path(names::without_generics(name)),
    }
}

/// A function's name without the modules of its types and traits: `<Ini as Index<&str>>::index`.
pub fn brief(name: &str) -> String {
    let without_modules = |ty: &str| {
        let is_in_name = |c: char| c.is_alphanumeric() || c == '_';
        let ty = ty.replace(", alloc::alloc::Global", "");
        let pieces = ty.split_inclusive("::");
        let cut = |piece: &'_ str| match piece.strip_suffix("::") {
            Some(path) => path.trim_end_matches(is_in_name).to_owned(),
            None => piece.to_owned(),
        };
        pieces.map(cut).collect::<String>()
    };
    let arguments = name.rsplit_once("::<").filter(|_| name.ends_with('>'));
    let arguments = arguments.map(|(_, rest)| format!("::<{}", without_modules(rest)));
    let start = match form(name) {
        Form::Path(path) => path,
        Form::Trait { ty, name, method } => {
            format!("<{} as {}>::{method}", without_modules(&ty), without_modules(&name))
        }
    };
    start + &arguments.unwrap_or_default()
}

/// A name as an identifier, with `r#` before it if it is a keyword.
pub fn identifier(name: &str) -> String {
    if KEYWORDS.contains(&name) { format!("r#{name}") } else { name.to_owned() }
}

/// Turns any name into one identifier in snake case: `FixedBitSet::len` gives `fixed_bit_set_len`.
pub fn snake_case(name: &str) -> String {
    let mut words = String::new();
    for (before, c) in " ".chars().chain(name.chars()).zip(name.chars()) {
        let starts_word = !before.is_alphanumeric() || before.is_lowercase() && c.is_uppercase();
        if c.is_alphanumeric() {
            words.extend((starts_word && !words.is_empty()).then_some('_'));
            words.extend(c.to_lowercase());
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_made_brief_in_either_mangling() {
        for (name, expected) in [
            (
                "<ini::ini::Ini as core::ops::index::Index<&str>>::index",
                "<Ini as Index<&str>>::index",
            ),
            (
                "v::parse::<impl core::str::traits::FromStr for v::V>::from_str",
                "<V as FromStr>::from_str",
            ),
            ("v::parse::<impl v::V>::new", "v::V::new"),
            ("ini::Ini::section::<alloc::string::String>", "ini::Ini::section::<String>"),
            ("func[3]", "func[3]"),
        ] {
            assert_eq!(brief(name), expected);
        }
        assert_eq!(
            snake_case("<FixedBitSet as Index<&str>>::index"),
            "fixed_bit_set_as_index_str_index"
        );
    }

    #[test]
    fn std_is_spelled_as_it_exports() {
        let spelled = |path: &str| in_std(&path.split("::").map(str::to_owned).collect::<Vec<_>>());
        assert_eq!(spelled("collections::hash::map::HashMap"), "std::collections::HashMap");
        assert_eq!(spelled("sync::atomic::Ordering"), "std::sync::atomic::Ordering");
        assert_eq!(spelled("iter::traits::iterator::Iterator"), "Iterator");
        assert_eq!(spelled("result::Result"), "Result");
    }
}
