//! What molerun's crates need of the host: reading and writing its files, a cache on its disk, and its
//! threads. Nothing here knows of WebAssembly. The API may change in any release.

mod address_space;
mod atomic_file;
pub mod cache;
mod digest;
mod entries;
pub mod processor_time;
mod size;
mod temporary;
mod text;
mod workers;

pub use address_space::{has_ample_address_space, thread_limit};
pub use atomic_file::{AtomicFile, Contents, write_atomically};
pub use digest::{DIGEST_MARK, with_digest};
pub use entries::Entries;
pub use size::show_size;
pub use temporary::{TemporaryPath, remove_temporary_paths, without_interruption};
pub use text::{decode, read_at_most, read_source, read_text};
pub use workers::{
    cores, guest_stack, in_order, in_order_with_sizes, lock, on_worker, spawn_workers,
};
