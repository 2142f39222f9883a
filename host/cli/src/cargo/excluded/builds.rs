//! Evaluates a `cfg` for the builds of a crate that are compared.

use std::cell::OnceCell;

use anyhow::Result;
use cargo_metadata::cargo_platform::{Cfg, CfgExpr};

/// A predicate can differ between the builds only if it contains one of these.
const TARGET_KEYS: [&str; 5] = ["target_", "unix", "windows", "panic", "molerun"];

/// A way to build the crate. The builds differ only in their target and in `cfg(molerun)`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Build {
    /// The build that molerun runs.
    Platform,
    /// The build that plain `cargo test` makes for the host.
    Native,
    /// molerun's build for WASI, whose tests a workspace would lose by moving to Linux.
    Wasi,
}

/// One flag for each [`Build`], in that enum's order, such as whether the build has a given test.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PerBuild(pub [bool; 3]);

impl PerBuild {
    pub fn has(self, build: Build) -> bool {
        self.0[build as usize]
    }

    pub fn and(self, other: PerBuild) -> PerBuild {
        PerBuild([0, 1, 2].map(|index| self.0[index] && other.0[index]))
    }

    pub fn is_empty(self) -> bool {
        !self.0.contains(&true)
    }
}

/// The `cfg`s that are set in each [`Build`] of one crate.
pub struct Builds<'a> {
    /// The `cfg`s of every build, such as the features.
    shared: Vec<Cfg>,
    /// Returns the output of `rustc --print=cfg` for a build. That starts a process, so it is done only
    /// for a crate whose `cfg`s depend on the target.
    ask_rustc: &'a dyn Fn(Build) -> Result<String>,
    all: OnceCell<[Vec<Cfg>; 3]>,
}

impl<'a> Builds<'a> {
    pub fn new(shared: &[String], ask_rustc: &'a dyn Fn(Build) -> Result<String>) -> Self {
        Builds { shared: parse(shared.iter().map(String::as_str)), ask_rustc, all: OnceCell::new() }
    }

    /// The builds in which a predicate holds.
    pub fn evaluate(&self, expression: &CfgExpr) -> Result<PerBuild> {
        let text = expression.to_string();
        if !TARGET_KEYS.iter().any(|key| text.contains(key)) {
            return Ok(PerBuild([expression.matches(&self.shared); 3]));
        }
        let all = match self.all.get() {
            Some(all) => all,
            None => {
                let all =
                    [self.of(Build::Platform)?, self.of(Build::Native)?, self.of(Build::Wasi)?];
                self.all.get_or_init(|| all)
            }
        };
        Ok(PerBuild(all.each_ref().map(|cfgs| expression.matches(cfgs))))
    }

    fn of(&self, build: Build) -> Result<Vec<Cfg>> {
        let printed = (self.ask_rustc)(build)?;
        // The wrapper gives `cfg(molerun)` to every call, but plain cargo has no wrapper.
        let own = printed.lines().filter(|line| build != Build::Native || *line != "molerun");
        Ok([parse(own), self.shared.clone()].concat())
    }
}

fn parse<'a>(cfgs: impl Iterator<Item = &'a str>) -> Vec<Cfg> {
    cfgs.filter_map(|cfg| cfg.parse().ok()).collect()
}
