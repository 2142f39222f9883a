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
        /// The type's name.
        ty: String,
        /// What stands in the way.
        reason: &'static str,
    },
    /// The type of this name has no values, as `!` has none.
    #[error("cannot build a `{0}`: it has no values")]
    Uninhabited(String),
    /// A saved case's inputs do not fit what is asked for, in this way.
    #[error("{0}")]
    Stale(String),
    /// The given JSON does not describe a value of the type.
    #[error("{}expected {expected}, found {found}", at(.path))]
    Mismatch {
        /// Where in the value.
        path: String,
        /// What the type needs there.
        expected: String,
        /// What was given.
        found: String,
    },
    /// The guest could not give or take what was needed.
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
