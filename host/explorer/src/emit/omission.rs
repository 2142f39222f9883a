//! Why a case cannot be a test.

/// Why `--emit` cannot write one of the explorer's cases as a Rust test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "`Omission::reason` explains each variant")]
pub enum Omission {
    Private,
    Assembled,
    Argument,
    Isolated,
    NotRust,
    Elsewhere,
    Fatal,
    Racy,
    Unobservable,
    Unsteady,
    Refused,
    Duplicate,
    Interrupted,
}

impl Omission {
    /// The explanation that follows "N left out:" in the summary of `--emit`.
    pub fn reason(self) -> &'static str {
        match self {
            Omission::Private => "a function or a type is private, and the file cannot name it",
            Omission::Assembled => "an argument was assembled from private fields",
            Omission::Argument => "an argument has no spelling in Rust",
            Omission::Isolated => "the fakes of --isolate are needed",
            Omission::NotRust => "the subject is no Rust function",
            Omission::Elsewhere => {
                "a parameterized test is private to its file: emit to a subfolder of tests/, and `include!` that"
            }
            Omission::Fatal => "a trap, an exit or a limit would stop the other tests",
            Omission::Racy => "the failure needs a schedule, which only its saved case has",
            Omission::Unobservable => "the result has nothing public to compare",
            Omission::Unsteady => "the result differs from run to run",
            Omission::Refused => "the compiler refused the test",
            Omission::Duplicate => "your part of the file has the same test",
            Omission::Interrupted => "the run was interrupted, so the file keeps what it had",
        }
    }
}
