//! Ctrl-C during an exploration.

pub use crate::signals::{
    INTERRUPTED, INTERRUPTED_EXIT_CODE as EXIT_CODE, defer_first_interrupt as watch,
    is_interrupted as has_come,
};
