//! Sets one contender on one bug. tests/measurements/bugs/run builds the harnesses and calls this.

mod libfuzzer;
mod meter;
mod molerun;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use bugs::{BUGS, Bug};

const USAGE: &str =
    "usage: bugs-race list | check TOOL BUG HARNESS | race TOOL BUG HARNESS SECONDS SEED FOLDER";

struct Race<'a> {
    bug: &'a Bug,
    budget: Duration,
    seed: u32,
    /// An empty one, for logs and a corpus.
    folder: &'a Path,
}

fn main() -> Result<()> {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let named = |name| bugs::named(name).with_context(|| format!("there is no bug `{name}`"));
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["list"] => BUGS.iter().for_each(|bug| println!("{} {}", bug.name, bug.report)),
        ["check", "molerun", bug, harness] => molerun::check(named(bug)?, harness.as_ref())?,
        ["check", _, bug, harness] => libfuzzer::check(named(bug)?, harness.as_ref())?,
        ["race", tool, bug, harness, seconds, seed, folder] => {
            let (budget, seed) = (Duration::from_secs(seconds.parse()?), seed.parse()?);
            let race = Race { bug: named(bug)?, budget, seed, folder: folder.as_ref() };
            let found = match tool {
                "molerun" => molerun::race(&race, harness.as_ref())?,
                "libfuzzer" => libfuzzer::race(&race, harness.as_ref(), false)?,
                "libfuzzer-values" => libfuzzer::race(&race, harness.as_ref(), true)?,
                _ => bail!("there is no tool `{tool}`"),
            };
            match found {
                // What is reported after the interruption was found before it.
                Some(time) => println!("{:.2}", time.min(budget).as_secs_f64()),
                None => println!("missed"),
            }
        }
        _ => bail!(USAGE),
    }
    Ok(())
}
