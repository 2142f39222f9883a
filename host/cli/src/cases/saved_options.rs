//! The command-line options that a case saves, so that it is replayed as it was found.
//!
//! `molerun.toml` and the `MOLERUN_*` variables are not saved. Like the code, they belong to the project,
//! and a case must notice when they change. `--timeout` is not saved either, since it fits one machine.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Result, ensure};
use molerun_explorer::cases::CaseFile;
use molerun_host::Loader;
use molerun_host::tooling::testing::guest_path;
use molerun_support::read_text;

use crate::options::{Layers, MoleSpec, Options, Origin};

const SAVED: [&str; 10] = [
    "--env",
    "--time",
    "--dir",
    "--mole",
    "--moles",
    "--unknown-imports",
    "--fuel",
    "--max-memory",
    "--max-output",
    "--max-files",
];

/// The fewest bytes that a value of the host must have to be recognised inside an `--env` value. Shorter
/// ones, such as `1` or `debug`, appear there by chance.
const SHORTEST_SECRET: usize = 8;

/// The values that a shell may have copied into an `--env` option: those of the host's variables, and
/// those in the files `.env` and `.env.local` of the current folder and the folders above it.
static HOST_VALUES: LazyLock<Vec<String>> = LazyLock::new(|| {
    let mut values: Vec<_> =
        std::env::vars_os().map(|(_, value)| value.to_string_lossy().into_owned()).collect();
    let here = std::env::current_dir().unwrap_or_default();
    let files = here.ancestors().flat_map(|it| [it.join(".env"), it.join(".env.local")]);
    for text in files.filter(|file| file.is_file()).filter_map(|file| read_text(&file).ok()) {
        let assigned = text.lines().filter_map(|line| Some(line.split_once('=')?.1));
        values.extend(assigned.map(|value| value.trim().trim_matches(['"', '\'']).to_owned()));
    }
    values.retain(|value| value.len() >= SHORTEST_SECRET);
    values
});

/// Whether a `--name=value` option of molerun is stored with the cases that the explorer saves, so
/// that they are replayed with it.
pub fn is_saved(argument: &str) -> bool {
    match argument.split_once('=') {
        Some(("--env", variable)) => !comes_from_host(variable),
        // A setup has a field for this.
        Some(("--unknown-imports", "choose")) => false,
        Some((name, _)) => SAVED.contains(&name),
        None => false,
    }
}

/// Whether a value of `--env` may pass on a secret: a variable of the host by its name, or text from
/// such a variable or from a `.env` file.
pub fn comes_from_host(variable: &str) -> bool {
    let holds_host_value = |value: &str| HOST_VALUES.iter().any(|host| value.contains(host));
    variable.split_once('=').is_none_or(|(_, value)| holds_host_value(value))
}

/// The command-line options among `given` that are stored with the explorer's saved cases, with their
/// file paths made relative to the package's folder.
pub fn among(given: &[OsString], package: Option<&Path>) -> Vec<String> {
    let portable = |path: &str| {
        let absolute = std::env::current_dir().unwrap_or_default().join(path);
        match package.map(|package| absolute.strip_prefix(package)) {
            Some(Ok(relative)) if relative.as_os_str().is_empty() => ".".to_owned(),
            Some(Ok(relative)) => guest_path(relative),
            Some(Err(_)) => guest_path(&absolute),
            None => path.to_owned(),
        }
    };
    let arguments = given.iter().map(|argument| argument.to_string_lossy());
    let saved =
        arguments.filter(|it| is_saved(it)).map(|argument| match argument.split_once('=') {
            Some(("--moles", path)) => format!("--moles={}", portable(path)),
            Some(("--dir", dir)) => {
                format!("--dir={}::{}", portable(split_dir(dir).0), split_dir(dir).1)
            }
            _ => argument.into_owned(),
        });
    saved.collect()
}

/// Turns the options stored with the explorer's saved cases back into command-line arguments,
/// resolving their file paths against the package's folder.
pub fn as_arguments(saved: &[String], package: Option<&Path>) -> Vec<OsString> {
    let saved: Vec<_> = saved.iter().map(OsString::from).collect();
    let anchored = Layers::of::<Options>().anchored(&saved, package.unwrap_or(Path::new("")));
    anchored.into_iter().map(OsString::from).collect()
}

