//! From a code offset to files and lines.

use std::sync::{Arc, PoisonError};

use super::DebugInfo;

/// One source-level frame at a code offset.
#[derive(Clone, Debug, Default)]
pub struct SourceFrame {
    /// The function's symbol, still mangled.
    pub symbol: Option<String>,
    /// The source file.
    pub file: Option<String>,
    /// Counted from 1; 0 if unknown.
    pub line: u32,
    /// Counted from 1; 0 if unknown.
    pub column: u32,
}

impl DebugInfo {
    /// The frames at a file offset: inlined functions first, and last the function that holds them.
    pub fn frames_at(&self, offset: u32) -> Vec<SourceFrame> {
        const MAX_INLINED: usize = 256;
        let mut lines = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
        if lines.is_none() {
            *lines = addr2line::Context::from_arc_dwarf(Arc::clone(&self.dwarf)).ok();
        }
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
