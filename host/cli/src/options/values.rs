//! Parsers of the options' values.

use std::ffi::OsString;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};

/// Converts the arguments for a guest program to strings. Fails for an argument that is not UTF-8,
/// which WASI requires.
pub fn program_arguments(args: &[OsString]) -> Result<Vec<String>> {
    let text = |arg: &OsString| {
        arg.to_str()
            .map(str::to_owned)
            .with_context(|| format!("the argument {arg:?} is not UTF-8"))
    };
    args.iter().map(text).collect()
}

pub fn parse_time(text: &str) -> Result<SystemTime> {
    let time: jiff::Timestamp =
        text.parse().ok().context("expected a time such as 2000-01-01T00:00:00Z")?;
    ensure!(u64::try_from(time.as_nanosecond()).is_ok(), "WASI's clock goes from 1970 to 2554");
    Ok(time.into())
}

pub fn parse_seconds(text: &str) -> Result<Duration> {
    let seconds = text.strip_suffix('s').unwrap_or(text).parse().ok();
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .context("expected a number of seconds")
}

pub fn parse_size(text: &str) -> Result<u64> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let shift = match unit.trim().to_ascii_uppercase().as_str() {
        "" | "B" => 0,
        "K" | "KB" | "KIB" => 10,
        "M" | "MB" | "MIB" => 20,
        "G" | "GB" | "GIB" => 30,
        _ => bail!("expected a size such as 64M"),
    };
    let number: f64 = number.parse().ok().context("expected a size such as 64M")?;
    Ok((number * f64::from(1 << shift)) as u64)
}
