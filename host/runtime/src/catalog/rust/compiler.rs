//! The compiler that built a module.

use serde::{Deserialize, Serialize};

/// The minor version of the newest Rust that molerun's tests are run with.
const NEWEST_TESTED: u32 = 99;
const OLDEST_SUPPORTED: u32 = 95;

/// rustc's version, if the module's `producers` section has it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rustc(Option<String>);

impl Rustc {
    pub(crate) fn of(wasm: &[u8]) -> Rustc {
        let version = molerun_values::producer_version(wasm, "rustc");
        Rustc(version.and_then(|version| version.split_whitespace().next()).map(str::to_owned))
    }

    pub(crate) fn is_tested(&self) -> bool {
        let minor = || self.0.as_ref()?.strip_prefix("1.")?.split('.').next()?.parse().ok();
        minor().is_some_and(|minor| (OLDEST_SUPPORTED..=NEWEST_TESTED).contains(&minor))
    }

    /// A message that says that molerun does not understand the rustc that built a module, with
    /// `symptom` as the evidence.
    pub(crate) fn not_understood(&self, symptom: &str) -> String {
        let name = self.0.as_ref().map_or("the compiler".to_owned(), |v| format!("rustc {v}"));
        format!(
            "molerun does not understand {name}, which built this module: {symptom}. Install a newer molerun, or build with a Rust from 1.{OLDEST_SUPPORTED} to 1.{NEWEST_TESTED}"
        )
    }
}
