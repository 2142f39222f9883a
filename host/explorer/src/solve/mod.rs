//! Solves a flip: finds inputs that repeat a path's decisions up to some branch, and then take the
//! other way.
//!
//! The methods are tried from the cheapest: the cache, proofs that no solution exists, local changes to
//! the present inputs, and only then Z3.

mod answer;
mod cache;
mod climb;
mod order;
mod query;
mod question;
mod ranges;
mod repair;
mod shrink;
mod smt;
mod text;
mod utf8;
mod z3;

pub use answer::{Answer, Changes};
pub use cache::{Cache, CacheKeys};
pub use query::Query;
pub use question::{Attempt, Question};
pub use shrink::{shrink, simplest};
pub use z3::{Effort, INSTALL_HINT, Z3};
