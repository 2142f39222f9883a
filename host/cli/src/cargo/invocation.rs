//! A cargo project, and what the user's arguments ask of it.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, bail};
use cargo_metadata::{Metadata, Package};
use molerun_host::tooling::prelude::*;
use wildmatch::WildMatch;

use super::answers::{Answers, Facts};
use super::args::{value_of, values_of};
use super::config::Config;
use super::target::{WASI, platform_of};
use super::{layout, project, rustup, sdk};
use crate::options::{Options, Platform};

pub struct Cargo {
    pub metadata: Metadata,
    pub args: Vec<OsString>,
    pub config: Config,
    pub answers: Answers,
}

impl Cargo {
    pub fn new(args: Vec<OsString>) -> Result<Self> {
        Cargo::with(args, Answers::default())
    }

    /// Loads the cargo workspace that `args` refer to, like [`Cargo::new`], but takes the output of
    /// `cargo metadata` and of queries to rustc from molerun's disk cache where possible.
    pub fn cached(args: Vec<OsString>, options: &Options) -> Result<Self> {
        Cargo::with(args, Answers::in_cache(options.loader(None).cache_folder()))
    }

    fn with(args: Vec<OsString>, answers: Answers) -> Result<Self> {
        let mut targets = values_of(&args, "--target").into_iter();
        if let Some(target) = targets.find(|target| platform_of(target).is_none()) {
            bail!(
                "molerun builds for {WASI} or its own Linux target, not {target}: leave --target out, and choose with --platform"
            );
        }
        let here = std::env::current_dir()?;
        let config = Config::load(&here, &values_of(&args, "--config"));
        let paths = ["--manifest-path", "--target-dir"].map(|flag| value_of(&args, flag));
        let manifest = here.join(paths[0].as_deref().unwrap_or("Cargo.toml"));
        let observe = |facts: &mut Facts, known: Option<&Metadata>| {
            facts.add(&config);
            rustup::observe_tool(facts, "cargo".as_ref())?;
            layout::observe(facts, manifest.parent()?, known?)
        };
        let question = ("metadata", &paths, values_of(&args, "--config"));
        let metadata = answers.get(question, observe, || project::metadata(&args))?;
        Ok(Cargo { metadata, args, config, answers })
    }

    pub fn root(&self) -> &Path {
        self.metadata.workspace_root.as_std_path()
    }

    /// The platform (simulated Linux or WASI) that `--target` names in the user's cargo arguments, if
    /// they have that flag.
    pub fn target(&self) -> Option<Platform> {
        value_of(&self.args, "--target").and_then(platform_of)
    }

    /// Whether the build uses the profile `test` or `dev`, and not one that `--release` or
    /// `--profile` names.
    pub fn has_usual_profile(&self) -> bool {
        // nextest has profiles of its own.
        let is_nextest = self.args.first().is_some_and(|command| command == "nextest");
        let profile =
            value_of(&self.args, if is_nextest { "--cargo-profile" } else { "--profile" });
        profile.is_none_or(|name| name == "dev" || name == "test")
            && !self.has_flag(&["--release", "-r"])
    }

    /// Whether a package of the workspace is, or depends on, `moles`, the crate with which tests
    /// define moles.
    pub fn uses_sdk(&self) -> bool {
        let mut packages = self.metadata.packages.iter();
        packages.any(|package| {
            package.name == sdk::NAME || package.dependencies.iter().any(|d| d.name == sdk::NAME)
        })
    }

    /// The workspace's packages that the user's cargo arguments select with `-p`, `--workspace` and
    /// `--exclude`, or else its default members.
    pub fn selected(&self) -> Vec<&Package> {
        let is_among = |specs: &[String], package: &Package| {
            specs.iter().any(|spec| {
                WildMatch::new(spec.split('@').next().unwrap_or_default()).matches(&package.name)
            })
        };
        let named = [values_of(&self.args, "--package"), values_of(&self.args, "-p")].concat();
        let all = self.metadata.packages.iter();
        if self.has_flag(&["--workspace", "--all"]) {
            let excluded = values_of(&self.args, "--exclude");
            all.filter(|package| !is_among(&excluded, package)).collect()
        } else if named.is_empty() {
            self.metadata.workspace_default_packages()
        } else {
            all.filter(|package| is_among(&named, package)).collect()
        }
    }

    pub fn is_offline(&self) -> bool {
        self.has_flag(&["--offline", "--frozen"])
    }

    pub(super) fn has_flag(&self, spellings: &[&str]) -> bool {
        self.args
            .iter()
            .take_while(|arg| *arg != "--")
            .any(|arg| spellings.iter().any(|flag| arg == flag))
    }

    pub fn color(&self) -> Option<String> {
        value_of(&self.args, "--color")
    }
}
