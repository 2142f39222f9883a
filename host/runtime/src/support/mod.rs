//! Utilities that know nothing of guests.

mod address_space;
pub(crate) mod atomic_file;
mod entries;
pub(crate) mod processor_time;
mod size;
mod temporary;
mod text;
mod workers;

pub(crate) use address_space::has_ample_address_space;
pub use address_space::thread_limit;
pub use atomic_file::{AtomicFile, Contents, write_atomically};
pub use entries::Entries;
pub(crate) use size::show_size;
pub use temporary::{TemporaryPath, remove_temporary_paths, without_interruption};
pub(crate) use text::{decode, read_at_most};
pub use text::{read_source, read_text};
pub(crate) use workers::guest_stack;
pub use workers::{cores, in_order, in_order_with_sizes, lock, on_worker, spawn_workers};
