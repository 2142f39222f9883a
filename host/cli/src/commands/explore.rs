//! `molerun explore`: finds inputs, shows them, and saves them as tests.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::cargo::{Cargo, platform};
use crate::explore::{Binary, Session, build};
use crate::options::{AllOptions, Layers, Origin, is_given};

#[derive(clap::Args)]
#[command(
    override_usage = "molerun explore [OPTIONS] [-- CARGO ARGS]...\n       molerun explore [OPTIONS] <MODULE> [-- PROGRAM ARGS]..."
)]
pub struct Args {
    #[command(flatten)]
    options: AllOptions,
    /// A .wasm or .wat file [default: the package here]
    module: Option<PathBuf>,
    /// The package to explore, in a workspace
    #[arg(short, long, value_name = "NAME", conflicts_with = "module")]
    package: Option<OsString>,
    /// Arguments for cargo, or with MODULE for the program
    #[arg(last = true, value_name = "ARGS")]
    rest: Vec<OsString>,
}

pub fn run(mut given: Vec<OsString>, args: Args, raw: &[OsString]) -> Result<i32> {
    let layers = Layers::of::<AllOptions>();
    given.extend(layers.split(raw, false).0);
    let origin = if args.module.is_some() { Origin::Unknown } else { Origin::Cargo };
    let AllOptions { explore, options } = layers.resolve_for(origin, &given)?;
    ensure!(
        options.schedule.is_none(),
        "--schedule repeats one run, which is for `molerun test`: explore takes --schedules N"
    );
    // This checks the options, so that a mistake does not wait for the build.
    let mut session = Session::new(&explore, &options, (origin, &given))?;
    if let Some(module) = args.module {
        session.explore(Binary::named(module), &args.rest)?;
        return session.finish("molerun test");
    }
    let package = args.package.into_iter().flat_map(|name| ["--package".into(), name]);
    let cargo = Cargo::new(package.chain(args.rest).collect())?;
    session.start_in(&cargo)?;
    let builder = platform::choose(&cargo, &options, &given, None)?;
    for binary in build(&builder, &explore, options.cases.as_deref())? {
        session.explore(binary, &[])?;
    }
    if is_given(&given, "platform") {
        return session.finish(&format!("molerun test --platform {}", builder.platform().name()));
    }
    session.finish("molerun test")
}
