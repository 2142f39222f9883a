//! Evaluates a `cfg` predicate for a build without tests, whose options are only partly known.

use std::collections::BTreeSet;

use cargo_platform::{Cfg, CfgExpr};
use molerun_rewriter::Platform;

/// The known `cfg` options of a build that has neither `cfg(test)` nor `cfg(molerun)`.
#[derive(Default)]
pub struct Facts {
    pub platform: Option<Platform>,
    /// The features that are known to be enabled. Any other feature may be too, since another package can
    /// ask for it.
    pub features: BTreeSet<String>,
}

impl Facts {
    /// Whether a `cfg` predicate holds in a build without tests. None if that depends on an option
    /// that is not known.
    pub fn evaluate(&self, predicate: &CfgExpr) -> Option<bool> {
        let not = |holds: Option<bool>| holds.map(|holds| !holds);
        match predicate {
            CfgExpr::True => Some(true),
            CfgExpr::False => Some(false),
            CfgExpr::Not(inner) => not(self.evaluate(inner)),
            CfgExpr::All(parts) => all(parts.iter().map(|part| self.evaluate(part))),
            CfgExpr::Any(parts) => not(all(parts.iter().map(|part| not(self.evaluate(part))))),
            CfgExpr::Value(Cfg::Name(name)) => match name.as_str() {
                "test" | "doctest" | "molerun" => Some(false),
                family @ ("unix" | "windows") => self.has("target_family", family),
                _ => None,
            },
            CfgExpr::Value(Cfg::KeyPair(key, value)) => self.has(key.as_str(), value),
        }
    }

    fn has(&self, key: &str, value: &str) -> Option<bool> {
        let actual = match (key, self.platform) {
            ("feature", _) => return self.features.contains(value).then_some(true),
            ("target_family", Some(Platform::Linux)) => "unix",
            ("target_family", Some(Platform::Wasi)) => "wasm",
            ("target_os", Some(Platform::Linux)) => "linux",
            ("target_os", Some(Platform::Wasi)) => "wasi",
            _ => return None,
        };
        Some(value == actual)
    }
}

/// Whether a `cfg` predicate is false in every build that is not for tests, as `test` and `molerun`
/// are.
pub fn is_only_for_tests(predicate: &CfgExpr) -> bool {
    Facts::default().evaluate(predicate) == Some(false)
}

/// Whether all the conditions hold. None stands for an unknown condition, and for an unknown result.
pub fn all(conditions: impl IntoIterator<Item = Option<bool>>) -> Option<bool> {
    let mut result = Some(true);
    for condition in conditions {
        match condition {
            Some(false) => return Some(false),
            None => result = None,
            Some(true) => {}
        }
    }
    result
}
