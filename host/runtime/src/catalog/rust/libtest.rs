//! How libtest is given its tests, and how it lists them.

use molerun_rewriter::ValKind::I32;
use molerun_rewriter::{Signature, Symbols};
use molerun_values::{DebugInfo, Kind, Type};
use serde::{Deserialize, Serialize};

/// The forms of the function of libtest that a `main` passes its tests to. A form with a result
/// returns an exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Entry {
    /// libtest's entry function with the signature `(tests: &[&TestDescAndFn])`, which a binary built
    /// by `rustc --test` calls.
    Tests,
    /// libtest's entry function with the signature `(args: &[String], tests: Vec<TestDescAndFn>,
    /// ..)`, which merged doctests call up to Rust 1.99.
    ArgsAndVector,
    /// libtest's entry function with the signature `(args: &[String], tests: &[&TestDescAndFn]) ->
    /// ExitCode`, which merged doctests call after Rust 1.99.
    ArgsAndSlice,
}

impl Entry {
    pub fn of(path: &str, signature: &Signature) -> Option<Entry> {
        let name = path.strip_prefix("test::")?;
        let Signature { params, results } = signature;
        match (name.trim_end_matches("_abort"), &params[..], &results[..]) {
            ("test_main_static" | "test_main_env_args", [I32, I32], [] | [I32]) => {
                Some(Entry::Tests)
            }
            ("test_main", [I32, I32, I32, I32], [I32]) => Some(Entry::ArgsAndSlice),
            ("test_main", [I32, I32, I32, ..], []) => Some(Entry::ArgsAndVector),
            _ => None,
        }
    }
}

/// Whether a module links libtest, judged by the names of libtest's environment variables in its
/// `data`. Those remain even in a stripped module.
pub(crate) fn is_in(data: &[u8]) -> bool {
    [&b"RUST_TEST_NOCAPTURE"[..], b"RUST_TEST_TIME_UNIT"]
        .iter()
        .all(|marker| memchr::memmem::find(data, marker).is_some())
}

/// Whether rustdoc wrote the module's `main`.
pub(crate) fn has_merged_doctests(symbols: &Symbols) -> bool {
    symbols.has_symbol_with("doctest_")
}

/// Parses the output of libtest's `--list` into each test's name and whether it is a benchmark.
/// None if the output has no list.
pub(crate) fn parse_listing(stdout: &str) -> Option<Vec<(String, bool)>> {
    let is_summary =
        |line: &str| line.contains(" test") && line.trim_end_matches('s').ends_with(" benchmark");
    // A constructor or an `atexit` handler may print too.
    let lines: Vec<_> = stdout.lines().collect();
    let summary = lines.iter().rposition(|line| is_summary(line))?;
    let entry = |line: &str| {
        let (name, kind) =
            line.rsplit_once(": ").filter(|(_, kind)| matches!(*kind, "test" | "benchmark"))?;
        Some((name.to_owned(), kind == "benchmark"))
    };
    Some(lines[..summary].iter().copied().filter_map(entry).collect())
}

/// The offset of each field within libtest's `TestDescAndFn`. A string field is an address followed
/// by a length.
#[derive(Clone, Copy)]
pub(crate) struct DescriptorLayout {
    pub size: u32,
    pub name: u32,
    pub ignore: u32,
    /// The offset, within libtest's `TestDescAndFn`, of the message of `#[ignore = ".."]`. The
    /// message's address is zero if there is none.
    pub ignore_message: u32,
    pub source_file: u32,
    pub line: u32,
    pub column: u32,
    /// Where libtest's `TestDescAndFn` stores a test's `#[should_panic]`, with the tags of the
    /// variants `No`, `Yes` and `YesWithMessage`.
    pub should_panic: EnumLayout<3>,
    /// Where libtest's `TestDescAndFn` stores a test's function, with the tags of the variants
    /// `StaticTestFn` and `StaticBenchFn`.
    pub function: EnumLayout<2>,
}

/// The memory layout of an enum with a one-word tag inside `TestDescAndFn`, libtest's record of a
/// test.
#[derive(Clone, Copy)]
pub(crate) struct EnumLayout<const N: usize> {
    pub tag: u32,
    /// The tag value of each variant that molerun reads, for an enum inside libtest's
    /// `TestDescAndFn`.
    pub variants: [u32; N],
    /// For an enum inside libtest's `TestDescAndFn`, the offset of the first field of the last
    /// variant that molerun reads.
    pub field: u32,
}

impl DescriptorLayout {
    /// The layout of libtest's `TestDescAndFn` under every compiler tried so far. It is assumed when
    /// libtest has no types in DWARF.
    const USUAL: DescriptorLayout = DescriptorLayout {
        size: 76,
        name: 16,
        ignore: 60,
        ignore_message: 36,
        source_file: 28,
        line: 44,
        column: 48,
        should_panic: EnumLayout { tag: 0, variants: [0, 1, 2], field: 4 },
        function: EnumLayout { tag: 64, variants: [0, 1], field: 68 },
    };

    /// The layout of libtest's `TestDescAndFn` as DWARF describes it, or a known default if libtest
    /// was built without types.
    pub fn of(debug: &DebugInfo) -> DescriptorLayout {
        Self::described(debug).unwrap_or(Self::USUAL)
    }

    fn described(debug: &DebugInfo) -> Option<DescriptorLayout> {
        let whole = debug.type_in_own_crate("test::types::TestDescAndFn")?;
        let part = |ty: &Type, start: u32, name: &str| {
            let field = ty.fields().iter().find(|field| field.name == name)?;
            Some((start.checked_add(field.offset)?, debug.ty(field.ty).ok()?))
        };
        let (start, description) = part(&whole, 0, "desc")?;
        let field = |name| part(&description, start, name);
        let offset = |name| Some(field(name)?.0);
        let (name, should_panic) = (field("name")?, field("should_panic")?);
        let function = part(&whole, 0, "testfn")?;
        Some(DescriptorLayout {
            size: whole.size,
            name: EnumLayout::of(name.0, &name.1, ["StaticTestName"])?.field,
            ignore: offset("ignore")?,
            ignore_message: offset("ignore_message")?,
            source_file: offset("source_file")?,
            line: offset("start_line")?,
            column: offset("start_col")?,
            should_panic: EnumLayout::of(
                should_panic.0,
                &should_panic.1,
                ["No", "Yes", "YesWithMessage"],
            )?,
            function: EnumLayout::of(function.0, &function.1, ["StaticTestFn", "StaticBenchFn"])?,
        })
    }
}

impl<const N: usize> EnumLayout<N> {
    fn of(start: u32, ty: &Type, names: [&str; N]) -> Option<Self> {
        let Kind::Enum { tag: Some(tag), variants } = &ty.kind else { return None };
        let variant = |name| variants.iter().find(|variant| variant.name == name);
        let values = names.iter().map(|&name| Some(variant(name)?.tag? as u32));
        Some(EnumLayout {
            tag: start.checked_add(tag.offset).filter(|_| tag.size == 4)?,
            variants: values.collect::<Option<Vec<_>>>()?.try_into().ok()?,
            field: start.checked_add(variant(names.last()?)?.fields.first()?.offset)?,
        })
    }
}
