//! Shortens sequences that differ, by leaving steps out.

use anyhow::Result;
use sequences::Name;

use crate::systems::Systems;
use crate::verdict::{Difference, Verdict};

/// Leaves out ever smaller runs of each sequence's steps, for as long as it differs in the same way.
/// All sequences are shrunk together, since each run of molerun has a fixed cost.
pub fn shrink(
    systems: &Systems,
    mut sequences: Vec<(Name, Difference)>,
) -> Result<Vec<(Name, Difference)>> {
    let mut run_lengths = vec![16; sequences.len()];
    while run_lengths.iter().any(|&length| length > 0) {
        let mut candidates = Vec::new();
        for (index, &length) in run_lengths.iter().enumerate().filter(|(_, length)| **length > 0) {
            let name = sequences[index].0;
            let steps: Vec<_> = name.steps().collect();
            candidates.extend(steps.rchunks(length).map(|run| (index, name.without(run))));
        }
        let names: Vec<_> = candidates.iter().map(|&(_, name)| name).collect();
        let mut has_shrunk = vec![false; sequences.len()];
        for ((index, name), verdict) in candidates.into_iter().zip(systems.compare(&names)?) {
            if let Verdict::Differs(difference) = verdict
                && !has_shrunk[index]
                && difference.kind() == sequences[index].1.kind()
            {
                (sequences[index], has_shrunk[index]) = ((name, difference), true);
            }
        }
        for (length, has_shrunk) in run_lengths.iter_mut().zip(has_shrunk) {
            *length /= if has_shrunk { 1 } else { 2 };
        }
    }
    Ok(sequences)
}
