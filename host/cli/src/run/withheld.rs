//! Picks, from what a test asked for in vain, the things that it would have found on the host.

use std::collections::BTreeSet;
use std::path::Path;

use molerun_host::tooling::UnmetRequest;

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

/// The requests that molerun has refused and a native run would have granted.
pub fn among(mut requests: BTreeSet<UnmetRequest>) -> BTreeSet<UnmetRequest> {
    requests.retain(|request| match request {
        UnmetRequest::Variable(name) => !is_routine(name) && std::env::var_os(name).is_some(),
        UnmetRequest::Program(name) => host_has_program(name),
        UnmetRequest::UnnamedProgram => true,
    });
    requests
}

fn is_routine(variable: &str) -> bool {
    ROUTINE_VARIABLES.contains(&variable)
        || ROUTINE_PREFIXES.iter().any(|prefix| variable.starts_with(prefix))
}

/// Looks for the program's file as a shell would, and neither opens nor starts it.
fn host_has_program(name: &str) -> bool {
    if name.contains('/') {
        return Path::new(name).is_file();
    }
    let file = format!("{name}{}", std::env::consts::EXE_SUFFIX);
    let folders = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&folders).any(|folder| folder.join(&file).is_file())
}
