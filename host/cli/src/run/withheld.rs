//! Picks, from what a test asked for in vain, the things that it would have found on the host.

use std::collections::BTreeSet;

use molerun_host::tooling::testing::UnmetRequest;

/// Variables that std, libtest or a harness reads by itself, and that no test skips its work for.
const ROUTINE_VARIABLES: &[&str] = &[
    "CLICOLOR",
    "CLICOLOR_FORCE",
    "COLORTERM",
    "NO_COLOR",
    "RUSTC_BOOTSTRAP",
    "RUST_BACKTRACE",
    "RUST_LIB_BACKTRACE",
    "RUST_MIN_STACK",
    "TERM",
    "TMPDIR",
];
const ROUTINE_PREFIXES: &[&str] = &["RUST_TEST_", "MOLERUN_", "__MOLERUN_"];

/// Keeps those of a test's unmet requests that a native run would have granted, because the host has
/// that variable or program.
pub fn among(mut requests: BTreeSet<UnmetRequest>) -> BTreeSet<UnmetRequest> {
    requests.retain(|request| match request {
        UnmetRequest::Variable(name) => !is_routine(name) && std::env::var_os(name).is_some(),
        // The program is only looked for, as a shell would, and is not started.
        UnmetRequest::Program(name) => which::which(name).is_ok(),
        UnmetRequest::UnnamedProgram => true,
    });
    requests
}

fn is_routine(variable: &str) -> bool {
    ROUTINE_VARIABLES.contains(&variable)
        || ROUTINE_PREFIXES.iter().any(|prefix| variable.starts_with(prefix))
}
