//! Looks up the source files and lines of code offsets.

use std::ops::Range;
use std::sync::{Arc, MutexGuard, PoisonError};

use super::debug_info::{DebugInfo, Section};

/// A function and a position in its source. A code offset has several such frames if functions are
/// inlined there.
#[derive(Clone, Debug, Default)]
pub struct SourceFrame {
    /// The function's symbol, still mangled.
    pub symbol: Option<String>,
    /// The path of the source file. `None` if unknown.
    pub file: Option<String>,
    /// The line in the source file, counted from 1. Zero if unknown.
    pub line: u32,
    /// The column in the source line, counted from 1. Zero if unknown.
    pub column: u32,
}

impl DebugInfo {
    fn line_tables(&self) -> MutexGuard<'_, Option<addr2line::Context<Section>>> {
        let mut lines = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
        if lines.is_none() {
            *lines = addr2line::Context::from_arc_dwarf(Arc::clone(&self.dwarf)).ok();
        }
        lines
    }

    /// The rows of DWARF's line table for `code`, a range of offsets in the Wasm file: each stretch
    /// of instructions that has a source line, with that line.
    pub fn lines_in(&self, code: &Range<u32>) -> Vec<(Range<u32>, SourceFrame)> {
        let (lines, address) =
            (self.line_tables(), |offset: u32| u64::from(offset.saturating_sub(self.code_start)));
        let rows = lines.as_ref().and_then(|lines| {
            lines.find_location_range(address(code.start), address(code.end)).ok()
        });
        let row = |(start, length, at): (u64, u64, addr2line::Location<'_>)| {
            let start = (start as u32).wrapping_add(self.code_start);
            let frame = SourceFrame {
                symbol: None,
                file: Some(at.file?.to_owned()),
                line: at.line?,
                column: at.column.unwrap_or(0),
            };
            Some((start..start.saturating_add(length as u32), frame))
        };
        rows.into_iter().flatten().filter_map(row).collect()
    }

    /// The source locations of the instruction at `offset` in the Wasm file: the inlined functions
    /// from the innermost out, and last the function whose body holds the instruction.
    pub fn frames_at(&self, offset: u32) -> Vec<SourceFrame> {
        /// The most nested inlined functions that are reported for one instruction, which bounds the
        /// time spent on damaged DWARF.
        const MAX_INLINED: usize = 256;
        let lines = self.line_tables();
        let address = u64::from(offset.saturating_sub(self.code_start));
        let found = lines.as_ref().map(|lines| lines.find_frames(address).skip_all_loads());
        let Some(Ok(mut frames)) = found else { return Vec::new() };
        std::iter::from_fn(|| frames.next().ok().flatten())
            .take(MAX_INLINED)
            .map(|frame| {
                let location = frame.location.as_ref();
                SourceFrame {
                    symbol: frame.function.and_then(|name| Some(name.raw_name().ok()?.into())),
                    file: location.and_then(|at| at.file).map(str::to_owned),
                    line: location.and_then(|at| at.line).unwrap_or(0),
                    column: location.and_then(|at| at.column).unwrap_or(0),
                }
            })
            .collect()
    }
}
