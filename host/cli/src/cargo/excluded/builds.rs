//! Evaluates a `cfg` for the builds of a crate that are compared.

use std::cell::OnceCell;

use anyhow::Result;
use cargo_metadata::cargo_platform::{Cfg, CfgExpr};

/// A `cfg` predicate can differ between a native build and molerun's WebAssembly builds only if its
/// text contains one of these strings.
const TARGET_KEYS: [&str; 5] = ["target_", "unix", "windows", "panic", "molerun"];

/// One of the ways to build a crate that are compared to find the tests that a `cfg` leaves out under
/// molerun. They differ only in their target triple and in `cfg(molerun)`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Build {
    /// The WebAssembly build whose tests molerun is about to run, for its simulated Linux or for
    /// WASI.
    Platform,
    /// The build that plain `cargo test` makes for the host.
    Native,
    /// molerun's build of a crate for WASI. It shows which tests a `cfg` would drop if the user moved
    /// from WASI to the simulated Linux.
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
    /// The `cfg`s that a crate has for any compilation target, such as its cargo features.
    shared: Vec<Cfg>,
    /// Returns the output of `rustc --print=cfg` for a native or WebAssembly build. That starts a
    /// process, so it is done only for a crate whose `cfg` predicates depend on the compilation
    /// target.
    ask_rustc: &'a dyn Fn(Build) -> Result<String>,
    all: OnceCell<[Vec<Cfg>; 3]>,
}

impl<'a> Builds<'a> {
    pub fn new(shared: &[String], ask_rustc: &'a dyn Fn(Build) -> Result<String>) -> Self {
        Builds { shared: parse(shared.iter().map(String::as_str)), ask_rustc, all: OnceCell::new() }
    }

    /// Evaluates a `cfg` predicate for each of three builds: the one that molerun runs, the native
    /// one, and the one for WASI.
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
