/// Why a module cannot be read or rewritten. Each message is one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There are no bytes at all.
    #[error("the file is empty")]
    Empty,
    /// The magic number is missing.
    #[error("not a WebAssembly module: it does not start with `\\0asm`")]
    NotWasm,
    /// The bytes are a component.
    #[error("this is a component, and molerun runs core modules: build for wasm32-wasip1")]
    Component,
    /// The bytes end in the middle of the module.
    #[error("the module is truncated: it ends at byte {length} in the middle of a section")]
    Truncated {
        /// How many bytes there are.
        length: usize,
    },
    /// The module is valid only with a proposal that molerun refuses.
    #[error("the module uses {proposal}, which molerun does not support: {fix}")]
    Refused {
        /// The proposal's name.
        proposal: &'static str,
        /// What to do about it.
        fix: &'static str,
    },
    /// The module does not decode or validate.
    #[error("invalid module: {message} (at offset {offset:#x})")]
    Invalid {
        /// The validator's words.
        message: String,
        /// Where in the file.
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
