//! Runs sequences on Linux and under molerun, and judges each.

use std::path::Path;

use anyhow::Result;
use molerun_support::{cores, in_order};
use sequences::Name;

use crate::native::Native;
use crate::simulated::Simulated;
use crate::verdict::{Transcript, Verdict};

/// The number of sequences in one run of molerun. Their names must fit in one variable.
const BATCH: usize = 2000;
/// How often a sequence that differs is run again natively. Loopback traffic and timers are handled in
/// interrupts, which a busy machine can delay.
const RETRIES: usize = 3;

pub struct Systems {
    pub native: Native,
    simulated: Simulated,
}

impl Systems {
    pub fn new(molerun: &Path) -> Result<Systems> {
        Ok(Systems { native: Native::build()?, simulated: Simulated::new(molerun) })
    }

    /// Gives a verdict for each of the sequences, in their order.
    pub fn compare(&self, names: &[Name]) -> Result<Vec<Verdict>> {
        let mut verdicts = Vec::new();
        for batch in names.chunks(BATCH) {
            let simulated = self.simulated.run(batch)?;
            let judge = |index: usize| self.judge(batch[index], &simulated[&batch[index]]);
            let mut judged = Vec::new();
            in_order(batch.len(), cores(), judge, |_, verdict| {
                judged.push(verdict);
                true
            })?;
            for verdict in judged {
                verdicts.push(verdict?);
            }
        }
        Ok(verdicts)
    }

    /// Runs a sequence natively, and compares the transcript with molerun's.
    fn judge(&self, name: Name, simulated: &Transcript) -> Result<Verdict> {
        let first = self.native.run(name)?;
        let mut verdict = Verdict::of(&first, simulated);
        for _ in 0..RETRIES {
            if matches!(verdict, Verdict::Agrees | Verdict::Refused(_)) {
                break;
            }
            let again = self.native.run(name)?;
            verdict = match Verdict::of(&again, simulated) {
                Verdict::Differs(_) if again != first => Verdict::Unstable,
                Verdict::Differs(_) => verdict,
                better => better,
            };
        }
        Ok(verdict)
    }
}
