//! `molerun doctor`: what would stop molerun or slow it down here, each with its fix.

mod trial;

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::Result;
use molerun_host::tooling::prelude::*;
use molerun_support::write_atomically;
use molerun_sysroot::{Adapter, COptions, Clang, MUSL, Sysroot};

use self::trial::TrialResult;
use crate::cargo::answers::Answers;
use crate::cargo::config::Config;
use crate::cargo::project::{Project, is_molerun};
use crate::cargo::target::WASI;
use crate::cargo::toolchain::{self, Toolchain};
use crate::cargo::{c_options, profile};
use crate::options::{AllOptions, Layers, Options, Platform};
use crate::report::exit::BAD_INPUT;
use crate::report::terminal::{BAD, GOOD, MILD, harmless};

/// The result of one check of `molerun doctor`: what was found and, for a problem, how to fix it.
enum Finding {
    Fine(String),
    /// A problem with which `molerun test` still works, and its fix.
    Warning(String, String),
    Error(String, String),
}

use Finding::{Error, Fine, Warning};

pub fn run(given: &[OsString]) -> Result<i32> {
    let options = Layers::of::<AllOptions>().resolve::<AllOptions>(given);
    let z3 = options.as_ref().ok().and_then(|all| all.explore.z3.as_deref());
    let mut findings = platform(options.as_ref().ok().map(|all| &all.options))?;
    let general = options.as_ref().ok().map(|all| &all.options);
    if general.is_none_or(|options| options.platform != Some(Platform::Wasi)) {
        findings.push(("C", c_compiler(general.and_then(|options| options.clang.as_deref()))?));
    }
    findings.push(("solver", solver(z3)));
    findings.push(match &options {
        Ok(all) => ("cache", cache(&all.options)),
        Err(error) => ("options", Error(format!("{error:#}"), "correct or remove it".into())),
    });
    if std::env::current_dir()?.ancestors().any(|folder| folder.join("Cargo.toml").is_file()) {
        findings.extend(project().unwrap_or_else(|error| {
            vec![("project", Error(format!("{error:#}"), "make `cargo metadata` pass".into()))]
        }));
    } else {
        findings.push(("profile", Fine("not checked, since there is no Cargo.toml here".into())));
    }

    let mut out = anstream::stdout();
    for (subject, finding) in &findings {
        let (style, label, found, fix) = match finding {
            Fine(found) => (GOOD, "ok", found, None),
            Warning(found, fix) => (MILD, "warning", found, Some(fix)),
            Error(found, fix) => (BAD, "error", found, Some(fix)),
        };
        writeln!(out, "{style}{label:>7}{style:#} {subject}: {}", harmless(found))?;
        if let Some(fix) = fix {
            writeln!(out, "        fix: {}", harmless(fix))?;
        }
    }
    let has_error = findings.iter().any(|(_, finding)| matches!(finding, Error(..)));
    Ok(if has_error { BAD_INPUT.into() } else { 0 })
}

