//! The search for inputs. Three methods share the work: flipping a traced run's decisions with the
//! built-in solvers, asking Z3 for the flips that those cannot solve, and mutating inputs. Only the
//! first two can show that no path is left.
//!
//! Each method works in rounds. A round's parts run in parallel, their results are applied in order,
//! and their cost is an estimate and not a time. So the number of cores changes only how long a search
//! takes.

mod budget;
mod candidates;
mod explore;
mod feedback;
mod findings;
mod finish;
mod flips;
mod frontier;
mod minimise;
mod modules;
mod mutation;
mod progress;
mod races;
mod request;
mod rounds;
mod run;
mod shares;
mod state;
mod statistics;
mod tree;

pub use budget::Budget;
pub use findings::{Exploration, Found};
pub use modules::Modules;
pub use request::{Bound, Bounds, Explorer, Known};
pub use statistics::{Losses, Statistics};
