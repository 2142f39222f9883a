//! Validates a module, and names the WebAssembly proposal that is at fault when a module is
//! refused.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use wasmparser::{Chunk, Parser, Payload, ValidPayload, Validator, WasmFeatures};

use crate::{Error, Platform};

/// The WebAssembly proposals that wasmtime's baseline compiler, Winch, supports.
const BASELINE: WasmFeatures = WasmFeatures::WASM2
    .difference(WasmFeatures::GC_TYPES)
    .union(WasmFeatures::MULTI_MEMORY)
    .union(WasmFeatures::MEMORY64)
    .union(WasmFeatures::EXTENDED_CONST)
    .union(WasmFeatures::WIDE_ARITHMETIC);

/// The WebAssembly proposals that molerun supports with wasmtime's optimising compiler, Cranelift.
const ACCEPTED: WasmFeatures = BASELINE
    .union(WasmFeatures::GC_TYPES)
    .union(WasmFeatures::GC)
    .union(WasmFeatures::FUNCTION_REFERENCES)
    .union(WasmFeatures::TAIL_CALL)
    .union(WasmFeatures::EXCEPTIONS)
    .union(WasmFeatures::RELAXED_SIMD);

/// The WebAssembly proposals that a module built for the simulated Linux may also use, because the
/// rewriter replaces their instructions by plain ones.
const LOWERED: WasmFeatures =
    WasmFeatures::THREADS.union(WasmFeatures::EXCEPTIONS).union(WasmFeatures::GC_TYPES);

/// The WebAssembly proposals that molerun recognises and refuses, each with its name and a fix for
/// the user.
const REFUSED: [(WasmFeatures, &str, &str); 6] = [
    (
        WasmFeatures::THREADS,
        "threads (shared memory or atomics)",
        "build for wasm32-wasip1, or with `molerun test --platform linux`",
    ),
    (WasmFeatures::LEGACY_EXCEPTIONS, "legacy exception handling", "build with `try_table`"),
    (WasmFeatures::CUSTOM_PAGE_SIZES, "custom page sizes", "link with 64 KiB pages"),
    (WasmFeatures::STACK_SWITCHING, "stack switching", "build without it"),
    (WasmFeatures::CUSTOM_DESCRIPTORS, "custom descriptors", "build without them"),
    (WasmFeatures::COMPACT_IMPORTS, "compact imports", "build without them"),
];

/// Which group of WebAssembly proposals a module needs. This decides which compilers can compile
/// it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Proposals {
    /// The module uses only WebAssembly proposals that wasmtime's baseline compiler, Winch, supports.
    #[default]
    Baseline,
    /// The module needs the optimising compiler, because it uses tail calls, exceptions, relaxed
    /// SIMD, or references beyond `funcref`.
    Advanced,
}

pub(crate) fn validate(wasm: &[u8], platform: Platform) -> Result<Proposals, Error> {
    if wasm.is_empty() {
        return Err(Error::Empty);
    }
    if !wasm.iter().zip(b"\0asm").all(|(found, magic)| found == magic) {
        return Err(Error::NotWasm);
    }
    if Parser::is_component(wasm) {
        return Err(Error::Component);
    }
    let check = |features| check(wasm, features);
    let lowered = if platform == Platform::Linux { LOWERED } else { WasmFeatures::empty() };
    if check(BASELINE | lowered).is_ok() {
        return Ok(Proposals::Baseline);
    }
    let Err(error) = check(ACCEPTED | lowered) else { return Ok(Proposals::Advanced) };
    if is_truncated(wasm) {
        return Err(Error::Truncated { length: wasm.len() });
    }
    let mut features = ACCEPTED;
    for (feature, proposal, fix) in REFUSED {
        features |= feature;
        if check(features).is_ok() {
            return Err(Error::Refused { proposal, fix });
        }
    }
    Err(error.into())
}

/// Validates a module with these features enabled, checking its functions in parallel. Returns the
/// error that comes first in the file.
fn check(wasm: &[u8], features: WasmFeatures) -> wasmparser::Result<()> {
    let (mut validator, mut parser) = (Validator::new_with_features(features), Parser::new(0));
    parser.set_features(features);
    let mut functions = Vec::new();
    for payload in parser.parse_all(wasm) {
        if let ValidPayload::Func(function, body) = validator.payload(&payload?)? {
            functions.push((function, body));
        }
    }
    let errors = functions.into_par_iter().map_init(Default::default, |spare, (function, body)| {
        let mut validator = function.into_validator(std::mem::take(spare));
        let error = validator.validate(&body).err();
        *spare = validator.into_allocations();
        error
    });
    errors.find_map_first(|error| error).map_or(Ok(()), Err)
}

fn is_truncated(mut wasm: &[u8]) -> bool {
    let mut parser = Parser::new(0);
    let mut between_sections = false;
    loop {
        match parser.parse(wasm, false) {
            Ok(Chunk::NeedMoreData(_)) => return !(wasm.is_empty() && between_sections),
            Ok(Chunk::Parsed { payload: Payload::End(_), .. }) | Err(_) => return false,
            Ok(Chunk::Parsed { consumed, .. }) => wasm = &wasm[consumed..],
        }
        between_sections = true;
    }
}
