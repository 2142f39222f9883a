//! The settings under which plain `cargo test` builds a module that `mole!` refuses.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};
use molerun_support::read_text;
use toml::{Table, Value};

use super::project::Project;
use super::target::WASI;

/// The compiler settings that moles need. Each has its key in a cargo profile, its name in rustc's
/// `-C`, and the values that suit moles, the usual one first.
const NEEDS: [(&str, &str, &[&str]); 3] = [
    ("opt-level", "opt-level", &["0"]),
    ("debug", "debuginfo", &["true", "2", "full"]),
    ("strip", "strip", &["false", "none"]),
];

/// A setting of the user's cargo profile or rustflags under which moles cannot work.
pub struct Obstacle {
    /// A compiler setting that keeps moles from working, and where it was found, as in `opt-level = 3
    /// in rustflags`.
    pub found: String,
    /// A compiler setting with the value that moles need, as in `opt-level = 0`.
    pub wanted: String,
}

pub fn obstacles(project: &Project) -> Result<Vec<Obstacle>> {
    // In cargo's order of precedence.
    let files = cargo_config2::Walk::new(&project.here).chain([project.root().join("Cargo.toml")]);
    let files = files.map(|path| Ok((read(&path)?, path.display().to_string())));
    let files = files.collect::<Result<Vec<_>>>()?;
    let flags = project.config()?.rustflags(WASI)?.unwrap_or_default().flags;

    let mut obstacles = Vec::new();
    for (key, flag, good) in NEEDS {
        let mut settings = settings_of(key, &files).into_values().collect::<Vec<_>>();
        let in_flags = flags.iter().rev().find_map(|given| match given.trim_start_matches("-C") {
            "-O" if key == "opt-level" => Some("3"),
            given => given.strip_prefix(flag)?.strip_prefix('='),
        });
        // The compiler takes the last flag, and rustflags come after the profile's.
        if let Some(value) = in_flags {
            settings = vec![(value.to_owned(), "rustflags".to_owned())];
        }
        settings.retain(|(value, _)| !good.contains(&value.as_str()));
        obstacles.extend(settings.into_iter().map(|(value, place)| Obstacle {
            found: format!("{key} = {value} in {place}"),
            wanted: format!("{key} = {}", good[0]),
        }));
    }
    Ok(obstacles)
}

/// The effective value of a setting such as `opt-level` in cargo's test profile, and where it is set.
/// The map has one entry for the profile itself, under "", and one for each package that overrides
/// the setting.
fn settings_of(key: &str, files: &[(Table, String)]) -> BTreeMap<String, (String, String)> {
    let mut winners = BTreeMap::new();
    let mut offer = |package: &str, value: String, place: String| {
        winners.entry(package.to_owned()).or_insert((value, place));
    };
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    // `test` inherits from `dev`.
    for name in ["test", "dev"] {
        let variable = format!("CARGO_PROFILE_{name}_{key}").replace('-', "_").to_uppercase();
        if let Ok(value) = std::env::var(&variable) {
            offer("", value, variable);
        }
        for (file, path) in files {
            let Some(profile) = file.get("profile").and_then(|all| all.get(name)) else { continue };
            if let Some(value) = profile.get(key) {
                offer("", text(value), format!("[profile.{name}] of {path}"));
            }
            let overrides = profile.get("package").and_then(Value::as_table).into_iter().flatten();
            for (package, settings) in overrides {
                if let Some(value) = settings.get(key) {
                    let place = format!("[profile.{name}.package.{package:?}] of {path}");
                    offer(package, text(value), place);
                }
            }
        }
    }
    winners
}

fn read(path: &Path) -> Result<Table> {
    read_text(path)?.parse().with_context(|| path.display().to_string())
}
