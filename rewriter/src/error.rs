/// Why a module cannot be read or rewritten. Each message is one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input has no bytes at all.
    #[error("the file is empty")]
    Empty,
    /// The input does not start with WebAssembly's magic number.
    #[error("not a WebAssembly module: it does not start with `\\0asm`")]
    NotWasm,
    /// The input is a WebAssembly component, and not a core module.
    #[error("this is a component, and molerun runs core modules: build for wasm32-wasip1")]
    Component,
    /// The input ends in the middle of a section.
    #[error("the module is truncated: it ends at byte {length} in the middle of a section")]
    Truncated {
        /// The length of the input, in bytes.
        length: usize,
    },
    /// The module is valid only with a proposal that molerun refuses.
    #[error("the module uses {proposal}, which molerun does not support: {fix}")]
    Refused {
        /// The name of the WebAssembly proposal that the module needs.
        proposal: &'static str,
        /// How the user can build the module without the proposal.
        fix: &'static str,
    },
    /// The module does not decode or validate.
    #[error("invalid module: {message} (at offset {offset:#x})")]
    Invalid {
        /// The validator's error message.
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
