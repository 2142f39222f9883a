//! Reads Rust source. The explorer, emitted tests, coverage and the list of excluded tests all use it.
//!
//! `syn::parse_file` would not do: it refuses a whole file for one construct of an older edition, it
//! cannot look into macros, and it spends most of its time on the bodies of functions. So a file's
//! tokens are first split into [`Item`]s, which never fails, and `syn` parses the parts that are needed.

mod attributes;
mod declarations;
mod item;
mod macros;
mod walk;

pub use attributes::{Attribute, Condition, names_tests};
pub(crate) use declarations::{Access, Declarations};
pub use item::{Item, Kind, any_token, is};
pub(crate) use macros::{VARIABLE, without_variables};
pub use walk::{Node, Scope, Visitor, walk};
