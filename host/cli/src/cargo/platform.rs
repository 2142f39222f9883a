//! Chooses the platform to build for, and a toolchain that can.
//!
//! The default is Linux, but a workspace that may already have tests for WASI stays there: on Linux
//! some of them would be gone without a word.

use std::ffi::OsString;

use anyhow::{Context, Result, ensure};
use molerun_sysroot::COptions;

use super::builder::Builder;
use super::invocation::Cargo;
use super::project::folder_of;
use super::sysroot;
use super::toolchain::{self, Choice, Shortfall, Toolchain};
use super::{c_options, cfgs};
use crate::options::{FILE, Layers, Options, Platform, file_for, is_given};
use crate::report::terminal::{self, relative};

/// What a command knows that bears on the platform, beside its options.
pub struct Evidence<'a> {
    /// The options of the command line.
    pub given: &'a [OsString],
    /// The platform of the trace that is replayed.
    pub trace: Option<Platform>,
    pub has_cases: bool,
}

pub fn choose<'a>(
    cargo: &'a Cargo,
    options: &Options,
    evidence: &Evidence<'_>,
) -> Result<Builder<'a>> {
    let asked = asked_for(cargo, options, evidence)?;
    let c = c_options::of(cargo, options)?;
    let prepare = |choice| prepare(cargo, options, choice, c.clone());
    let builder = |platform| -> Result<Builder<'a>> {
        ensure!(
            platform == Platform::Linux || c.without.is_empty(),
            "--without-c is for the Linux platform: give --platform linux, or leave it out"
        );
        let choice = toolchain::find(&cargo.config, &cargo.answers, platform)
            .map_err(Shortfall::into_error)?;
        Ok(Builder { is_default: asked.is_none(), ..prepare(choice)? })
    };
    if let Some(platform) = asked {
        return builder(platform);
    }
    if let Some(reason) = tie_to_wasi(cargo, evidence.has_cases) {
        note_wasi(&format!(
            "{reason}; for threads, unwinding and sockets give --platform linux, or set `platform` in {FILE}"
        ));
        return builder(Platform::Wasi);
    }
    let default = |platform| Toolchain::probe(None, &cargo.config, &cargo.answers, platform);
    let on_linux = match default(Platform::Linux) {
        Ok(toolchain) => prepare(Choice { toolchain, default_shortfall: None }),
        // The user's own compiler matters more than the platform.
        Err(shortfall) if default(Platform::Wasi).is_ok() => {
            Err(anyhow::anyhow!("{shortfall}\n{}", shortfall.fix()))
        }
        Err(_) => builder(Platform::Linux),
    };
    on_linux.or_else(|error| {
        note_wasi(&format!("the Linux platform's sysroot cannot be built: {error:#}"));
        builder(Platform::Wasi)
    })
}

fn note_wasi(reason: &str) {
    terminal::note(&format!("building for WASI, since {reason}"));
}

fn prepare<'a>(
    cargo: &'a Cargo,
    options: &Options,
    choice: Choice,
    c: COptions,
) -> Result<Builder<'a>> {
    choice.explanation().inspect(|explanation| terminal::note(explanation));
    let linux = choice.toolchain.linux.as_ref().map(|compiler| {
        let cache = options.folder_for_sysroots();
        sysroot::ensure(compiler, &cache.context("there is no cache folder: give --cache-dir")?, c)
    });
    Ok(Builder { cargo, linux: linux.transpose()?, toolchain: choice.toolchain, is_default: true })
}

/// The platform that `--target`, a trace, an option or the selected packages' own `molerun.toml` names.
fn asked_for(
    cargo: &Cargo,
    options: &Options,
    evidence: &Evidence<'_>,
) -> Result<Option<Platform>> {
    let given = options.platform.filter(|_| is_given(evidence.given, "platform"));
    if let Some((target, given)) = cargo.target().zip(given) {
        let name = target.name();
        ensure!(
            target == given,
            "--target names the platform `{name}`, and --platform another: leave one out"
        );
    }
    let on_command_line = cargo.target().or(given);
    if let Some(traced) = evidence.trace {
        ensure!(
            on_command_line.is_none_or(|platform| platform == traced),
            "the trace is of the platform `{}`: replay it there, or record another",
            traced.name()
        );
        if traced == Platform::Wasi && on_command_line.or(options.platform) != Some(traced) {
            note_wasi("the trace was recorded there");
        }
    }
    if let Some(platform) = on_command_line.or(evidence.trace).or(options.platform) {
        return Ok(Some(platform));
    }
    let (layers, mut first) = (Layers::of::<Options>(), None);
    for package in cargo.selected() {
        let platform = layers.resolve_in::<Options>(folder_of(package), &[])?.platform;
        let (other, others) = *first.get_or_insert((&package.name, platform));
        ensure!(
            platform == others || ![platform, others].contains(&Some(Platform::Linux)),
            "`{other}` and `{}` differ in the `platform` of their {FILE}: choose one with -p, or give --platform",
            package.name
        );
    }
    Ok(first.and_then(|(_, platform)| platform))
}

/// Why a workspace that names no platform stays on WASI, if it does.
pub fn tie_to_wasi(cargo: &Cargo, has_cases: bool) -> Option<String> {
    let in_use = use_of_molerun(cargo, has_cases);
    in_use.or_else(|| Some(format!("{} tests for WebAssembly", cfgs::first_for_wasm(cargo)?)))
}

/// What shows that a workspace is not new to molerun.
pub fn use_of_molerun(cargo: &Cargo, has_cases: bool) -> Option<String> {
    if cargo.uses_sdk() {
        return Some("the workspace uses `moles`".to_owned());
    } else if has_cases {
        return Some("the workspace has saved cases".to_owned());
    }
    let here = std::env::current_dir().ok();
    let mut folders =
        here.as_deref().into_iter().chain(cargo.metadata.packages.iter().map(folder_of));
    Some(format!("{} names no platform", relative(&folders.find_map(file_for)?.to_string_lossy())))
}

/// Warns of each `cfg` that takes tests away when a workspace is built for Linux.
pub fn warn_of_dropped_tests(cargo: &Cargo) {
    for (place, predicate) in cargo.selected().into_iter().flat_map(cfgs::tests_for_wasi_alone) {
        terminal::warn(&format!(
            "{place}: the tests behind `cfg({predicate})` do not exist on the Linux platform; write `cfg(molerun)` to run them on both platforms, or `cfg(all(molerun, target_os = \"wasi\"))` if they are for WASI alone"
        ));
    }
}
