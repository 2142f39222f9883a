//! Picks, from what a test asked for in vain, the things that it would have found on the host.

use std::collections::BTreeSet;

use molerun_host::tooling::testing::UnmetRequest;

/// Environment variables that std, libtest or another harness reads by itself. No test skips its
/// checks for want of one, so molerun does not report that the sandbox has withheld them.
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

/// Of the environment variables and programs that a test asked for and did not find in the sandbox,
/// keeps those that a native run would have found on the host.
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
