//! Reads the command lines of cargo, of a compiler, of rustdoc and of the linker.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;

/// Returns a command line with each `@FILE` argument replaced by that file's lines. Cargo and rustc
/// write such a file for a long command. One that cannot be read stays as it is, for the tool itself
/// to report.
pub fn expanded(arguments: &[OsString]) -> Vec<OsString> {
    let lines = |argument: &OsString| {
        let text = fs::read_to_string(argument.to_str()?.strip_prefix('@')?).ok()?;
        Some(text.lines().map(OsString::from).collect())
    };
    arguments.iter().flat_map(|it| lines(it).unwrap_or_else(|| vec![it.clone()])).collect()
}

/// Returns the first value of an option before any `--`, in any of the spellings that [`values_of`]
/// accepts.
pub fn value_of(arguments: &[OsString], option: &str) -> Option<String> {
    values_of(arguments, option).into_iter().next()
}

/// Each value of an option before any `--`, whether it is written `--option value`, `--option=value`,
/// `-O value`, `-O=value` or `-Ovalue`.
pub fn values_of(arguments: &[OsString], option: &str) -> Vec<String> {
    let arguments: Vec<_> = arguments.iter().map(|it| it.to_string_lossy()).collect();
    find_values(&arguments, option).map(str::to_owned).collect()
}

fn find_values<'a>(
    arguments: &'a [impl AsRef<str>],
    option: &'a str,
) -> impl Iterator<Item = &'a str> {
    let mut arguments = arguments.iter().map(AsRef::as_ref).take_while(|it| *it != "--");
    std::iter::from_fn(move || {
        loop {
            match arguments.next()?.strip_prefix(option) {
                Some("") => return arguments.next(),
                Some(rest) if rest.starts_with('=') => return Some(&rest[1..]),
                Some(value) if !option.starts_with("--") => return Some(value),
                _ => {}
            }
        }
    })
}

/// A command line with its `@file` arguments expanded, for reading.
pub(crate) struct Arguments(Vec<String>);

impl Arguments {
    pub(crate) fn new(arguments: &[OsString]) -> Self {
        Self(expanded(arguments).iter().map(|it| it.to_string_lossy().into_owned()).collect())
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    pub(crate) fn has(&self, flag: &str) -> bool {
        self.0.iter().any(|argument| argument == flag)
    }

    /// Each value of `--option value`, `--option=value`, `-O value` or `-Ovalue`.
    pub(crate) fn values<'a>(&'a self, option: &'a str) -> impl Iterator<Item = &'a str> {
        find_values(&self.0, option)
    }

    pub(crate) fn value<'a>(&'a self, option: &'a str) -> Option<&'a str> {
        self.values(option).last()
    }

    /// Iterates over the comma-separated items in all values of an option, such as `--emit`.
    fn items<'a>(&'a self, option: &'a str) -> impl Iterator<Item = &'a str> {
        self.values(option).flat_map(|list| list.split(','))
    }

    /// Whether rustc may run the linker when it is given these arguments. Without `--crate-type` the
    /// source decides, so the answer is then yes.
    pub(crate) fn links(&self) -> bool {
        let is_library = |kind| matches!(kind, "lib" | "rlib");
        let library =
            self.value("--crate-type").is_some() && self.items("--crate-type").all(is_library);
        let emits = self.value("--emit").is_none()
            || self.items("--emit").any(|kind| kind.starts_with("link"));
        emits && (self.has("--test") || !library)
    }

    pub(crate) fn uses_crate(&self, name: &str) -> bool {
        self.values("--extern").any(|given| given.split('=').next() == Some(name))
    }

    /// Returns the path of the `.d` file in which rustc tells cargo what the crate depends on. None
    /// if rustc writes none with these arguments.
    pub(crate) fn dependency_file(&self) -> Option<PathBuf> {
        self.items("--emit").find(|kind| *kind == "dep-info")?;
        self.output_file(".d")
    }

    /// Returns the path of the output file that rustc names after the crate, with this `ending`.
    pub(crate) fn output_file(&self, ending: &str) -> Option<PathBuf> {
        let suffix =
            self.values("-C").filter_map(|option| option.strip_prefix("extra-filename=")).last();
        let name = format!("{}{}{ending}", self.value("--crate-name")?, suffix.unwrap_or_default());
        Some(PathBuf::from(self.value("--out-dir")?).join(name))
    }
}
