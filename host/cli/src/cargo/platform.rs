//! Chooses the platform to build for, and a toolchain that can.
//!
//! The platform is Linux unless something names another. It is never guessed, and there is no
//! fallback, because a test that a `cfg` ties to one platform does not exist on the other.

use std::ffi::OsString;

use anyhow::{Context, Result, ensure};

use super::builder::Builder;
use super::invocation::Cargo;
use super::project::folder_of;
use super::toolchain::{self, Shortfall};
use super::{build_folder, c_options, sysroot};
use crate::options::{FILE, Layers, Options, Platform, is_given};
use crate::report::terminal;

/// Chooses the platform (simulated Linux or WASI) and a Rust toolchain for it, and builds the Linux
/// sysroot if it is missing. The parameter `given` has molerun's command-line options, and `traced`
/// is the platform on which a trace to be replayed was recorded.
pub fn choose<'a>(
    cargo: &'a Cargo,
    options: &Options,
    given: &[OsString],
    traced: Option<Platform>,
) -> Result<Builder<'a>> {
    let platform = named_platform(cargo, options, given, traced)?;
    let c = c_options::of(cargo, options)?;
    ensure!(
        platform == Platform::Linux || c.without.is_empty(),
        "--without-c is for the Linux platform: give --platform linux, or leave it out"
    );
    let choice =
        toolchain::find(&cargo.config, &cargo.answers, platform).map_err(Shortfall::into_error)?;
    choice.explanation().inspect(|explanation| terminal::note(explanation));
    let cache = options.folder_for_sysroots();
    let linux = choice.toolchain.linux.as_ref().map(|compiler| {
        let cache = cache.as_ref().context("there is no cache folder: give --cache-dir")?;
        sysroot::ensure(compiler, cache, c)
    });
    let linux = linux.transpose()?;
    let of_cargo = cargo.metadata.build_directory.as_ref();
    let of_cargo = of_cargo.unwrap_or(&cargo.metadata.target_directory);
    let build_folders = build_folder::usable_path(of_cargo.join("molerun"), cache.as_deref())?;
    Ok(Builder { cargo, toolchain: choice.toolchain, linux, build_folders })
}

/// Decides whether to build for the simulated Linux or for WASI, from `--target`, a recorded trace to
/// be replayed, the `platform` option, or the selected packages' own `molerun.toml`. The default is
/// Linux.
fn named_platform(
    cargo: &Cargo,
    options: &Options,
    given: &[OsString],
    traced: Option<Platform>,
) -> Result<Platform> {
    let given = options.platform.filter(|_| is_given(given, "platform"));
    if let Some((target, given)) = cargo.target().zip(given) {
        let name = target.name();
        ensure!(
            target == given,
            "--target names the platform `{name}`, and --platform another: leave one out"
        );
    }
    let on_command_line = cargo.target().or(given);
    if let Some(traced) = traced {
        ensure!(
            on_command_line.is_none_or(|platform| platform == traced),
            "the trace is of the platform `{}`: replay it there, or record another",
            traced.name()
        );
        if traced == Platform::Wasi && on_command_line.or(options.platform) != Some(traced) {
            terminal::note("building for WASI, since the trace was recorded there");
        }
    }
    if let Some(platform) = on_command_line.or(traced).or(options.platform) {
        return Ok(platform);
    }
    let (layers, mut first) = (Layers::of::<Options>(), None);
    for package in cargo.selected() {
        let platform = layers.resolve_in::<Options>(folder_of(package), &[])?.platform;
        let platform = platform.unwrap_or_default();
        let (other, others) = *first.get_or_insert((&package.name, platform));
        ensure!(
            platform == others,
            "`{other}` and `{}` differ in the `platform` of their {FILE}: choose one with -p, or give --platform",
            package.name
        );
    }
    Ok(first.map(|(_, platform)| platform).unwrap_or_default())
}
