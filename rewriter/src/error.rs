/// Why a module cannot be read or rewritten. Each message is one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file that should hold a WebAssembly module has no bytes at all.
    #[error("the file is empty")]
    Empty,
    /// The input does not start with WebAssembly's magic number.
    #[error("not a WebAssembly module: it does not start with `\\0asm`")]
    NotWasm,
    /// The input is a WebAssembly component, and not a core module.
    #[error("this is a component, and molerun runs core modules: build for wasm32-wasip1")]
    Component,
    /// The WebAssembly file ends in the middle of a section.
    #[error("the module is truncated: it ends at byte {length} in the middle of a section")]
    Truncated {
        /// The length of the truncated WebAssembly file, in bytes.
        length: usize,
    },
    /// The module is valid only with a WebAssembly proposal (a language extension) that molerun does
    /// not support.
    #[error("the module uses {proposal}, which molerun does not support: {fix}")]
    Refused {
        /// The name of the WebAssembly proposal that the module needs.
        proposal: &'static str,
        /// Advice on how to build the module without the WebAssembly proposal that molerun refuses.
        fix: &'static str,
    },
    /// The module does not decode or validate.
    #[error("invalid module: {message} (at offset {offset:#x})")]
    Invalid {
        /// The message with which the WebAssembly validator has rejected the module.
        message: String,
        /// The file offset at which validation failed.
        offset: usize,
    },
    /// The module is valid, but walrus cannot represent it.
    #[error("cannot rewrite the module: {0}")]
    Unrepresentable(String),
}

impl From<wasmparser::BinaryReaderError> for Error {
    fn from(error: wasmparser::BinaryReaderError) -> Self {
        let message = error.message().split_whitespace().collect::<Vec<_>>().join(" ");
        Error::Invalid { message, offset: error.offset() }
    }
}
