//! Looks at the saved cases of a cargo workspace before anything is built.

use std::path::{Path, PathBuf};

use cargo_metadata::Package;
use molerun_explorer::{Kind, Setup};

use super::files::{self, files_in};
use crate::cargo::Cargo;
use crate::cargo::project::folder_of;
use crate::report::terminal::relative;

/// Whether any of the explorer's saved cases calls a function directly or fakes one, so that the
/// build must keep unused functions. It looks in `folder` and in each package's `molerun-cases`
/// folder.
pub fn are_driven(cargo: &Cargo, folder: Option<&Path>) -> bool {
    let own = cargo.metadata.packages.iter().map(own_folder);
    own.chain(folder.map(Path::to_owned))
        .flat_map(files_in)
        .any(|(_, file)| files::is_driven(&file))
}

/// An error message for each explored test or function whose saved cases no cargo target will run, as
/// after a test file was renamed.
pub fn orphans(cargo: &Cargo, folder: Option<&Path>) -> Vec<String> {
    let folders: Vec<(PathBuf, Vec<&Package>)> = match folder {
        Some(folder) => vec![(folder.to_owned(), cargo.metadata.packages.iter().collect())],
        None => cargo
            .selected()
            .into_iter()
            .map(|package| (own_folder(package), vec![package]))
            .collect(),
    };
    let mut orphans = Vec::new();
    for (folder, packages) in folders {
        for (path, file) in files_in(folder) {
            let stem = path.file_stem().unwrap_or_default().to_string_lossy();
            for (name, saved) in file.iter() {
                // Other cases may be those of a module that cargo does not build.
                let is_cargos = saved.setup.root.is_some() || saved.setup.kind == Kind::Test;
                if is_cargos
                    && !packages.iter().any(|package| has_target(package, &stem, &saved.setup))
                {
                    let root = saved
                        .setup
                        .root
                        .as_ref()
                        .map(|root| format!(" at {root}"))
                        .unwrap_or_default();
                    orphans.push(format!(
                        "{}: the cases of `{name}` are for a target `{stem}`{root}, which is gone: correct the file's name and its `root`, or delete them and run `molerun explore`",
                        relative(&path.to_string_lossy())
                    ));
                }
            }
        }
    }
    orphans
}

fn has_target(package: &Package, name: &str, setup: &Setup) -> bool {
    let mut namesakes = package
        .targets
        .iter()
        .filter(|target| target.name.replace('-', "_") == name.replace('-', "_"));
    namesakes.any(|target| {
        setup.is_for(files::within(folder_of(package), target.src_path.as_ref()).as_deref())
    })
}

fn own_folder(package: &Package) -> PathBuf {
    folder_of(package).join(files::FOLDER)
}
