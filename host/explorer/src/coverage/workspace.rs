//! Decides which source files are the user's own, and finds their functions that no module has.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use molerun_rewriter::Platform;

use super::source::{Facts, Sources, canonical};

/// A member of a cargo workspace.
pub struct Package {
    /// The folder that holds the package's `Cargo.toml`.
    pub folder: PathBuf,
    /// The root files of the package's library and binaries.
    pub product_roots: Vec<PathBuf>,
    /// The root files of the package's integration tests and benchmarks.
    pub test_roots: Vec<PathBuf>,
    /// The package's features that are known to be enabled.
    pub features: BTreeSet<String>,
    /// Whether the cargo command selects this package's tests, and does not only build it as a
    /// dependency.
    pub is_selected: bool,
}

/// The kind of code that a source file belongs to, which decides whether coverage counts the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    /// The file is part of a library, a binary or an example of a workspace member.
    Product,
    /// The file is part of an integration test or a benchmark of a workspace member.
    Tests,
    /// The file belongs to a package outside the workspace, or a build script has generated it.
    Dependency,
}

/// The members of a cargo workspace, whose code is what a coverage report counts.
pub struct Workspace {
    packages: Vec<Package>,
    /// Where cargo builds, and so where build scripts write the code that they generate.
    build_folders: Vec<PathBuf>,
    sources: Sources,
}

impl Workspace {
    /// Describes a workspace by its members and by the folders that cargo builds in. No source file is read
    /// until it is needed.
    pub fn new(mut packages: Vec<Package>, mut build_folders: Vec<PathBuf>) -> Workspace {
        for folder in packages.iter_mut().map(|it| &mut it.folder).chain(&mut build_folders) {
            if let Some(real) = canonical(folder) {
                *folder = real;
            }
        }
        Workspace { packages, build_folders, sources: Sources::default() }
    }

    /// Returns a function that gives the [`Owner`] of a source file from its path.
    pub(super) fn owners(&mut self) -> impl Fn(&str) -> Owner {
        let mut files_of = |roots: fn(&Package) -> &Vec<PathBuf>| -> BTreeSet<_> {
            let roots = self.packages.iter().flat_map(roots);
            let files = roots.flat_map(|root| self.sources.files_of_crate(root, &Facts::default()));
            files.map(|(file, _)| file).collect()
        };
        let of_product = files_of(|package| &package.product_roots);
        let of_tests = files_of(|package| &package.test_roots);
        move |file| match canonical(file.as_ref()) {
            Some(file) if of_product.contains(&file) => Owner::Product,
            Some(file) if of_tests.contains(&file) => Owner::Tests,
            // No `mod` declares a file of C, or one that `include!` brings in.
            Some(file) => match self.member_around(&file) {
                Some(member) if file.starts_with(member.folder.join("tests")) => Owner::Tests,
                Some(_) => Owner::Product,
                None => Owner::Dependency,
            },
            None => Owner::Dependency,
        }
    }

    /// The workspace member whose folder holds a file. A vendored package inside that folder has a
    /// manifest of its own, and so is not part of the member.
    fn member_around(&self, file: &Path) -> Option<&Package> {
        let folder = file.ancestors().find(|folder| folder.join("Cargo.toml").is_file())?;
        let holds_it = |build: &PathBuf| file.starts_with(build) && !folder.starts_with(build);
        let is_generated = self.build_folders.iter().any(holds_it);
        self.packages.iter().find(|package| package.folder == folder && !is_generated)
    }

    /// The source lines of the workspace's functions that were compiled into no Wasm module, such as
    /// a generic function that nothing instantiates. The parameter `counted` has the lines that do
    /// have code, by the names of their files.
    pub(super) fn unbuilt_lines(
        &mut self,
        counted: Vec<(String, BTreeSet<u32>)>,
        platform: Platform,
    ) -> Vec<(String, u32)> {
        let counted: BTreeMap<_, _> = (counted.into_iter())
            .filter_map(|(name, lines)| Some((canonical(name.as_ref())?, (name, lines))))
            .collect();
        let mut unbuilt = Vec::new();
        for package in &self.packages {
            let facts = Facts { platform: Some(platform), features: package.features.clone() };
            let roots = package.product_roots.iter();
            let crates = roots.map(|root| self.sources.files_of_crate(root, &facts));
            // Of a member that is only a dependency, the library is used and the binaries are not.
            let is_wanted = |files: &Vec<(PathBuf, _)>| {
                package.is_selected || files.iter().any(|(file, _)| counted.contains_key(file))
            };
            for (file, is_built) in crates.filter(is_wanted).flatten().collect::<Vec<_>>() {
                let (name, lines) = match counted.get(&file) {
                    Some(found) => found,
                    None if is_built == Some(true) => &(name_of(&file), BTreeSet::new()),
                    None => continue,
                };
                let Some(outline) = self.sources.outline(&file) else { continue };
                let missing = outline.unbuilt_lines(lines, &facts).into_iter();
                unbuilt.extend(missing.map(|line| (name.clone(), line)));
            }
        }
        unbuilt
    }
}

/// A canonical path as the debug information would have it, without the prefix that Windows adds.
fn name_of(file: &Path) -> String {
    file.to_string_lossy().trim_start_matches(r"\\?\").to_owned()
}
