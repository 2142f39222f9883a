//! Describes guest memory relative to a call's arguments, so that a trace survives a rebuild.

use molerun_rewriter::ValKind;

use super::format::{Bytes, Patch};

/// A trace records a call's memory access relative to one of the call's pointer arguments only if the
/// access is less than this many bytes beyond that pointer.
const MAX_REACH: u32 = 1 << 16;

/// For a trace, describes `bytes` at `address` relative to the nearest of the call's `args` that
/// could point at them, so that the recording survives a rebuild.
pub(super) fn locate(kinds: &[ValKind], args: &[u64], address: u32, bytes: Vec<u8>) -> Patch {
    let distance = |(index, (&kind, &arg)): (usize, (&ValKind, &u64))| {
        // A small number is far more likely to be a count than the base of a distant access.
        let at = address
            .checked_sub(arg as u32)
            .filter(|&at| kind == ValKind::I32 && at < MAX_REACH.min(arg as u32 / 4 + 1))?;
        Some((at, index))
    };
    let nearest = kinds.iter().zip(args).enumerate().filter_map(distance).min();
    Patch {
        arg: nearest.map(|(_, index)| index),
        at: nearest.map_or(address, |(at, _)| at),
        bytes: Bytes(bytes),
    }
}
