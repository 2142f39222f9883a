/// Why a type cannot be read, or a value cannot be built.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The debug information is damaged.
    #[error("the module's debug information is damaged: {0}")]
    Dwarf(String),
    /// No valid value of the type can be made from outside the guest.
    #[error("cannot build a `{ty}`: {reason}")]
    Unbuildable {
        /// The full name of the type that cannot be built.
        ty: String,
        /// Why no value of the type can be built.
        reason: &'static str,
    },
    /// The type of this name has no values, as `!` has none.
    #[error("cannot build a `{0}`: it has no values")]
    Uninhabited(String),
    /// A saved case's inputs no longer fit the values that the code asks for. The string says how
    /// they differ.
    #[error("{0}")]
    Stale(String),
    /// The given JSON does not describe a value of the type.
    #[error("{}expected {expected}, found {found}", at(.path))]
    Mismatch {
        /// The path of the mismatched part within the value, such as `order.items[2]`. Empty for
        /// the whole value.
        path: String,
        /// A description of the JSON that the type needs at that path.
        expected: String,
        /// The JSON that was given at that path.
        found: String,
    },
    /// The guest failed to allocate or write memory for the value, or to supply a part of it. The
    /// string is the guest's error.
    #[error("{0}")]
    Guest(String),
}

fn at(path: &str) -> String {
    if path.is_empty() { String::new() } else { format!("at `{path}`: ") }
}

impl From<gimli::Error> for Error {
    fn from(error: gimli::Error) -> Self {
        Error::Dwarf(error.to_string())
    }
}
