//! Runs generated sequences of system calls natively and under molerun, compares their transcripts,
//! and shrinks the differences.

mod native;
mod sandbox;
mod shrink;
mod simulated;
mod systems;
mod verdict;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Parser;
use sequences::{Name, area_names};

use crate::systems::Systems;
use crate::verdict::{Difference, Verdict};

/// Compares molerun with Linux on generated sequences of system calls.
#[derive(Parser)]
#[command(name = "tests/differential/run")]
struct Options {
    /// Shows the whole transcripts of these sequences, and generates no others.
    sequences: Vec<Name>,
    /// The number of sequences, which is shared equally among the areas.
    #[arg(long, default_value_t = 800)]
    count: usize,
    /// The first seed of each area.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Generates sequences only for this area. It may be repeated.
    #[arg(long, value_parser = area_names().collect::<Vec<_>>())]
    area: Vec<String>,
    /// The number of kinds of difference to shrink and show, starting with the most common.
    #[arg(long, default_value_t = 10)]
    show: usize,
    /// The molerun to test.
    #[arg(long, env = "MOLERUN")]
    molerun: PathBuf,
}

/// What a run has found.
#[derive(Default)]
struct Tally {
    agreed: usize,
    unstable: Vec<Name>,
    /// The number of sequences that molerun has ended by name, for each of its messages.
    refused: BTreeMap<String, usize>,
    /// The sequences that differ, grouped by the kind of their first difference.
    different: BTreeMap<String, Vec<(Name, Difference)>>,
}

fn main() -> Result<ExitCode> {
    let options = Options::parse();
    let systems = Systems::new(&options.molerun)?;
    let is_alike = match options.sequences.is_empty() {
        true => generate(&systems, &options)?,
        false => show_whole(&systems, &options.sequences)?,
    };
    Ok(if is_alike { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn show_whole(systems: &Systems, names: &[Name]) -> Result<bool> {
    let mut is_alike = true;
    for (name, verdict) in names.iter().zip(systems.compare(names)?) {
        println!("{name} on Linux:\n{}", systems.native.run(*name)?);
        match verdict {
            Verdict::Agrees => println!("molerun agrees."),
            Verdict::Refused(message) => println!("molerun fails by name: {message}"),
            Verdict::Unstable => println!("Linux's own transcript varies from run to run."),
            Verdict::Differs(difference) => {
                is_alike = false;
                println!("{}", difference.last_lines());
            }
        }
    }
    Ok(is_alike)
}

fn generate(systems: &Systems, options: &Options) -> Result<bool> {
    let is_wanted =
        |area: &&str| options.area.is_empty() || options.area.iter().any(|it| it == area);
    let areas: Vec<_> = area_names().filter(is_wanted).collect();
    let names =
        (options.seed..).flat_map(|seed| areas.iter().map(move |area| Name::new(area, seed)));
    let names: Vec<_> = names.take(options.count).collect();

    let mut tally = Tally::default();
    for (&name, verdict) in names.iter().zip(systems.compare(&names)?) {
        match verdict {
            Verdict::Agrees => tally.agreed += 1,
            Verdict::Unstable => tally.unstable.push(name),
            Verdict::Refused(message) => *tally.refused.entry(message).or_default() += 1,
            Verdict::Differs(it) => tally.different.entry(it.kind()).or_default().push((name, it)),
        }
    }
    let mut kinds: Vec<_> = tally.different.values().collect();
    kinds.sort_by_key(|sequences| std::cmp::Reverse(sequences.len()));
    let examples = kinds.iter().take(options.show).map(|sequences| sequences[0].clone()).collect();
    for ((name, difference), all) in shrink::shrink(systems, examples)?.iter().zip(&kinds) {
        println!("{name}, and {} more like it:\n{difference}\n", all.len() - 1);
    }
    for (message, count) in &tally.refused {
        println!("{count:>6} fail by name: {message}");
    }
    for name in tally.unstable.iter().take(options.show) {
        println!("{name} varies on Linux");
    }
    let different: usize = kinds.iter().map(|sequences| sequences.len()).sum();
    println!(
        "of {} sequences, {} agree, {} fail by name, {} vary on Linux, and {different} differ in {} ways",
        names.len(),
        tally.agreed,
        tally.refused.values().sum::<usize>(),
        tally.unstable.len(),
        kinds.len(),
    );
    ensure!(
        different > 0 || tally.agreed * 4 >= names.len() * 3,
        "fewer than three quarters of the sequences were compared to their ends"
    );
    Ok(different == 0)
}
