//! What coverage reads from Rust's source files.

mod cfg;
mod outline;
mod scan;
mod tokens;

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use cfg::Facts;
use molerun_host::tooling::read_source;
pub use outline::{Choice, Outline, Target, Trigger};
pub use tokens::Span;

/// The outlines of the files that have been read, by their canonical paths.
#[derive(Default)]
pub struct Sources(HashMap<PathBuf, Option<Arc<Outline>>>);

/// The one path of a file that the debug information, cargo and `mod` may each spell differently.
pub fn canonical(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok()
}

impl Sources {
    /// None if the file is not Rust, or cannot be read. The path must be canonical.
    pub fn outline(&mut self, file: &Path) -> Option<Arc<Outline>> {
        let read = || {
            file.extension().filter(|extension| *extension == "rs")?;
            scan::outline(&read_source(file.to_str()?)?).map(Arc::new)
        };
        self.0.entry(file.to_owned()).or_insert_with(read).clone()
    }

    /// The canonical path of each file that a crate's root leads to, and whether the `cfg`s on the
    /// way hold, if that is known. A file that several `mod`s declare may be listed for each.
    pub fn files_of_crate(&mut self, root: &Path, facts: &Facts) -> Vec<(PathBuf, Option<bool>)> {
        let mut found = BTreeSet::new();
        // Each file, the folder of its modules, and whether it is built.
        let mut pending = vec![(root.to_owned(), root.with_file_name(""), Some(true))];
        while let Some((file, folder, is_built)) = pending.pop() {
            let Some(real) = canonical(&file) else { continue };
            let is_new = found.insert((real.clone(), is_built));
            let Some(outline) = self.outline(&real).filter(|_| is_new) else { continue };
            for module in &outline.modules {
                let is_built = cfg::all([is_built, outline.is_built(module.position, facts)]);
                let inner = folder.join(&module.parents);
                if let Some(path) = &module.path {
                    let is_nested = !module.parents.as_os_str().is_empty();
                    let file = if is_nested { inner.join(path) } else { file.with_file_name(path) };
                    pending.push((file.clone(), file.with_file_name(""), is_built));
                } else {
                    let own = inner.join(&module.name);
                    let files = [own.with_extension("rs"), own.join("mod.rs")];
                    pending.extend(files.map(|file| (file, own.clone(), is_built)));
                }
            }
        }
        found.into_iter().collect()
    }
}

#[cfg(test)]
mod tests;
