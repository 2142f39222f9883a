//! Reads what a harness of the test's own, such as libtest-mimic, prints in libtest's formats.

use std::ops::Range;

use memchr::memmem::{find, find_iter, rfind};

use crate::harness::suite::Test;

/// The tests that `--list --format terse` has printed, in the order of their names. Other lines are
/// skipped, since the program may print before it reaches its harness.
pub(super) fn parse_list(stdout: &str) -> Vec<Test> {
    let entry = |line: &str| {
        let (name, kind) = line.rsplit_once(": ")?;
        let is_bench = matches!(kind, "bench" | "benchmark");
        let test = || Test { name: name.to_owned(), is_bench, ..Test::default() };
        (is_bench || kind == "test").then(test)
    };
    let mut tests: Vec<_> = stdout.lines().filter_map(entry).collect();
    tests.sort_by(|a, b| a.name.cmp(&b.name));
    tests
}

/// What a custom test harness (`harness = false`) prints as the outcome of the one test that it was
/// asked to run.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Status {
    /// The custom test harness does not print libtest's format, so only its exit code tells whether
    /// the test passed.
    Unknown,
    /// The custom test harness announced that it was running the test, but printed no summary of
    /// results.
    Unfinished,
    /// The custom test harness found no test with the name that it was asked to run.
    NotRun,
    Passed,
    /// The custom test harness reports that the test chose to be ignored while it ran. The string is
    /// the reason, which may be empty.
    Ignored(String),
    /// The custom test harness reports that the test failed. The string is the message, which may be
    /// empty.
    Failed(String),
}

/// The parsed standard output of a custom test harness (`harness = false`) that was asked to run one
/// test.
pub(super) struct TrialOutput {
    pub status: Status,
    /// The byte ranges of standard output that a custom test harness printed as its own report, as
    /// opposed to what the test printed.
    pub report: Vec<Range<usize>>,
}

const SUMMARY: &[u8] = b"\ntest result: ";

impl TrialOutput {
    pub fn parse(stdout: &[u8], name: &str) -> TrialOutput {
        let range_of = |text: &str| find(stdout, text.as_bytes()).map(|at| at..at + text.len());
        let title = range_of("\nrunning 1 test\n");
        let mut report = Vec::from_iter(title.clone());
        let with_kind = || {
            let end = range_of(&format!("] {name} ... "))?;
            Some(rfind(&stdout[..end.start], b"test [")?..end.end)
        };
        report.extend(range_of(&format!("test {name} ... ")).or_else(with_kind));
        let Some(summary) = rfind(stdout, SUMMARY) else {
            let status = if title.is_some() { Status::Unfinished } else { Status::Unknown };
            return TrialOutput { status, report };
        };
        let (verdict, detail) = verdict_before(&stdout[..summary]);
        let rest = &stdout[summary + 1..];
        let end = find(rest, b"\n\n").map_or(stdout.len(), |at| summary + 1 + at + 2);
        report.push(verdict..end);

        // A `main` may run several groups of trials, each with a summary of its own.
        let total = |word| find_iter(stdout, SUMMARY).any(|at| counts(&stdout[at + 1..], word));
        let status = if counts(rest, "failed") {
            Status::Failed(detail)
        } else if total("passed") {
            Status::Passed
        } else if total("ignored") {
            Status::Ignored(detail)
        } else if total("failed") {
            Status::Failed(detail)
        } else if String::from_utf8_lossy(rest).contains(" 0 passed") {
            Status::NotRun
        } else {
            Status::Unknown
        };
        TrialOutput { status, report }
    }
}

/// Whether the `test result:` summary on the first line of `text` has a count above zero before
/// `word`, as in `1 failed`.
fn counts(text: &[u8], word: &str) -> bool {
    let line = text.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let line = String::from_utf8_lossy(line);
    let count = |part: &str| part.strip_suffix(word)?.trim().parse::<u64>().ok();
    line.split(['.', ';']).filter_map(count).any(|count| count > 0)
}

/// Finds a test's verdict, such as `ok` or `FAILED`, at the end of the output that comes before a
/// harness's `test result:` summary. Returns where the verdict starts, and the message of a failure
/// or the reason for ignoring.
fn verdict_before(text: &[u8]) -> (usize, String) {
    let string_from = |at: usize| String::from_utf8_lossy(&text[at..]);
    if let Some(at) = rfind(text, b"FAILED\n\nfailures:\n\n---- ") {
        let section = string_from(at);
        let message = section
            .split_once(" ----\n")
            .and_then(|(_, rest)| Some(rest.rsplit_once("\nfailures:\n")?.0.trim_end().to_owned()));
        (at, message.unwrap_or_default())
    } else if let Some(before) =
        [&b"ok\n"[..], b"ignored\n"].iter().find_map(|it| text.strip_suffix(*it))
    {
        (before.len(), String::new())
    } else if let Some(at) = rfind(text, b"ignored (").filter(|_| text.ends_with(b")\n")) {
        let verdict = string_from(at);
        (at, verdict["ignored (".len()..verdict.len() - ")\n".len()].to_owned())
    } else {
        (text.len(), String::new())
    }
}

#[cfg(test)]
mod tests {
    use super::{Status, TrialOutput, parse_list};

    /// Parses a custom harness's output for a test named `a`. Returns the test's status, and what is
    /// left of the output without the harness's own report.
    fn parse(stdout: &str) -> (Status, String) {
        let TrialOutput { status, report } = TrialOutput::parse(stdout.as_bytes(), "a");
        let kept = stdout.char_indices().filter(|(at, _)| !report.iter().any(|it| it.contains(at)));
        (status, kept.map(|(_, c)| c).collect())
    }

    fn run(middle: &str, [passed, failed, ignored]: [u8; 3]) -> String {
        format!(
            "\nrunning 1 test\n{middle}\ntest result: ok. {passed} passed; {failed} failed; \
            {ignored} ignored; 0 measured; 3 filtered out; finished in 0.00s\n\n"
        )
    }

    #[test]
    fn each_verdict_is_read_and_only_the_trials_output_is_left() {
        let failure = "test a ... FAILED\n\nfailures:\n\n---- a ----\nx\ny\n\n\nfailures:\n    a\n";
        for (stdout, status, left) in [
            (run("test a ... said\nok\n", [1, 0, 0]), Status::Passed, "said\n"),
            (run("said\ntest a ... ok\n", [1, 0, 0]) + "bye", Status::Passed, "said\nbye"),
            (run("test [kind] a ... ok\n", [1, 0, 0]), Status::Passed, ""),
            (run(failure, [0, 1, 0]), Status::Failed("x\ny".into()), ""),
            (run("test a ... ignored (why)\n", [0, 0, 1]), Status::Ignored("why".into()), ""),
            (run("test a ... ignored\n", [0, 0, 1]), Status::Ignored(String::new()), ""),
            (run("", [0, 0, 0]), Status::NotRun, ""),
            ("\nrunning 1 test\ntest a ... said".into(), Status::Unfinished, "said"),
            ("all is well\n".into(), Status::Unknown, "all is well\n"),
        ] {
            assert_eq!(parse(&stdout), (status, left.to_owned()), "{stdout}");
        }
    }

    #[test]
    fn a_list_may_have_other_lines() {
        let tests = parse_list("loading: done\n[kind] z: y: test\nb: bench\n");
        let found: Vec<_> = tests.iter().map(|test| (&*test.name, test.is_bench)).collect();
        assert_eq!(found, [("[kind] z: y", false), ("b", true)]);
    }
}
