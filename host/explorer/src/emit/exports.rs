//! Finds the path by which a test can name an item. The debug information has only the path of the
//! item's definition, which is often private, while the crate exports the item elsewhere.

use std::collections::{HashMap, VecDeque};

use super::items::{Items, Meaning, Segments};
use crate::source::Kind;

/// How many imports are followed from a name to its item. Imports can form a cycle.
const MAX_HOPS: usize = 6;
/// When a Rust name is resolved, glob imports are searched only within this many imports from the
/// start, since each glob multiplies the search.
const MAX_GLOB_HOPS: usize = 2;

/// The Rust path at which an item is defined, and the item's kind.
type Definition = (Segments, Kind);

/// The items of a crate that a generated test can name from where it is, each with its shortest Rust
/// path.
pub struct Exports {
    items: Items,
    /// The module of the crate that the generated tests are in. None if they are in another crate.
    viewer: Option<Segments>,
    /// The shortest Rust path by which a generated test can name each module, by the path of the
    /// module's definition.
    modules: HashMap<Segments, Segments>,
    /// The shortest Rust path by which a generated test can name each item that is not a module, by
    /// the path of the item's definition.
    others: HashMap<Segments, (Segments, Kind)>,
}

impl Exports {
    pub fn new(items: Items, viewer: Option<Segments>) -> Exports {
        let mut exports =
            Exports { items, viewer, modules: HashMap::new(), others: HashMap::new() };
        exports.modules.insert(Vec::new(), Vec::new());
        let mut waiting = VecDeque::from([Segments::new()]);
        while let Some(module) = waiting.pop_front() {
            for (name, (definition, kind)) in exports.visible_in(&module, 0) {
                let path = [&exports.modules[&module][..], &[name]].concat();
                if kind != Kind::Module {
                    exports.others.entry(definition).or_insert((path, kind));
                } else if !exports.modules.contains_key(&definition) {
                    exports.modules.insert(definition.clone(), path);
                    waiting.push_back(definition);
                }
            }
        }
        exports
    }

    /// Whether the generated tests can use the items that are private to `module`.
    pub fn sees_into(&self, module: &[String]) -> bool {
        self.viewer.as_ref().is_some_and(|viewer| viewer.starts_with(module))
    }

    pub fn is_trait(&self, definition: &[String]) -> bool {
        self.others.get(definition).is_some_and(|(_, kind)| *kind == Kind::Trait)
    }

    /// The Rust path by which the generated tests can name the item, method or variant that is
    /// defined at `definition`. None if they cannot name it.
    pub fn path_to(&self, definition: &[String]) -> Option<Segments> {
        if let Some((path, _)) = self.others.get(definition) {
            return Some(path.clone());
        }
        let (last, owner) = definition.split_last()?;
        if let Some((path, Kind::Type | Kind::Trait)) = self.others.get(owner) {
            return Some([path, std::slice::from_ref(last)].concat());
        }
        // A macro may have declared it, so that only the compiler can tell.
        let depth =
            (0..definition.len()).rfind(|&n| self.items.modules.contains_key(&definition[..n]));
        let (module, rest) = definition.split_at(depth.unwrap_or(0));
        let known = self.items.modules.get(module).map_or(&[][..], |items| &items.bindings);
        let is_declared = known.iter().any(|binding| binding.name == rest[0]);
        Some([self.modules.get(module).filter(|_| !is_declared)?, rest].concat())
    }

    fn visible_in(&self, module: &[String], hops: usize) -> Vec<(String, Definition)> {
        let Some(items) = self.items.modules.get(module).filter(|_| hops < MAX_HOPS) else {
            return Vec::new();
        };
        let is_visible =
            |scope: &Option<Segments>| scope.as_ref().is_none_or(|it| self.sees_into(it));
        let mut found = Vec::new();
        for binding in items.bindings.iter().filter(|binding| is_visible(&binding.visible_in)) {
            let definitions = self.meaning(module, &binding.name, &binding.meaning, hops);
            if binding.name != "*" {
                found.extend(definitions.into_iter().map(|it| (binding.name.clone(), it)));
                continue;
            }
            for (source, _) in definitions {
                let is_shadowed = |name: &str| items.bindings.iter().any(|own| own.name == name);
                let all = self.visible_in(&source, hops + 1).into_iter();
                found.extend(all.filter(|(name, _)| !is_shadowed(name)));
            }
        }
        found
    }

