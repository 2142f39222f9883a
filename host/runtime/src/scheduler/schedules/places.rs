//! Finds the user's own code in a backtrace.

use std::collections::HashMap;

use crate::catalog::rust::sysroot::is_dependency;
use crate::frame::{Frame, Symbolize};
use crate::module::ModuleInfo;

/// Whether `frame` is in the user's code, and not in std or in a dependency.
pub(super) fn is_own(frame: &Frame) -> bool {
    !frame.is_library() && frame.file.as_deref().is_some_and(|file| !is_dependency(file))
}

/// A cache of whether each code offset of one module is in the user's code.
#[derive(Default)]
pub(super) struct Places(HashMap<u32, bool>);

impl Places {
    /// The innermost offset of `stack` that is in the user's code. `None` if no frame is.
    pub fn in_stack(&mut self, module: &ModuleInfo, stack: &[u32]) -> Option<u32> {
        let has_own = |offset| module.frames(&[offset]).iter().any(is_own);
        stack.iter().copied().find(|&at| *self.0.entry(at).or_insert_with(|| has_own(at)))
    }
}
