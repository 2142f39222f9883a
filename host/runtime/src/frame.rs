//! A guest's backtrace in source terms.

use std::fmt::Write as _;
use std::path::Path;

use molerun_rewriter::names;

const MAX_SHOWN: usize = 40;
/// A longer name is shown without its type arguments.
const MAX_NAME: usize = 100;
/// This many frames in a row of other people's code are folded, below one of the user's.
const MIN_FOLDED: usize = 4;

/// A frame of a guest's backtrace.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// The function's demangled name.
    pub function: String,
    /// Its source file, if the module has debug information.
    pub file: Option<String>,
    /// Counted from 1; 0 if unknown.
    pub line: u32,
    /// Counted from 1; 0 if unknown.
    pub column: u32,
    /// For a file of the standard library, the part of its path that is the same everywhere.
    pub(crate) in_std: Option<String>,
    pub(crate) is_library: bool,
    /// Whether cargo has fetched its file.
    pub(crate) is_fetched: bool,
}

/// What can turn file offsets of a module into frames. That reads DWARF, so it is put off.
pub(crate) trait Symbolize: Send + Sync {
    fn frames(&self, stack: &[u32]) -> Vec<Frame>;
}

impl Frame {
    /// `file:line:column`, with the file relative to the current folder if it is in it.
    pub fn location(&self) -> Option<String> {
        let file = self.file.as_deref()?;
        let file = Path::new(self.in_std.as_deref().unwrap_or(file));
        let here = std::env::current_dir().unwrap_or_default();
        let mut location = file.strip_prefix(here).unwrap_or(file).display().to_string();
        for number in [self.line, self.column].into_iter().take_while(|&number| number != 0) {
            let _ = write!(location, ":{number}");
        }
        Some(location)
    }

    /// Whether the code is the standard library's or molerun's own.
    pub(crate) fn is_library(&self) -> bool {
        self.is_library
    }

    /// Lays frames out as Rust does, with recursion folded. So are the long stretches of dependencies
    /// that lead to the user's code, unless `RUST_BACKTRACE` is `full`.
    pub fn show(frames: &[Frame]) -> String {
        Frame::lay_out(frames, std::env::var_os("RUST_BACKTRACE").is_some_and(|it| it == "full"))
    }

    fn lay_out(frames: &[Frame], is_full: bool) -> String {
        let is_others = |run: &&[Frame]| run[0].is_library || run[0].is_fetched;
        let runs: Vec<_> = frames.chunk_by(|a, b| a == b).collect();
        let (mut entries, mut index) = (Vec::new(), 0);
        for stretch in runs.chunk_by(|a, b| is_others(a) && is_others(b)) {
            let has_dependency = stretch.iter().any(|run| !run[0].is_library);
            if index > 0 && stretch.len() >= MIN_FOLDED && has_dependency && !is_full {
                entries.push(format!(
                    "      ... {} frames of dependencies (RUST_BACKTRACE=full shows them)\n",
                    stretch.len()
                ));
            } else {
                entries.extend(stretch.iter().zip(index..).map(|(run, index)| entry(run, index)));
            }
            index += stretch.len();
        }
        if entries.len() > MAX_SHOWN {
            entries.splice(MAX_SHOWN.., ["      ...\n".to_owned()]);
        }
        let heading = if entries.is_empty() { "" } else { "stack backtrace:\n" };
        format!("{heading}{}", entries.concat())
    }
}

fn entry(run: &[Frame], index: usize) -> String {
    let repeats = if run.len() > 1 { " (repeated)" } else { "" };
    let name = &run[0].function;
    let name = if name.len() > MAX_NAME { &names::without_generics(name) } else { name };
    let location = run[0].location().map(|location| format!("             at {location}\n"));
    format!("{index:4}: {name}{repeats}\n{}", location.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::Frame;

    /// A capital letter is a frame of a dependency.
    fn shown(letters: &str) -> String {
        let frame = |letter: char| Frame {
            function: letter.into(),
            file: None,
            line: 0,
            column: 0,
            in_std: None,
            is_library: false,
            is_fetched: letter.is_uppercase(),
        };
        let text = Frame::lay_out(&letters.chars().map(frame).collect::<Vec<_>>(), false);
        text.lines().skip(1).map(str::trim).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn only_long_stretches_that_lead_to_the_users_code_are_folded() {
        assert_eq!(shown("ABCDe"), "0: A 1: B 2: C 3: D 4: e");
        assert_eq!(shown("aBCDee"), "0: a 1: B 2: C 3: D 4: e (repeated)");
        let folded = "0: a ... 4 frames of dependencies (RUST_BACKTRACE=full shows them) 5: f";
        assert_eq!(shown("aBCDEf"), folded);
    }
}
