//! What a case needs besides its inputs, and when a case may move from one setup to another.

use molerun_host::tooling::modules::Unit;
use serde::{Deserialize, Serialize};

/// The command-line options, as saved with a case, that replace code by fixed results. The other
/// saved options describe the simulated system.
const MOLE_OPTIONS: [&str; 3] = ["--mole=", "--moles=", "--unknown-imports="];

/// Whether the explored code is a test, a function or a program, which decides how a run starts it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A `#[moles::explore]` function, or a plain test that calls `choose`.
    #[default]
    Test,
    /// A function that molerun calls with arguments made from its signature.
    Function,
    /// A whole module, which is entered through its start function and `_start`.
    Program,
}

/// Everything besides its inputs that a case needs in order to repeat its run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Setup {
    /// Whether the explored code is a test, a function or a program.
    pub kind: Kind,
    /// The code that stays real under `--isolate`. None if nothing is faked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub isolate: Option<Unit>,
    /// The functions that `--factory` has named to make arguments.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub factories: Vec<String>,
    /// Whether arguments are assembled field by field, even if their types have constructors.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub assemble: bool,
    /// The seed of the random numbers that the code under test gets.
    #[serde(default)]
    pub seed: u64,
    /// Whether the explorer chooses the results of Wasm imports that molerun does not know, as inputs
    /// of the case.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub choose_imports: bool,
    /// Whether the explored function goes by the name of a Wasm export, and not by that of the
    /// function behind the export.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub export: bool,
    /// The command-line arguments, if the explored code is a whole program.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub args: Vec<String>,
    /// The options of the exploration's command line that affect a run, each as `--name=value`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub options: Vec<String>,
    /// Whether runs are denied git-ignored files and the host's environment variables. False for a
    /// case that was saved before version 5 of the file format, since its result may depend on them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub hide_secrets: bool,
    /// The names of the environment variables that the exploration withheld, since their values came
    /// from the host.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub withheld_variables: Vec<String>,
    /// The root file of the explored crate, relative to the package's folder. It tells apart a
    /// library, a binary and a test that have the same name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub root: Option<String>,
    /// Whether the explored crate's root file is a `main.rs`. Version 1 of the format of saved cases
    /// held only this much of the root.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub in_binary: bool,
}

impl Setup {
    /// Whether the cases that are saved with this setup belong to the crate with this root file. If
    /// either root is unknown they do, so that no case goes unrun.
    pub fn is_for(&self, root: Option<&str>) -> bool {
        match (&self.root, root) {
            (Some(own), Some(root)) => own == root,
            (None, Some(root)) => self.in_binary == root.ends_with("main.rs"),
            (_, None) => true,
        }
    }

    /// Whether any command-line option that is saved with the cases replaces code by a fixed result,
    /// as `--mole` does.
    pub fn has_moles(&self) -> bool {
        self.options.iter().any(|option| is_mole(option))
    }

    /// The seed, fakes and options as a single case saves them: without the crate's root file, which
    /// is saved once for all the cases of a test or function.
    pub fn of_one_case(&self) -> Setup {
        Setup { root: None, in_binary: false, ..self.clone() }
    }

    /// Whether two setups (seeds, fakes and options) of one explored test or function give the same
    /// inputs the same run.
    pub fn runs_like(&self, other: &Setup) -> bool {
        let essentials = |it: &Setup| Setup { withheld_variables: Vec::new(), ..it.of_one_case() };
        essentials(self) == essentials(other)
    }

    /// Whether cases that were saved with the `older` seed, fakes and options may carry over to this
    /// setup. They may if this one differs only in its seed, or in replacing more code by fakes,
    /// moles or factories.
    pub fn extends(&self, older: &Setup) -> bool {
        (self.kind, self.export, &self.args) == (older.kind, older.export, &older.args)
            && (self.isolate.is_some() || older.isolate.is_none())
            && (self.choose_imports || !older.choose_imports)
            && older.factories.iter().all(|factory| self.factories.contains(factory))
            && older.options.iter().all(|option| self.options.contains(option))
            && self.options.iter().all(|option| is_mole(option) || older.options.contains(option))
    }

    /// Whether this setup replaces more code by fakes, moles or factories than the `older` one, and
    /// is otherwise the same but for its seed. Users add fakes to get past a failure that came from
    /// lacking them, so the older setup's saved failures give way.
    pub fn fakes_more_than(&self, older: &Setup) -> bool {
        self.extends(older) && !self.runs_like(&Setup { seed: self.seed, ..older.clone() })
    }
}

fn is_mole(option: &str) -> bool {
    MOLE_OPTIONS.iter().any(|name| option.starts_with(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_options(options: &[&str]) -> Setup {
        Setup { options: options.iter().map(|&it| it.to_owned()).collect(), ..Setup::default() }
    }

    #[test]
    fn only_a_seed_or_more_fakes_extend_a_setup() {
        let (plain, moled) = (Setup::default(), with_options(&["--mole=f=1"]));
        let seeded = Setup { seed: 1, ..Setup::default() };
        assert!(seeded.extends(&plain) && !seeded.fakes_more_than(&plain));
        assert!(moled.fakes_more_than(&plain) && !plain.extends(&moled));
        assert!(!with_options(&["--mole=f=2"]).extends(&moled));
        let with_variable = with_options(&["--env=A=1"]);
        assert!(!with_variable.extends(&plain) && !plain.extends(&with_variable));
    }
}
