//! `molerun explore`: finds inputs, shows them, and saves them as tests.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::init::name_platform;
use crate::cargo::Cargo;
use crate::cargo::platform::{self, Evidence};
use crate::cases;
use crate::explore::{Binary, Session, build};
use crate::options::{AllOptions, FILE, Layers, Platform, is_given};
use crate::report::terminal;

#[derive(clap::Args)]
#[command(
    override_usage = "molerun explore [OPTIONS] [-- CARGO ARGS]...\n       molerun explore [OPTIONS] <MODULE> [-- PROGRAM ARGS]..."
)]
pub struct Args {
    #[command(flatten)]
    options: AllOptions,
    /// A .wasm or .wat file [default: the package here]
    module: Option<PathBuf>,
    /// The package of a workspace
    #[arg(short, long, value_name = "NAME", conflicts_with = "module")]
    package: Option<OsString>,
    /// For cargo, or with MODULE for the program
    #[arg(last = true, value_name = "ARGS")]
    rest: Vec<OsString>,
}

pub fn run(mut given: Vec<OsString>, args: Args, raw: &[OsString]) -> Result<i32> {
    let layers = Layers::of::<AllOptions>();
    given.extend(layers.split(raw, false).0);
    let AllOptions { explore, options } = layers.resolve(&given)?;
    ensure!(
        options.schedule.is_none(),
        "--schedule repeats one run, which is for `molerun test`: explore takes --schedules N"
    );
    // This checks the options, so that a mistake does not wait for the build.
    let mut session = Session::new(&explore, &options)?;
    if let Some(module) = args.module {
        session.explore(Binary::named(module), &args.rest)?;
        return session.finish("molerun test");
    }
    let package = args.package.into_iter().flat_map(|name| ["--package".into(), name]);
    let cargo = Cargo::new(package.chain(args.rest).collect())?;
    session.start_in(&cargo)?;
    let folder = options.cases.as_deref();
    let has_cases = || cases::workspace::exist(&cargo, folder);
    let evidence = Evidence { given: &given, trace: None, has_cases: has_cases() };
    let builder = platform::choose(&cargo, &options, &evidence)?;
    let mut binaries = build(&builder, &explore, folder)?.into_iter();
    let explored = binaries.try_for_each(|binary| session.explore(binary, &[]));
    if builder.platform() == Platform::Linux {
        platform::warn_of_dropped_tests(&cargo);
        // Its first cases would otherwise move the workspace to WASI.
        if builder.is_default && has_cases() {
            name_platform(&cargo.root().join(FILE), Platform::Linux)?;
            terminal::note(&format!("wrote {FILE}, to keep the cases on the Linux platform"));
        }
    }
    explored?;
    if is_given(&given, "platform") {
        return session.finish(&format!("molerun test --platform {}", builder.platform().name()));
    }
    session.finish("molerun test")
}