/// Splits a value of `--dir`, `HOST::GUEST`, into the host folder and its path in the simulated file
/// system. Without `::`, the two are the same.
pub fn split_dir(dir: &str) -> (&str, &str) {
    dir.split_once("::").unwrap_or((dir, dir))
}

/// Refuses a command-line option that a file of the explorer's saved cases may not set. The file may
/// have come with an untrusted binary, so unless cargo has started the binary, its options may not
/// reach outside the sandbox.
pub fn check(option: &str, origin: Origin, package: Option<&Path>) -> Result<()> {
    let (name, value) = option.split_once('=').unwrap_or_default();
    ensure!(
        SAVED.contains(&name) && (name != "--env" || value.contains('=')),
        "a case cannot have the option `{option}`: remove it from the file of cases"
    );
    let opens_sandbox = name == "--dir" || name == "--moles" && !is_inside(package, value);
    ensure!(
        origin == Origin::Cargo || !opens_sandbox,
        "the case was found with `{option}`, which reaches outside the sandbox: give that option if you trust the module"
    );
    Ok(())
}

/// Whether a path leads to a file in the package, or without a package in the current folder.
fn is_inside(package: Option<&Path>, path: &str) -> bool {
    let folder = package.unwrap_or(Path::new("."));
    let resolved = folder.canonicalize().ok().zip(folder.join(path).canonicalize().ok());
    resolved.is_some_and(|(folder, path)| path.starts_with(folder))
}

/// The globs of the functions that the explorer's saved cases in `file` fake or mole by name, which
/// the rewriter must make replaceable. A mole that cannot be read is left out here, and fails its
/// cases when they run.
pub fn moleable(file: &CaseFile, package: Option<&Path>) -> Vec<String> {
    let options: BTreeSet<_> = file.setups().flat_map(|setup| &setup.options).collect();
    let moles = options.into_iter().flat_map(|option| match option.split_once('=') {
        Some(("--mole", mole)) => Vec::from_iter(MoleSpec::from_argument(mole).ok()),
        Some(("--moles", path)) => {
            let path = package.unwrap_or(Path::new("")).join(path);
            path.is_file().then(|| MoleSpec::from_file(&path).ok()).flatten().unwrap_or_default()
        }
        _ => Vec::new(),
    });
    let faked = file.setups().flat_map(|setup| &setup.isolate).flat_map(|unit| &unit.fake);
    let globs: BTreeSet<_> = moles.map(|mole| mole.name).chain(faked.cloned()).collect();
    globs.into_iter().collect()
}

/// Makes a module loader compile in the counting of instructions, if any of the explorer's saved
/// cases in `file` was found with `--fuel`.
pub fn with_fuel(loader: Loader, file: &CaseFile) -> Loader {
    let mut options = file.setups().flat_map(|setup| &setup.options);
    if options.any(|option| option.starts_with("--fuel=")) {
        loader.count_fuel(true)
    } else {
        loader
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hosts_variables_and_this_machines_options_are_not_saved() {
        let copied = format!("--env=COPY={}", std::env::var("PATH").unwrap());
        let given = ["--env=A=1", "--env=PATH", &copied, "--timeout=5", "--dir=data", "--fuel=9"];
        let here = std::env::current_dir().unwrap();
        let name = here.file_name().unwrap().to_string_lossy();
        let saved = among(&given.map(OsString::from), here.parent());
        assert_eq!(saved, ["--env=A=1", &format!("--dir={name}/data::data"), "--fuel=9"]);
    }

    #[test]
    fn a_file_of_cases_cannot_open_the_sandbox_for_an_unknown_module() {
        let allows = |option, origin| check(option, origin, None).is_ok();
        for option in ["--env=PATH", "--live=true", "--record=trace", "--write-back=.", "x"] {
            assert!(!allows(option, Origin::Cargo), "{option}");
        }
        for option in ["--dir=.::data", "--moles=../../Cargo.toml"] {
            assert!(allows(option, Origin::Cargo) && !allows(option, Origin::Unknown), "{option}");
        }
        assert!(
            allows("--moles=Cargo.toml", Origin::Unknown) && allows("--env=A=1", Origin::Unknown)
        );
    }
}
