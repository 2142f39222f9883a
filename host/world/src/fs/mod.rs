//! A file system in memory, through which host folders show until the guest changes them. Nothing is
//! ever written to the host.
//!
//! These invariants hold between operations. `FileSystem::check_invariants` tests them all, and
//! `debug_assert!`s test each where it could break.
//!
//! - **Entries.** Every entry of a folder leads to a node, and a node lives for as long as it has a
//!   link or something holds it open.
//! - **Tree.** A folder's `parent` has an entry for that folder, and no folder is its own ancestor.
//! - **Accounting.** `used` is the sum of what the nodes and entries were charged. What the guest makes
//!   counts against `Config::max_files`, and what it loads from the host against `Config::max_memory`.
//! - **Holes.** A file in a host folder has no hole, so writing it back takes no more room than it was
//!   charged for.
//!
//! Creating, finding, renaming or removing a file takes the same time in a large or deep folder as in
//! any other, up to a logarithm. No function recurses, so a deep tree cannot overflow the host's stack.

mod changes;
mod content;
mod folder;
mod host;
mod host_cache;
#[cfg(test)]
mod invariants;
mod metadata;
mod mounts;
mod nodes;
mod resolve;
mod tree;

pub use changes::{ChangeKind, FileChange};
pub(crate) use folder::Cursor;
pub use folder::DirectoryEntry;
pub use host_cache::{HostFolders, IsHidden, guest_path};
pub(crate) use metadata::permission;
pub use metadata::{Device, FileType, Inode, Metadata};
pub use nodes::{BuiltFolders, Mount};
pub(crate) use nodes::{FileSystem, Layout};
pub use resolve::MAX_PATH;
pub(crate) use resolve::{MAX_NAME, Place, Scope};
