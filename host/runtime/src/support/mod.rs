//! Utilities that know nothing of guests.

mod address_space;
mod entries;
pub(crate) mod processor_time;
mod size;
mod text;
mod workers;

pub(crate) use address_space::has_ample_address_space;
pub use address_space::thread_limit;
pub use entries::Entries;
pub(crate) use size::show_size;
pub(crate) use text::{decode, read_at_most};
pub use text::{read_source, read_text, write_atomically};
pub(crate) use workers::guest_stack;
pub use workers::{cores, in_order, lock, on_worker, spawn_workers};