type Findings = Vec<(&'static str, Finding)>;

/// For `molerun doctor`, checks the toolchain for the platform (simulated Linux or WASI) that
/// `molerun test` would use in the current folder.
fn platform(options: Option<&Options>) -> Result<Findings> {
    let config = Config::load(&std::env::current_dir()?, &[]);
    let named = options.and_then(|options| options.platform);
    let platform = named.unwrap_or_default();
    let findings = match platform {
        Platform::Wasi => wasi(&config)?,
        Platform::Linux => {
            linux(&config, options.and_then(Options::folder_for_sysroots).as_deref())?
        }
    };
    let reason = if named.is_some() { "as the options say" } else { "the default" };
    let chosen = ("platform", Fine(format!("{}, {reason}", platform.name())));
    Ok([chosen].into_iter().chain(findings).collect())
}

/// Checks that there is a toolchain with the WASI target, and that molerun understands what it
/// builds.
fn wasi(config: &Config) -> Result<Findings> {
    let choice = match toolchain::find(config, &Answers::default(), Platform::Wasi) {
        Ok(choice) => choice,
        Err(shortfall) => {
            return Ok(vec![("target", Error(shortfall.to_string(), shortfall.fix()))]);
        }
    };
    let target = match choice.explanation().zip(choice.toolchain.name()) {
        Some((why, name)) => Warning(why, format!("for plain cargo, set RUSTUP_TOOLCHAIN={name}")),
        None => Fine(format!("{WASI} is installed")),
    };
    Ok(vec![("target", target), ("compiler", try_compiler(&choice.toolchain, None)?)])
}

/// For `molerun doctor`, checks that a toolchain can build the standard library for the simulated
/// Linux. Building it takes minutes, so a small test suite is tried only if the library is already in
/// the cache.
fn linux(config: &Config, cache: Option<&Path>) -> Result<Findings> {
    let choice = match toolchain::find(config, &Answers::default(), Platform::Linux) {
        Ok(choice) => choice,
        Err(shortfall) => {
            return Ok(vec![("sysroot", Error(shortfall.to_string(), shortfall.fix()))]);
        }
    };
    let (toolchain, version) = (&choice.toolchain, &choice.toolchain.version);
    let other = choice.explanation().map(|why| format!("; {why}")).unwrap_or_default();
    let built = toolchain.linux.as_ref().zip(cache);
    let Some(sysroot) = built.and_then(|(compiler, cache)| Sysroot::cached(compiler, cache)) else {
        let found =
            format!("Rust {version} has what the first build for Linux will make it from{other}");
        return Ok(vec![("sysroot", Fine(found))]);
    };
    let adapter = sysroot.adapter(&std::env::current_exe()?, COptions::default())?;
    Ok(vec![
        ("sysroot", Fine(format!("it is built for Rust {version}{other}"))),
        ("compiler", try_compiler(toolchain, Some(&adapter))?),
    ])
}

fn try_compiler(toolchain: &Toolchain, linux: Option<&Adapter>) -> Result<Finding> {
    let version = &toolchain.version;
    let (target, there) = linux.map_or((WASI, ""), |_| ("Linux", " for Linux"));
    Ok(match trial::run(toolchain, linux)? {
        TrialResult::Works => {
            Fine(format!("a mole and #[should_panic] work with Rust {version}{there}"))
        }
        TrialResult::DoesNotBuild(cause) => Error(
            format!("Rust {version} cannot build a test for {target}: {cause}"),
            "install the toolchain and its target again".into(),
        ),
        TrialResult::NotUnderstood(symptom) => Error(
            format!("molerun does not understand what Rust {version} builds{there}: {symptom}"),
            "install a newer molerun, or choose another compiler with RUSTUP_TOOLCHAIN".into(),
        ),
    })
}

fn c_compiler(named: Option<&Path>) -> Result<Finding> {
    let named = named.map(c_options::anchored).transpose()?;
    Ok(match Clang::find(named.as_deref()).and_then(|clang| clang.check()) {
        Ok(version) => Fine(format!("{version}; its library is {MUSL}, which cargo fetches")),
        Err(error) => {
            Warning(format!("{}; only crates with C in them need one", error.cause()), error.fix())
        }
    })
}

fn solver(named: Option<&Path>) -> Finding {
    let source = if named.is_some() { "the option `z3`" } else { "PATH" };
    let program = named.unwrap_or(Path::new("z3"));
    let fault = match Command::new(program).arg("-version").stdin(Stdio::null()).output() {
        Ok(output) if output.stdout.starts_with(b"Z3 version") => {
            return Fine(String::from_utf8_lossy(&output.stdout).trim().to_owned());
        }
        Ok(_) => "is not Z3".to_owned(),
        Err(error) => format!("does not run: {error}"),
    };
    Warning(
        format!("`{}` (from {source}) {fault}; only exploring uses it", program.display()),
        "install Debian's `z3` or PyPI's `z3-solver`, and put it on PATH or name it in MOLERUN_Z3"
            .into(),
    )
}

fn cache(options: &Options) -> Finding {
    let loader = options.loader(None);
    let Some(folder) = loader.cache_folder() else {
        return Warning(
            "there is none, so every run compiles its module".into(),
            "name a folder in MOLERUN_CACHE_DIR, and leave the cache's size above 0".into(),
        );
    };
    // Named as an unfinished entry is, so that the cache removes it if this process is killed.
    let probe = folder.join(format!(".doctor-{}.molerun", std::process::id()));
    let written = write_atomically(&probe, &[0; 1 << 16]);
    let _ = std::fs::remove_file(probe);
    match written {
        Ok(()) => Fine(format!("{} is writable", folder.display())),
        Err(error) => Warning(
            format!("new modules are compiled on every run: {error}"),
            "make room there, or name a writable folder in MOLERUN_CACHE_DIR".into(),
        ),
    }
}

fn project() -> Result<Findings> {
    let project = Project::here()?;
    let obstacles = profile::obstacles(&project)?.into_iter().map(|obstacle| {
        let found = format!("{}, so plain cargo builds tests that refuse moles", obstacle.found);
        let fix = format!("use `molerun test`, which overrides it, or set {}", obstacle.wanted);
        ("profile", Warning(found, fix))
    });
    let mut findings: Vec<_> = obstacles.collect();
    if findings.is_empty() {
        findings.push(("profile", Fine("unoptimised, with debug information".into())));
    }
    let plain = format!("plain `cargo test --target {WASI}`");
    let runner = match project.runner()? {
        Some(runner) if is_molerun(&runner) => Fine(format!("{plain} uses molerun")),
        Some(runner) => Warning(
            format!("{plain} uses `{}`, which has no moles", runner.display()),
            format!("use `molerun test`, or set target.{WASI}.runner to \"molerun\""),
        ),
        None => Warning(format!("{plain} has none"), "run `molerun init`".into()),
    };
    findings.push(("runner", runner));
    Ok(findings)
}
