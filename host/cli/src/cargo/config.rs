//! The few settings that molerun must read from cargo's configuration itself.
//!
//! `cargo_config2` knows neither `include` nor `--config`. A file that cannot be read is left for
//! cargo to complain of.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use toml::{Table, Value};

/// Cargo's configuration, from `--config` arguments and from configuration files, each kept in order
/// of precedence, highest first.
#[derive(Debug)]
pub struct Config {
    command_line: Vec<Source>,
    files: Vec<Source>,
}

#[derive(Debug)]
struct Source {
    table: Table,
    /// The folder that relative paths start from in one cargo configuration file or `--config` value.
    base: PathBuf,
}

impl Config {
    /// Loads the configuration that cargo reads when it is started in `folder` with these values of
    /// `--config`.
    pub fn load(folder: &Path, overrides: &[String]) -> Config {
        let (mut command_line, mut files, mut seen) = (Vec::new(), Vec::new(), Vec::new());
        for value in overrides.iter().rev() {
            if folder.join(value).is_file() {
                add_file(&mut command_line, &folder.join(value), &mut seen);
            } else if let Ok(table) = value.parse() {
                add(
                    &mut command_line,
                    Source { table, base: folder.to_owned() },
                    folder,
                    &mut seen,
                );
            }
        }
        cargo_config2::Walk::new(folder).for_each(|file| add_file(&mut files, &file, &mut seen));
        Config { command_line, files }
    }

    /// The names of the variables in cargo's `[env]` table.
    pub fn variables(&self) -> Vec<String> {
        let sources = self.command_line.iter().chain(&self.files);
        let tables = sources.filter_map(|source| source.table.get("env")?.as_table());
        tables.flat_map(Table::keys).cloned().collect()
    }

    /// The target triples in cargo's setting `build.target`, where that setting is a list.
    pub fn target_list(&self) -> Vec<&str> {
        let sources = self.command_line.iter().chain(&self.files);
        let lists =
            sources.filter_map(|source| source.table.get("build")?.get("target")?.as_array());
        lists.flatten().filter_map(Value::as_str).collect()
    }

    /// The program that cargo's setting `build.KEY` names. For `build.rustc`, say, the environment
    /// variables `RUSTC` and `CARGO_BUILD_RUSTC` count too, in cargo's order of precedence.
    pub fn program(&self, key: &str) -> Option<OsString> {
        let variable = key.replace('-', "_").to_uppercase();
        let set_in = |sources: &[Source]| {
            sources.iter().find_map(|source| {
                Some(program_path(source.table.get("build")?.get(key)?.as_str()?, &source.base))
            })
        };
        let in_variable = |name: &str| {
            Some(program_path(&std::env::var(name).ok()?, &std::env::current_dir().ok()?))
        };
        (in_variable(&variable).or_else(|| set_in(&self.command_line)))
            .or_else(|| in_variable(&format!("CARGO_BUILD_{variable}")))
            .or_else(|| set_in(&self.files))
            .filter(|program| !program.is_empty())
    }
}

/// Resolves a program's relative path against `base`. A bare name is left to be looked for on the
/// PATH.
fn program_path(program: &str, base: &Path) -> OsString {
    if program.contains(std::path::is_separator) {
        base.join(program).into()
    } else {
        program.into()
    }
}

fn add_file(sources: &mut Vec<Source>, file: &Path, seen: &mut Vec<PathBuf>) {
    let Some(real) = file.canonicalize().ok().filter(|real| !seen.contains(real)) else { return };
    seen.push(real);
    let table = std::fs::read_to_string(file).unwrap_or_default().parse().unwrap_or_default();
    let folder = file.parent().unwrap_or(file);
    add(
        sources,
        Source { table, base: folder.parent().unwrap_or(folder).to_owned() },
        folder,
        seen,
    );
}

/// Appends a cargo configuration file or `--config` value to `sources`, followed by the files that it
/// includes. It takes precedence over those, and a later inclusion over an earlier one.
fn add(sources: &mut Vec<Source>, source: Source, folder: &Path, seen: &mut Vec<PathBuf>) {
    let included = match source.table.get("include").cloned() {
        Some(Value::Array(entries)) => entries,
        other => Vec::from_iter(other),
    };
    sources.push(source);
    for path in
        included.iter().rev().filter_map(|entry| entry.get("path").unwrap_or(entry).as_str())
    {
        add_file(sources, &folder.join(path), seen);
    }
}
