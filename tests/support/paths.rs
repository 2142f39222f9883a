//! Where the repository and its build products are.

use std::path::{Path, PathBuf};

/// The `molerun` binary that was built with these tests.
pub fn molerun_path() -> PathBuf {
    let own = std::env::current_exe().expect("the test has a path");
    let name = format!("molerun{}", std::env::consts::EXE_SUFFIX);
    let found = own
        .ancestors()
        .skip(1)
        .take(2)
        .map(|folder| folder.join(&name))
        .find(|path| path.is_file());
    found.expect("molerun is built: run `cargo test` for the whole workspace")
}

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("tests/ has a parent").join(path)
}

/// A folder of the tests' own in cargo's target folder.
pub fn target(name: &str) -> PathBuf {
    molerun_path().ancestors().nth(2).expect("the binary is in target/PROFILE").join(name)
}
