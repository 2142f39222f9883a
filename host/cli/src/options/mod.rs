//! The options that a user can give on the command line, in `molerun.toml` and in environment
//! variables.

mod attachments;
mod coverage;
mod explore;
mod general;
mod layers;
mod libtest;
mod mole_files;
mod platform;
mod schedule_id;
mod values;

pub use attachments::AttachmentOptions;
pub use coverage::CoverageOptions;
pub use explore::{AllOptions, ExploreOptions};
pub use general::Options;
pub use layers::{FILE, Layers, Origin, file_for, is_given};
pub use libtest::LibtestFlags;
pub use mole_files::MoleSpec;
pub use platform::Platform;
pub use schedule_id::ScheduleId;
pub use values::program_arguments;
