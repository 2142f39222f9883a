//! One emitted test, and its text.

/// A `cfg` predicate that holds on both of molerun's platforms. Emitted tests use it in place of
/// `cfg(molerun)`, which a native build would warn of.
const IS_WASM: &str = "any(target_arch = \"wasm32\", target_arch = \"wasm64\")";
/// A comment in an emitted test is cut off after this many characters.
const MAX_COMMENT: usize = 200;

/// Where an emitted test can run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runs {
    /// The test runs natively as well as under molerun.
    Anywhere,
    /// The generated test runs only where `usize` has 32 bits.
    Narrow,
    /// The generated test uses the `moles` crate in a way that works only under molerun.
    WithSdk,
    /// The test runs only under molerun, because natively it would use real files, sockets or clocks.
    Simulated,
    /// The generated test runs only under molerun, because a `cfg` gives a native build other code,
    /// whose effects are unknown.
    AsExplored,
}

impl Runs {
    /// The reason with which plain `cargo test` ignores a generated test that it cannot run. None if
    /// the test runs natively.
    pub fn reason(self) -> Option<&'static str> {
        match self {
            Runs::Anywhere => None,
            Runs::Narrow => Some("needs a 32-bit usize"),
            Runs::WithSdk => Some("needs moles"),
            Runs::Simulated => Some("needs molerun's simulated world"),
            Runs::AsExplored => Some("needs molerun, since its code depends on a cfg"),
        }
    }
}

/// An emitted `#[test]` function.
pub struct Test {
    /// The name of the test function.
    pub name: String,
    /// Where the test can run.
    pub runs: Runs,
    /// Whether the test fails, because its case is a failure that the user has not accepted.
    pub fails: bool,
    /// The lints that the test would set off, and so gets an `#[allow]` for.
    pub allowed: Vec<String>,
    /// The name of the explored function, as the comment above its generated tests gives it.
    pub(super) subject: String,
    pub(super) comments: Vec<String>,
    /// The text for `#[should_panic]`, which is empty if any panic will do. None if no panic is expected.
    pub(super) expected_panic: Option<String>,
    pub(super) statements: Vec<String>,
}

/// Makes a text safe to put in a line comment, where a newline or a change of direction would not be.
pub(super) fn on_one_line(text: &str) -> String {
    text.replace(|c: char| c.escape_debug().len() > 2 || c.is_control(), " ").trim().to_owned()
}

impl Test {
    /// The source of the test, unformatted.
    pub(super) fn lines(&self) -> Vec<String> {
        let comments = self.comments.iter().map(|comment| {
            let start: String = on_one_line(comment).chars().take(MAX_COMMENT).collect();
            format!("// {}", start.trim_end())
        });
        let mut lines: Vec<_> = comments.chain(["#[test]".to_owned()]).collect();
        let suitable =
            if self.runs == Runs::Narrow { "target_pointer_width = \"32\"" } else { IS_WASM };
        lines.extend(
            self.runs.reason().map(|why| format!("#[cfg_attr(not({suitable}), ignore = {why:?})]")),
        );
        lines.extend(self.expected_panic.iter().map(|text| match &**text {
            "" => "#[should_panic]".to_owned(),
            _ => format!("#[should_panic(expected = {text:?})]"),
        }));
        lines.extend(
            (!self.allowed.is_empty()).then(|| format!("#[allow({})]", self.allowed.join(", "))),
        );
        lines.push(format!("fn {}() {{", self.name));
        // `--include-ignored` must not delete a real file with a name that the search has chosen.
        let guard = format!("assert!(cfg!({IS_WASM}));");
        let guard = matches!(self.runs, Runs::Simulated | Runs::AsExplored).then_some(&guard);
        let statements = guard.into_iter().chain(&self.statements);
        lines.extend(statements.map(|statement| format!("    {statement}")));
        lines.push("}".to_owned());
        lines
    }
}
