//! The cases that `molerun explore` has saved.

pub mod files;
pub mod ignored_files;
pub mod platform;
pub mod saved_options;
pub mod selection;
pub mod store;
pub mod workspace;
