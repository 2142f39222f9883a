//! Turns a guest's stack of code offsets into frames with function names and source lines.

use molerun_rewriter::names;

use super::info::ModuleInfo;
use crate::catalog::rust::panics;
use crate::catalog::rust::sysroot::{in_std, is_dependency, is_std_path};
use crate::frame::{Frame, Symbolize};

impl Symbolize for ModuleInfo {
    /// Looks up the frames of a stack, and leaves out those of std's panic handling and of the
    /// program's start-up.
    fn frames(&self, stack: &[u32]) -> Vec<Frame> {
        let mut frames = Vec::new();
        for &offset in above_libtest(self, stack) {
            let mut sources = self.debug().frames_at(offset);
            if sources.is_empty() {
                sources.push(Default::default());
            }
            let outermost = sources.len() - 1;
            for (index, source) in sources.into_iter().enumerate() {
                let function = match self.symbols().function_at(offset) {
                    Some(id) if index == outermost => self.catalog().name(id),
                    _ => names::demangle(&source.symbol.unwrap_or_default()),
                };
                let in_std = source.file.as_deref().and_then(in_std).map(str::to_owned);
                frames.push(Frame {
                    is_library: in_std.is_some() || is_library(&function),
                    is_fetched: source.file.as_deref().is_some_and(is_dependency),
                    in_std,
                    function,
                    file: source.file,
                    line: source.line,
                    column: source.column,
                });
            }
        }
        let position =
            |frames: &[Frame], name| frames.iter().position(|frame| frame.function.contains(name));
        if let Some(end) = position(&frames, panics::INNERMOST_FRAME) {
            frames.drain(..=end);
        }
        if let Some(start) = position(&frames, panics::OUTERMOST_FRAME) {
            frames.truncate(start);
        }
        frames.retain(|frame| !is_boilerplate_frame(&frame.function));
        // `#[test]` wraps a test in a closure.
        if let [.., test, wrapper] = &frames[..]
            && wrapper
                .function
                .strip_prefix(&test.function)
                .is_some_and(|rest| rest.starts_with("::{"))
        {
            frames.pop();
        }
        frames
    }
}

/// The part of a stack, innermost frame first, that comes before libtest's entry point, and so
/// belongs to the test itself.
pub(crate) fn above_libtest<'s>(module: &ModuleInfo, stack: &'s [u32]) -> &'s [u32] {
    let is_entry = |&offset: &u32| {
        module.symbols().function_at(offset).is_some_and(|id| module.catalog().is_test_main(id))
    };
    &stack[..stack.iter().position(is_entry).unwrap_or(stack.len())]
}

fn is_boilerplate_frame(function: &str) -> bool {
    panics::is_boilerplate_frame(function)
        || function.trim_start_matches('<').starts_with("moles::")
}

fn is_library(function: &str) -> bool {
    let owner = names::split_trait_impl(function).map_or(function, |parts| parts.0);
    is_std_path(owner) || owner.starts_with("moles::")
}
