//! Runs saved cases as tests, each in the simulated world that it was found in.

mod replays;
mod worlds;

pub use replays::{Replays, adopt_strays};
pub use worlds::{CaseWorlds, Exploring, World};
