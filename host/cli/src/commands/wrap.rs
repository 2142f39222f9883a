//! molerun as cargo's `RUSTC_WRAPPER`, `RUSTC` or `RUSTDOC`.

use std::ffi::OsString;

use anyhow::Result;

use crate::cargo::args::expanded;
use crate::cargo::wrapper::{StartedAs, Wrapper, exec, wait_for};
use crate::cargo::{advice, excluded};
use crate::run::run_doctests;

pub fn run(wrapper: &Wrapper, started_as: StartedAs, args: &[OsString]) -> Result<i32> {
    if started_as == StartedAs::Rustdoc && expanded(args).iter().any(|arg| arg == "--test") {
        return run_doctests(wrapper, args);
    }
    let call = wrapper.call(started_as, args)?;
    if started_as != StartedAs::RustcWrapper {
        return exec(call);
    }
    let args = expanded(args);
    let Some(binary) = excluded::test_binary(&args) else {
        return advice::run_rustc(call, &args, exec);
    };
    // The source is scanned while rustc runs, so this process must stay to wait for both.
    std::thread::scope(|scope| {
        let rustc = scope.spawn(|| advice::run_rustc(call, &args, wait_for));
        excluded::record(wrapper, &args, &binary)?;
        rustc.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
