//! Learns from walrus where it has put each instruction and each item of the module that it emits.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use walrus::{CodeTransform, CustomSection, IdsToIndices};

use crate::shadow::{Declared, Indices};

/// The offsets and indices that walrus has assigned while it emitted a module.
#[derive(Debug, Default)]
pub(crate) struct Emitted {
    /// `(new offset, original offset)` of each original instruction, sorted by the new offset.
    pub instructions: OnceLock<Vec<(u32, u32)>>,
    /// The offset of each function's body in the emitted module.
    pub bodies: OnceLock<Vec<(walrus::FunctionId, u32)>>,
    /// The indices, in the module that walrus has emitted, of the memory, table and helper functions
    /// added to instrument it for coverage or the explorer.
    pub shadow: OnceLock<Indices>,
}

/// An empty custom section whose only job is to record, in an [`Emitted`], where walrus puts each
/// instruction and item of the module. walrus reveals the final offsets and indices only to custom
/// sections.
#[derive(Debug)]
pub(crate) struct Observer {
    pub functions: Vec<walrus::FunctionId>,
    pub shadow: Option<Declared>,
    pub emitted: Arc<Emitted>,
}

impl CustomSection for Observer {
    fn name(&self) -> &str {
        "molerun"
    }

    fn data(&self, ids: &IdsToIndices) -> Cow<'_, [u8]> {
        if let Some(declared) = &self.shadow {
            self.emitted.shadow.get_or_init(|| declared.resolve(ids, &self.functions));
        }
        Cow::Borrowed(&[])
    }

    fn apply_code_transform(&mut self, transform: &CodeTransform) {
        let mut instructions: Vec<_> =
            transform.instruction_map.iter().map(|(old, new)| (*new as u32, old.data())).collect();
        instructions.sort();
        self.emitted.instructions.get_or_init(|| instructions);
        let bodies = transform
            .function_ranges
            .iter()
            .map(|(function, range)| (*function, range.start as u32));
        self.emitted.bodies.get_or_init(|| bodies.collect());
    }
}
