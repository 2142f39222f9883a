//! Compares the two transcripts of a sequence.

use std::fmt;

/// The words by which molerun says that it lacks a feature of a call, or a whole function.
const BY_NAME: [&str; 2] =
    ["which molerun does not have", "which neither molerun's Linux platform"];

/// What a sequence has printed, and how it has ended.
#[derive(Clone, Default, PartialEq)]
pub struct Transcript {
    pub text: String,
    /// Why the sequence did not reach its end. None if it did.
    pub failure: Option<String>,
}

impl fmt::Display for Transcript {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)?;
        self.failure.iter().try_for_each(|failure| write!(f, " FAILED: {failure}"))
    }
}

pub enum Verdict {
    Agrees,
    /// molerun agreed until it ended the sequence with this message, which names what it lacks.
    Refused(String),
    /// Linux's transcript changes from run to run, and molerun's is none of those that were seen.
    Unstable,
    Differs(Difference),
}

/// The first line in which two transcripts differ, with the lines before it.
#[derive(Clone)]
pub struct Difference {
    shared: Vec<String>,
    native: String,
    simulated: String,
}

impl Verdict {
    pub fn of(native: &Transcript, simulated: &Transcript) -> Verdict {
        match &simulated.failure {
            None if native == simulated => return Verdict::Agrees,
            Some(failure)
                if BY_NAME.iter().any(|words| failure.contains(words))
                    && native.text.starts_with(&simulated.text) =>
            {
                return Verdict::Refused(failure.clone());
            }
            _ => {}
        }
        let (native, simulated) = (native.to_string(), simulated.to_string());
        let shared = native.lines().zip(simulated.lines()).take_while(|(a, b)| a == b);
        let shared: Vec<_> = shared.map(|(line, _)| line.to_owned()).collect();
        let next = |text: &str| text.lines().nth(shared.len()).unwrap_or("(nothing)").to_owned();
        Verdict::Differs(Difference { native: next(&native), simulated: next(&simulated), shared })
    }
}

impl Difference {
    /// A text that differences with one cause are likely to share: the name of the call, and the two
    /// results without their numbers.
    pub fn kind(&self) -> String {
        let lines = self.shared.iter().chain([&self.native]);
        let call = lines.rev().find(|line| !line.starts_with(' ')).map_or("", String::as_str);
        let result = |line: &str| {
            let result = line.rsplit_once(" = ").map_or(line, |(_, result)| result);
            let words = result.split_whitespace();
            words.filter(|word| !word.contains(|c: char| c.is_ascii_digit() || c == '/')).collect()
        };
        let results: [String; 2] = [result(&self.native), result(&self.simulated)];
        format!("{} {results:?}", call.split('(').next().unwrap_or(call))
    }

    pub fn last_lines(&self) -> String {
        format!("  Linux:   {}\n  molerun: {}", self.native, self.simulated)
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The state at the end is long, and the line that differs says which part it is about.
        let end = self.shared.iter().position(|line| line == "at the end:");
        for line in &self.shared[..end.map_or(self.shared.len(), |end| end + 1)] {
            writeln!(f, "           {line}")?;
        }
        f.write_str(&self.last_lines())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(simulated: &str, failure: Option<&str>) -> Verdict {
        let native = Transcript { text: "dup(3) = 4\nclose(9) = EBADF\n".into(), failure: None };
        Verdict::of(
            &native,
            &Transcript { text: simulated.into(), failure: failure.map(Into::into) },
        )
    }

    #[test]
    fn only_a_whole_and_equal_transcript_agrees() {
        assert!(matches!(verdict("dup(3) = 4\nclose(9) = EBADF\n", None), Verdict::Agrees));
        assert!(matches!(verdict("dup(3) = 4\n", None), Verdict::Differs(_)));
        let Verdict::Differs(it) = verdict("dup(3) = 4\nclose(9) = 0\n", None) else { panic!() };
        assert_eq!(it.last_lines(), "  Linux:   close(9) = EBADF\n  molerun: close(9) = 0");
    }

    #[test]
    fn a_failure_by_name_excuses_nothing_before_it() {
        let by_name = Some("called `close`, which molerun does not have");
        assert!(matches!(verdict("dup(3) = 4\nclose(9)", by_name), Verdict::Refused(_)));
        assert!(matches!(verdict("dup(3) = 5\nclose(9)", by_name), Verdict::Differs(_)));
        assert!(matches!(verdict("dup(3) = 4\nclose(9)", Some("deadlock")), Verdict::Differs(_)));
    }
}
