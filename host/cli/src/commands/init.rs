//! `molerun init`: adds what a package lacks, and changes nothing that it has.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use cargo_metadata::Package;
use molerun_support::write_atomically;

use crate::cargo::project::{Project, cargo_error, folder_of, is_molerun};
use crate::cargo::sdk::{self, Sdk};
use crate::cargo::target::WASI;
use crate::cargo::{Cargo, manifest, toolchain};
use crate::options::{FILE, Layers, Options, Platform, file_for};
use crate::report::terminal::{self, GOOD, one_line};
use crate::report::waiting;

const RUNNER: &str = r#"runner = "molerun""#;
const EXAMPLE_NAME: &str = "first_mole";
const EXAMPLE: &str = r#"// Moles work under `molerun test`, so a native `cargo test` leaves this file out.
#![allow(unexpected_cfgs)]
#![cfg(any(molerun, target_family = "wasm"))]

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use moles::mole;

#[test]
fn it_is_the_year_2000() {
    let midnight = UNIX_EPOCH + Duration::from_secs(946_684_800);
    let now = mole!(SystemTime::now, move || midnight);
    assert_eq!(SystemTime::now(), midnight);
    assert_eq!(now.calls(), 1);
}
"#;

#[derive(clap::Args)]
pub struct Args {
    /// A checkout of molerun, or its git URL[#REV] [default: where this molerun came from]
    #[arg(long, value_name = "PATH|URL", env = "MOLERUN_SDK", value_hint = clap::ValueHint::DirPath)]
    sdk: Option<String>,
    /// The package of a workspace [default: the one around this folder]
    #[arg(short, long, value_name = "NAME")]
    package: Option<String>,
    /// The platform to name in molerun.toml [default: none, which means linux]
    #[arg(long)]
    platform: Option<Platform>,
}

pub fn run(args: Args, given: &[OsString]) -> Result<i32> {
    let project = Project::here()?;
    let package = project.package(args.package.as_deref())?;
    let (runner, cargo) = (project.runner()?, Cargo::new(Vec::new())?);
    let options: Options = Layers::of::<Options>().resolve_in(folder_of(package), given)?;
    if package.dependencies.iter().any(|dependency| dependency.name == sdk::NAME) {
        tell("kept", &format!("the dependency on `{}`", sdk::NAME))?;
    } else {
        let sdk = args.sdk.as_deref().map_or_else(Sdk::of_this_build, Sdk::named)?;
        // The dependency comes last, since a later run takes it to mean that these steps are done. The
        // dry run keeps a wrong `--sdk` from leaving an example that cannot build.
        cargo_add(package, &sdk, &["--dry-run"])?;
        add_example(package)?;
        cargo_add(package, &sdk, &[])?;
        tell("added", &format!("`{}` from {sdk} to [dev-dependencies]", sdk::NAME))?;
    }
    match runner {
        None => add_runner(project.root())?,
        Some(runner) if is_molerun(&runner) => {
            tell("kept", &format!("molerun as cargo's runner for {WASI}"))?
        }
        Some(runner) => tell(
            "kept",
            &format!(
                "`{}` as cargo's runner for {WASI}, so moles need `molerun test`",
                runner.display()
            ),
        )?,
    }
    let file = file_for(folder_of(package)).unwrap_or_else(|| project.root().join(FILE));
    let platform = match args.platform.or(options.platform) {
        Some(asked) => name_platform(&file, asked)?,
        None => Platform::default(),
    };
    if let Err(shortfall) = toolchain::find(&cargo.config, &cargo.answers, platform) {
        terminal::warn(&shortfall.into_error().to_string());
    }
    tell("next", "run `molerun test`")?;
    Ok(0)
}

/// Adds a `platform` key to a `molerun.toml` unless it has one, and returns the platform that the
/// file then names.
fn name_platform(file: &Path, asked: Platform) -> Result<Platform> {
    let before = read_if_present(file)?;
    if let Some(named) = before.parse::<toml::Table>()?.get("platform") {
        tell("kept", &format!("platform = {named} in {}", file.display()))?;
        let is_wasi = named.as_str() == Some(Platform::Wasi.name());
        return Ok(if is_wasi { Platform::Wasi } else { Platform::Linux });
    }
    // The key goes at the top, where it is in no table.
    let line = format!("platform = \"{}\"", asked.name());
    let settings = before.trim_start_matches('\u{feff}');
    let byte_order_mark = &before[..before.len() - settings.len()];
    write_atomically(file, format!("{byte_order_mark}{line}\n{settings}").as_bytes())?;
    tell("added", &format!("{line} to {}", file.display()))?;
    Ok(asked)
}

