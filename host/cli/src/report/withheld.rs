//! Describes what a passing test asked for and molerun withheld. A variable's value is never shown.

use std::collections::BTreeSet;

use molerun_host::tooling::testing::UnmetRequest;

use super::terminal::one_line;

/// One sentence for each environment variable or program that a test asked for and the sandbox
/// withheld. Each starts with "it", which stands for the test.
pub fn notes(requests: &BTreeSet<UnmetRequest>) -> impl Iterator<Item = String> {
    requests.iter().map(|request| format!("it {}", describe(request)))
}

/// Says which environment variable or program a test asked for in vain, and how to provide it. The
/// text continues a sentence whose subject is the test.
pub fn describe(request: &UnmetRequest) -> String {
    match request {
        UnmetRequest::Variable(name) => {
            let name = one_line(name);
            format!(
                "asked for the variable `{name}`, which is set here and which molerun withheld (give it with `--env {name}`)"
            )
        }
        UnmetRequest::Program(name) => format!(
            "tried to start `{}`, which is installed here and which molerun does not run (stand in for it with `moles::process::stand_in`)",
            one_line(name)
        ),
        UnmetRequest::UnnamedProgram => {
            "tried to start a program, which wasm32-wasip1 cannot do (use `--platform linux`)"
                .into()
        }
    }
}
