//! What coverage reads from Rust's source files.

mod cfg;
mod outline;
mod scan;

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use cfg::{Facts, is_only_for_tests};
use molerun_support::read_source;
pub use outline::{Choice, Outline, Span, Target, Trigger};

use crate::source::{self, Condition, Kind, Node, Visitor};

/// A cache of what coverage has read from Rust source files.
#[derive(Default)]
pub struct Sources {
    /// The positions of the constructs that coverage treats specially in each source file, by the
    /// file's canonical path. None for a file that is not Rust, or cannot be read.
    outlines: HashMap<PathBuf, Option<Arc<Outline>>>,
    /// The files of each crate that has been walked, by the crate's root file.
    crates: HashMap<PathBuf, CrateFiles>,
}

/// The canonical path of each file of a crate, with the `cfg` conditions under which the crate has
/// that file.
#[derive(Default)]
struct CrateFiles(Vec<(PathBuf, Vec<Condition>)>);

impl Visitor for CrateFiles {
    fn visit(&mut self, node: &Node) {
        if node.item.kind == Kind::File {
            // A macro may drop what it is given, which is a condition that cannot be read.
            let conditions = node.scope.conditions.iter().cloned();
            let conditions = conditions.chain(node.scope.is_in_macro.then_some(None)).collect();
            self.0.extend(canonical(&node.scope.file).map(|file| (file, conditions)));
        }
        if !matches!(node.item.kind, Kind::Impl | Kind::Trait) {
            node.descend(self);
        }
    }
}

/// The canonical path of a file, by which the different paths that the debug information, cargo and `mod`
/// give it can be compared. None if the file does not exist.
pub fn canonical(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok()
}

impl Sources {
    /// The positions of the constructs that coverage treats specially in the file with this canonical
    /// path. None if the file is not Rust, or cannot be read.
    pub fn outline(&mut self, file: &Path) -> Option<Arc<Outline>> {
        let read = || {
            file.extension().filter(|extension| *extension == "rs")?;
            scan::outline(&read_source(file.to_str()?)?).map(Arc::new)
        };
        self.outlines.entry(file.to_owned()).or_insert_with(read).clone()
    }

    /// The canonical path of each file that a crate's root leads to, and whether the `cfg`s on the
    /// way hold, if that is known. A file that several `mod`s declare may be listed for each.
    pub fn files_of_crate(&mut self, root: &Path, facts: &Facts) -> Vec<(PathBuf, Option<bool>)> {
        let CrateFiles(files) = self.crates.entry(root.to_owned()).or_insert_with(|| {
            let mut files = CrateFiles::default();
            source::walk(root, &mut files);
            files
        });
        let judged = files.iter().map(|(file, conditions)| {
            (file.clone(), cfg::all(conditions.iter().map(|it| facts.evaluate(it.as_ref()?))))
        });
        BTreeSet::from_iter(judged).into_iter().collect()
    }
}

#[cfg(test)]
mod tests;