/// A file's text exactly as it is saved, which is empty if there is no such file.
fn read_if_present(path: &Path) -> Result<String> {
    match std::fs::read_to_string(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(String::new()),
        text => text.with_context(|| path.display().to_string()),
    }
}

fn tell(verb: &str, what: &str) -> std::io::Result<()> {
    writeln!(anstream::stdout(), "{GOOD}{verb:>7}{GOOD:#} {}", one_line(what))
}

/// Runs `cargo add` to put the `moles` crate in the package's `[dev-dependencies]`. Cargo keeps the
/// manifest's layout, checks that the crate is there, and writes atomically.
fn cargo_add(package: &Package, sdk: &Sdk, flags: &[&str]) -> Result<()> {
    let mut command = Command::new("cargo");
    command.args(["add", "--dev", "--color=never", sdk::NAME]).args(sdk.arguments()).args(flags);
    command.arg("--manifest-path").arg(&package.manifest_path).args(["--package", &package.name]);
    let wait = waiting::on(|| "waiting for `cargo add`, which may be fetching".into());
    let output = command.stdin(Stdio::null()).output().context("cannot run cargo")?;
    drop(wait);
    if !output.status.success() {
        let error = cargo_error(&String::from_utf8_lossy(&output.stderr));
        bail!("cannot add the SDK from {sdk} (--sdk names another place): {error}");
    }
    Ok(())
}

fn add_example(package: &Package) -> Result<()> {
    let path = folder_of(package).join("tests").join(EXAMPLE_NAME).with_extension("rs");
    // Before edition 2018 a crate must be declared.
    let example = match package.edition {
        cargo_metadata::Edition::E2015 => {
            EXAMPLE.replacen("use ", "extern crate moles;\n\nuse ", 1)
        }
        _ => EXAMPLE.to_owned(),
    };
    if path.symlink_metadata().is_ok() {
        tell("kept", &path.display().to_string())?;
    } else {
        write_atomically(&path, example.as_bytes())?;
        tell("created", &path.display().to_string())?;
    }
    let is_ours = read_if_present(&path).is_ok_and(|text| text == example);
    let is_target = package.targets.iter().any(|target| target.name == EXAMPLE_NAME);
    if is_ours && !is_target && !manifest::discovers_tests(package)? {
        let declaration = manifest::test_declaration(EXAMPLE_NAME);
        manifest::append(package.manifest_path.as_ref(), &declaration)?;
        tell(
            "added",
            &format!("`{}` to {}", declaration.replace('\n', " "), package.manifest_path),
        )?;
    }
    Ok(())
}

fn add_runner(root: &Path) -> Result<()> {
    // Cargo prefers the old name where both exist.
    let old = root.join(".cargo").join("config");
    let path = if old.is_file() { old } else { old.with_extension("toml") };
    let before = read_if_present(&path)?;
    let Some(after) = with_runner(&before) else {
        let path = path.display();
        terminal::warn(&format!("for plain cargo, add `{RUNNER}` to target.{WASI} in {path}"));
        return Ok(());
    };
    write_atomically(&path, after.as_bytes())?;
    Ok(tell("added", &format!("molerun as cargo's runner for {WASI} to {}", path.display()))?)
}

/// Adds `runner = "molerun"` for the WASI target to the text of a cargo configuration file, changing
/// no existing line. It goes in a new TOML table, or else in that target's existing one. None if
/// neither gives valid TOML.
fn with_runner(text: &str) -> Option<String> {
    let mut text = text.to_owned();
    if !text.is_empty() && !text.ends_with('\n') {
        text.push('\n');
    }
    let gap = if text.is_empty() { "" } else { "\n" };
    let appended = format!("{text}{gap}[target.{WASI}]\n{RUNNER}\n");
    let inserted = text.match_indices(WASI).filter_map(|(at, _)| {
        let (head, tail) = text.split_at(at + text[at..].find('\n')? + 1);
        Some(format!("{head}{RUNNER}\n{tail}"))
    });
    // The parser judges, since a table can be spelled in many ways.
    [appended].into_iter().chain(inserted).find(|candidate| {
        let table = candidate.parse::<toml::Table>().unwrap_or_default();
        table.get("target").and_then(|targets| targets.get(WASI)?.get("runner")).is_some()
    })
}
