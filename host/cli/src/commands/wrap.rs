//! molerun as cargo's `RUSTC_WRAPPER`, `RUSTC` or `RUSTDOC`.

use std::ffi::OsString;

use anyhow::Result;

use crate::cargo::args::expanded;
use crate::cargo::wrapper::{StartedAs, Wrapper, exec};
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
    excluded::record(wrapper, args)?;
    advice::run_rustc(call, args)
}
