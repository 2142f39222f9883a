//! Adds a test target to a package's manifest.

use std::path::Path;

use anyhow::Result;
use cargo_metadata::{Edition, Package};
use molerun_support::{read_text, write_atomically};
use toml::{Table, Value};

/// Whether cargo takes each file in a package's `tests` folder for a test. A published manifest often
/// turns that off with `autotests = false`.
pub fn discovers_tests(package: &Package) -> Result<bool> {
    let manifest: Table = read_text(package.manifest_path.as_std_path())?.parse()?;
    let said = manifest.get("package").and_then(|package| package.get("autotests")?.as_bool());
    Ok(said.unwrap_or(package.edition != Edition::E2015 || !manifest.contains_key("test")))
}

/// The lines of a manifest that declare `tests/NAME.rs` as a test.
pub fn test_declaration(name: &str) -> String {
    format!("[[test]]\nname = {}", Value::from(name))
}

/// Adds an empty line and then these lines to the end of a file.
pub fn append(path: &Path, lines: &str) -> Result<()> {
    let mut bytes = std::fs::read(path)?;
    bytes.extend(format!("\n{lines}\n").as_bytes());
    Ok(write_atomically(path, &bytes)?)
}
