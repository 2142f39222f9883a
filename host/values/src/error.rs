/// Why a guest's type cannot be read from DWARF, or a value of it cannot be built in guest memory.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The debug information is damaged.
    #[error("the module's debug information is damaged: {0}")]
    Dwarf(String),
    /// The host cannot build a valid value of some guest type, as it cannot for a function pointer or
    /// a union.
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
    /// The saved inputs of a test case no longer fit the values that the test asks for. The string
    /// says how they differ.
    #[error("{0}")]
    Stale(String),
    /// The JSON from which a guest value is to be built does not describe a value of the required
    /// type.
    #[error("{}expected {expected}, found {found}", at(.path))]
    Mismatch {
        /// Where in a value the given JSON does not fit its type, such as `order.items[2]`. Empty for
        /// the whole value.
        path: String,
        /// A description of the JSON that a guest type needs, at the place where the given JSON does
        /// not fit.
        expected: String,
        /// The part of the given JSON that does not fit the guest type being built.
        found: String,
    },
    /// While a value was being built, the guest failed to allocate or write memory for it, or to
    /// supply a part of it. The string is the guest's error.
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
