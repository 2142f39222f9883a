//! An option that molerun does not know goes to cargo, which would suggest one of its own.

use std::ffi::OsString;
use std::process::Command;

use anyhow::{Result, bail};

use crate::options::{Layers, LibtestFlags};

/// The names of libtest's flags that cargo or molerun has too, so that they are no mistake before the
/// `--`.
const SHARED_WITH_LIBTEST: [&str; 6] = ["test", "bench", "quiet", "color", "help", "format"];

/// Refuses a flag for `cargo test` that cargo does not know and that resembles one of molerun's or
/// libtest's, and suggests that one.
pub fn refuse(ours: &Layers, args: &[OsString]) -> Result<()> {
    let flags = args.iter().take_while(|arg| *arg != "--").filter_map(|arg| arg.to_str());
    for flag in flags.filter_map(|arg| arg.split('=').next()) {
        if let Some(meant) = flag.strip_prefix("--").and_then(LibtestFlags::nearly)
            && !SHARED_WITH_LIBTEST.contains(&&*meant)
            && cargo_refuses(Some("test"), flag)
        {
            bail!("`{flag}` is not an option of cargo's; for the tests' own, write `-- --{meant}`");
        }
    }
    refuse_after(Some("test"), ours, args)
}

/// Refuses a flag given to `molerun cargo` that cargo does not know and that resembles one of
/// molerun's, and suggests that one. Unlike for [`refuse`], `args` include cargo's subcommand.
pub fn refuse_for_any_command(ours: &Layers, args: &[OsString]) -> Result<()> {
    let is_flag = |arg: &&OsString| arg.as_encoded_bytes().starts_with(b"-");
    let (before, rest) = args.split_at(args.iter().take_while(is_flag).count());
    refuse_after(None, ours, before)?;
    // What follows `run` or another tool's command may be anyone's.
    match rest.first().and_then(|command| command.to_str()) {
        command @ Some("test" | "build" | "check") => refuse_after(command, ours, rest),
        _ => Ok(()),
    }
}

fn refuse_after(command: Option<&str>, ours: &Layers, args: &[OsString]) -> Result<()> {
    for arg in args.iter().take_while(|arg| *arg != "--").filter_map(|arg| arg.to_str()) {
        let flag = arg.split('=').next().unwrap_or(arg);
        let near = flag.strip_prefix("--").and_then(|name| ours.nearly(name));
        match near.filter(|_| cargo_refuses(command, flag)) {
            Some(near) if flag[2..] == *near => {
                bail!("`{flag}` is molerun's option: give it before cargo's command")
            }
            Some(near) => {
                bail!("neither molerun nor cargo has the option `{flag}`; did you mean `--{near}`?")
            }
            None => {}
        }
    }
    Ok(())
}

/// Whether cargo rejects this flag. Cargo is asked, since only it knows all of its options, the
/// hidden ones too.
fn cargo_refuses(command: Option<&str>, flag: &str) -> bool {
    let asked = Command::new("cargo").args(command).args([flag, "--help"]).output();
    asked.is_ok_and(|ran| String::from_utf8_lossy(&ran.stderr).contains("unexpected argument"))
}