    fn meaning(
        &self,
        module: &[String],
        name: &str,
        meaning: &Meaning,
        hops: usize,
    ) -> Vec<Definition> {
        match meaning {
            Meaning::Item(kind) => vec![([module, &[name.to_owned()]].concat(), *kind)],
            // In the edition of 2015, a path starts at the root.
            Meaning::Import(path) => [module, &[]]
                .into_iter()
                .map(|start| self.follow(start, path, hops + 1))
                .find(|found| !found.is_empty())
                .unwrap_or_default(),
        }
    }

    fn follow(&self, start: &[String], path: &[String], hops: usize) -> Vec<Definition> {
        let mut found = vec![(start.to_vec(), Kind::Module)];
        for segment in path {
            let Some((mut module, _)) = found.into_iter().find(|(_, kind)| *kind == Kind::Module)
            else {
                return Vec::new();
            };
            match &**segment {
                "crate" => module.clear(),
                "super" => drop(module.pop()),
                "self" => {}
                name => {
                    found = self.look_up(&module, name, hops);
                    continue;
                }
            }
            found = vec![(module, Kind::Module)];
        }
        found
    }

    /// The items that a name stands for in a module. There may be several, since a module and a function
    /// can share a name.
    fn look_up(&self, module: &[String], name: &str, hops: usize) -> Vec<Definition> {
        let Some(items) = self.items.modules.get(module).filter(|_| hops < MAX_HOPS) else {
            return Vec::new();
        };
        let meanings = |name: &'_ str| {
            let named = items.bindings.iter().filter(|binding| binding.name == name);
            named.flat_map(|it| self.meaning(module, name, &it.meaning, hops)).collect::<Vec<_>>()
        };
        let found = meanings(name);
        if !found.is_empty() || hops > MAX_GLOB_HOPS {
            return found;
        }
        meanings("*").iter().flat_map(|(source, _)| self.look_up(source, name, hops + 1)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CRATE: &str = "
        pub use self::parse::{parse, Error as ParseError};
        pub use shapes::*;
        mod parse {
            pub fn parse() { fn nested() {} }
            pub struct Error;
            pub(crate) fn helper() {}
            fn private() {}
        }
        mod shapes { pub use super::deep::inner::Square; pub enum Round { Dot } struct Hidden; }
        mod deep { pub mod inner { pub struct Square { side: u8 } use crate::*; } }
        pub mod open { cfg_if! { if #[cfg(unix)] { pub fn unix() {} fn secret() {} } } made!(Id); }
        #[cfg(test)] pub mod testing { pub fn fixture() {} }";

    fn path(viewer: Option<&str>, definition: &str) -> Option<String> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("lib.rs"), CRATE).unwrap();
        let split = |path: &str| path.split_terminator("::").map(str::to_owned).collect::<Vec<_>>();
        let exports = Exports::new(Items::read(&folder.path().join("lib.rs")), viewer.map(split));
        Some(exports.path_to(&split(definition))?.join("::"))
    }

    #[test]
    fn another_crate_sees_only_what_is_exported() {
        for (definition, expected) in [
            ("parse::parse", Some("parse")),
            ("parse::Error::new", Some("ParseError::new")),
            ("deep::inner::Square", Some("Square")),
            ("shapes::Round::Dot", Some("Round::Dot")),
            ("open::unix", Some("open::unix")),
            ("open::Id::new", Some("open::Id::new")),
            ("open::secret", None),
            ("parse::parse::nested", None),
            ("parse::Error::new::nested", None),
            ("parse::helper", None),
            ("shapes::Hidden::new", None),
            ("testing::fixture", None),
        ] {
            assert_eq!(path(None, definition).as_deref(), expected, "{definition}");
        }
    }

    #[test]
    fn a_module_sees_what_is_private_to_those_around_it() {
        assert_eq!(path(Some("cases"), "parse::helper").as_deref(), Some("parse::helper"));
        assert_eq!(path(Some("cases"), "parse::private"), None);
        assert_eq!(path(Some("parse::cases"), "parse::private").as_deref(), Some("parse::private"));
        assert_eq!(path(Some("parse::cases"), "parse::parse::nested"), None);
    }
}
