//! The cases that `molerun explore` has saved.

pub mod files;
pub mod platform;
pub mod replays;
pub mod selection;
pub mod workspace;
