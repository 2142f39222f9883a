//! The name from which a sequence is generated.

use std::fmt;
use std::str::FromStr;

use crate::areas::area_names;

/// Identifies a sequence. It is written `AREA:SEED`, or `AREA:SEED:MASK` if steps are left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name {
    pub area: &'static str,
    pub seed: u64,
    /// Has one bit for each step, which is set if the step is to run.
    mask: u64,
}

const STEPS: u32 = 40;
const ALL_STEPS: u64 = (1 << STEPS) - 1;

impl Name {
    pub fn new(area: &'static str, seed: u64) -> Name {
        Name { area, seed, mask: ALL_STEPS }
    }

    /// The indices of the steps that run, in order.
    pub fn steps(self) -> impl Iterator<Item = u32> {
        (0..STEPS).filter(move |index| self.mask >> index & 1 == 1)
    }

    /// The same sequence without the steps that have these indices.
    pub fn without(self, steps: &[u32]) -> Name {
        Name { mask: steps.iter().fold(self.mask, |mask, index| mask & !(1 << index)), ..self }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.area, self.seed)?;
        if self.mask == ALL_STEPS { Ok(()) } else { write!(f, ":{:x}", self.mask) }
    }
}

impl FromStr for Name {
    type Err = String;

    fn from_str(text: &str) -> Result<Name, String> {
        let parse = || {
            let mut parts = text.splitn(3, ':');
            let (area, seed) = (parts.next()?, parts.next()?.parse().ok()?);
            let mask = parts.next().map_or(Ok(ALL_STEPS), |it| u64::from_str_radix(it, 16)).ok()?;
            Some(Name { area: area_names().find(|&name| name == area)?, seed, mask })
        };
        parse().ok_or_else(|| format!("`{text}` is not AREA:SEED or AREA:SEED:MASK"))
    }
}
