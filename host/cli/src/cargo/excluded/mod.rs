//! The tests that a crate's source has and molerun cannot run, so that they are reported as ignored.
//!
//! A test is excluded if a `cfg` leaves it out of the platform's build although another build keeps
//! it, or if it belongs to a procedural macro, which cargo builds only for the host. The compiler
//! discards such tests without a trace, so the wrapper finds them in the source, and leaves a list
//! beside each test binary for the runner.

mod builds;
mod doc_comments;
mod scan;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use molerun_host::tooling::testing::Test;
use molerun_support::write_atomically;

use self::builds::{Build, Builds};
pub use self::scan::{Kind, excluded_test};
use super::args::{value_of, values_of};
use super::target::{WASI, platform_of, target_of};
use super::wrapper::{StartedAs, Wrapper};

const EXTENSION: &str = "excluded.json";

/// Finds the tests of a crate that molerun cannot run, because a `cfg` drops them or the crate is
/// built only for the host. `args` are the arguments that cargo gives rustc or rustdoc for the crate.
pub fn find(wrapper: &Wrapper, args: &[OsString], kind: Kind) -> Result<Vec<Test>> {
    let is_source = |arg: &&OsString| {
        !arg.as_encoded_bytes().starts_with(b"-") && arg.as_encoded_bytes().ends_with(b".rs")
    };
    let Some(root) = args.iter().find(is_source) else { return Ok(Vec::new()) };
    let platform = value_of(args, "--target").and_then(platform_of);
    let ask_rustc = |build| {
        let target = match build {
            Build::Platform => platform.map(target_of),
            Build::Native => None,
            Build::Wasi => Some(WASI),
        };
        target_cfgs(wrapper, target)
    };
    let mut shared = values_of(args, "--cfg");
    shared.push("debug_assertions".into());
    shared.extend(match kind {
        Kind::Tests => vec!["test".into()],
        Kind::Doctests => vec!["doc".into(), "doctest".into()],
    });
    let obstacle = platform.is_none().then(native_only_reason);
    scan::scan(root.as_ref(), &Builds::new(&shared, &ask_rustc), kind, obstacle)
}

/// The reason to show for the tests of cargo's current package, when cargo builds that package only for
/// the host.
pub fn native_only_reason() -> String {
    let package = std::env::var("CARGO_PKG_NAME").unwrap_or_default();
    format!(
        "cargo builds this test only for the host, as it does for procedural macros, so it cannot run in the sandbox; `cargo test -p {package}` runs it natively"
    )
}

/// The output of `rustc --print=cfg` for `target`, or for the host if `target` is None.
fn target_cfgs(wrapper: &Wrapper, target: Option<&str>) -> Result<String> {
    let mut args = vec![OsString::from("--print=cfg")];
    args.extend(target.map(|target| format!("--target={target}").into()));
    let output = wrapper.call(StartedAs::Rustc, &args)?.command.output();
    let output = output.context("cannot ask rustc for a target's `cfg`s")?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Writes a file beside a test binary that lists the tests that molerun cannot run, such as those
/// that a `cfg` has dropped, so that they are reported as ignored. `args` are rustc's arguments for
/// the binary.
pub fn record(wrapper: &Wrapper, args: &[OsString], binary: &Path) -> Result<()> {
    let tests = find(wrapper, args, Kind::Tests)?;
    Ok(write_atomically(&binary.with_extension(EXTENSION), &serde_json::to_vec(&tests)?)?)
}

/// Reads the list of tests that molerun cannot run, such as those that a `cfg` has dropped, which
/// [`record`] has left beside a test binary. None if molerun has not built the binary, or if it has
/// `harness = false`.
pub fn recorded(binary: &Path) -> Result<Option<Vec<Test>>> {
    let path = binary.with_extension(EXTENSION);
    let read = || anyhow::Ok(serde_json::from_slice(&std::fs::read(&path)?)?);
    path.exists().then(read).transpose().with_context(|| path.display().to_string())
}

/// The path, without its extension, of the test binary that rustc builds when given these arguments.
/// None if the arguments build something else.
pub fn test_binary(args: &[OsString]) -> Option<PathBuf> {
    let links = value_of(args, "--emit")?.split(',').any(|kind| kind == "link");
    let options = values_of(args, "-C");
    let suffix = options.iter().find_map(|option| option.strip_prefix("extra-filename="));
    let name = value_of(args, "--crate-name")? + suffix.unwrap_or_default();
    let path = Path::new(&value_of(args, "--out-dir")?).join(name);
    (links && args.contains(&"--test".into())).then_some(path)
}
