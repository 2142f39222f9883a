//! Which lines and branches coverage counts, and which of them it calls covered.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use molerun_tests::{Ran, Run, Scratch};

use crate::init::package_named;

/// Whether each counted line is covered, by the path of its file in the package.
type Lines = BTreeMap<String, BTreeMap<usize, bool>>;

/// Runs a molerun command with `--lcov`, and reads the file.
fn measure(scratch: &Scratch, mut molerun: Command, args: &[&str]) -> (Ran, Lines) {
    let ran = molerun.args(args).arg("--lcov=out.info").run().exits(0);
    let (root, mut lines) = (scratch.path().canonicalize().unwrap(), Lines::new());
    for record in scratch.read("out.info").split("SF:").skip(1) {
        let file = Path::new(record.lines().next().unwrap());
        let name = file.canonicalize().unwrap_or_else(|_| panic!("{record}"));
        let name = name.strip_prefix(&root).unwrap_or(&name).to_string_lossy().replace('\\', "/");
        let counts = record.lines().filter_map(|line| line.strip_prefix("DA:")?.split_once(','));
        let counts = counts.map(|(line, count)| (line.parse().unwrap(), count != "0"));
        assert!(lines.insert(name, counts.collect()).is_none(), "{} is twice", file.display());
    }
    (ran, lines)
}

/// Checks that the report has exactly these files, and each of their lines that ends in a mark:
/// `// HIT` is covered, `// MISS` is not, and `// NONE` is not counted. No other line is missed,
/// unless its file is missed as a whole.
#[track_caller]
fn check(scratch: &Scratch, lines: &Lines, files: &[&str]) {
    assert_eq!(lines.keys().collect::<Vec<_>>(), files);
    for (file, counted) in lines {
        let source = scratch.read(file);
        for (number, text) in (1..).zip(source.lines()) {
            let found = counted.get(&number).copied();
            let expected = match text.rsplit("// ").next() {
                Some("HIT") => Some(true),
                Some("MISS") => Some(false),
                Some("NONE") => None,
                _ => found.map(|_| source.contains("// HIT")),
            };
            assert_eq!(found, expected, "{file}:{number}: {text}\n{counted:?}");
        }
    }
}

const ASSERTIONS: &str = r#"pub mod jumps;
pub mod ways;

pub fn checked(n: u32) -> u32 {
    assert!( // HIT
        n > 0, // HIT
        "the number must be positive"
    );
    assert_eq!( // HIT
        n,
        n | 1,
        "the number must be odd"
    );
    debug_assert!( // HIT
        n < 100,
        "the number must be small"
    );
    n
}

#[test]
fn all() {
    checked(1); // NONE
    jumps::store(&mut Vec::new(), 1);
    jumps::total(&[1, 2]);
    ways::taken(&[1, 2, 3, 4]);
    ways::early(None);
    ways::word("two");
    ways::digit(b'7');
}

#[test]
#[should_panic]
fn cut_short() {
    ways::cut_short();
}
"#;

const JUMPS: &str = "pub fn store(list: &mut Vec<u32>, n: u32) {
    if n == 0 {
        return; // MISS
    } // HIT
    list.push(n);
}

pub fn total(list: &[u32]) -> u32 {
    let mut sum = 0;
    for &n in list {
        if n == 100 {
            continue; // MISS
        }
        if n == 200 {
            break; // MISS
        }
        sum += n;
    }
    sum
}
";

const WAYS: &str = r#"pub fn taken(list: &[u8]) -> usize {
    let (mut seen, mut items) = (0, list.iter());
    'outer: loop {
        let text = String::from("dropped on each way out");
        let n = match items.next() {
            Some(1) => continue, // HIT
            Some(n) => *n, // HIT
            None => break, // MISS
        };
        if n == 2 || n == 20 {
            continue; // HIT
        }
        if n == 30 {
            seen += 1; // MISS
            break; // MISS
        }
        for byte in text.bytes() {
            if n == 4 {
                break 'outer; // HIT
            }
            if byte == b'p' {
                seen += 1;
                break; // HIT
            }
        }
    }
    seen
}

pub fn early(value: Option<String>) {
    let Some(text) = value else {
        return; // HIT
    };
    drop(text); // MISS
}

pub fn word(text: &str) -> u8 {
    match text {
        "two" => 2, // HIT
        "six" => 6, // MISS
        _ => 0, // MISS
    }
}

pub fn digit(byte: u8) -> u8 {
    match byte { // HIT
        b'0'..=b'9' => byte - b'0', // HIT
        b'.' => 10, // MISS
        _ => 0, // MISS
    }
}

pub fn cut_short() {
    let n = word("two").checked_sub(3).unwrap(); // HIT
    std::hint::black_box(n); // MISS
} // MISS
"#;

#[test]
fn a_bare_jump_counts_and_an_assertion_that_holds_is_covered() {
    let scratch = package_named("covered_lines");
    scratch.write("src/lib.rs", ASSERTIONS);
    scratch.write("src/jumps.rs", JUMPS);
    scratch.write("src/ways.rs", WAYS);
    for platform in ["--platform=linux", "--platform=wasi"] {
        let (ran, lines) = measure(&scratch, scratch.molerun(), &["test", "--lib", platform]);
        check(&scratch, &lines, &["src/jumps.rs", "src/lib.rs", "src/ways.rs"]);
        // This is llvm-cov's figure for jumps.rs.
        ran.says("15/18 (83%)");
    }
}

#[test]
fn all_of_the_product_counts_and_none_of_its_tests() {
    let scratch = package_named("covered_files");
    // Before edition 2024, a doctest is compiled under the name of the file that it documents.
    let features = "[features]\ndefault = ['on']\non = []\noff = []";
    scratch.write("Cargo.toml", scratch.read("Cargo.toml").replace("2024", "2021") + features);
    let library = r#"//! ```
        //! let text = String::from("a doctest's lines are not those of its file");
        //! assert_eq!(covered_files::one(), text.len().min(1) as u8);
        //! ```
        pub mod generic; // NONE
        pub mod test; // NONE
        #[cfg(windows)] mod windows; // NONE
        pub fn one() -> u8 { 1 } // HIT
        #[inline] pub fn two() -> u8 { 2 } // MISS
        #[cfg(feature = "on")] pub fn on<T>(_: T) {} // MISS
        #[cfg(feature = "off")] pub fn off() {} // NONE
        #[cfg(test)] fn wanted() -> u8 { 1 } // NONE
        #[cfg(test)] mod checks;"#;
    scratch.write("src/lib.rs", library);
    scratch.write(
        "src/checks.rs",
        "#[test] fn it() { is(crate::wanted()) }\nfn is(n: u8) { assert_eq!(crate::one(), n) }",
    );
    scratch.write(
        "src/generic.rs",
        "pub fn load(path: impl AsRef<str>) -> usize {\npath.as_ref().len() // MISS\n}",
    );
    scratch.write(
        "src/test.rs",
        "pub fn run(quick: bool) -> u8 {\nif quick { 1 } else { 2 } // MISS\n}",
    );
    scratch.write("src/windows.rs", "pub fn beep() {}");
    scratch.write("src/main.rs", "fn main() {\nprintln!(\"{}\", covered_files::one()); // MISS\n}");
    // With `--lib`, no module has main.rs.
    for args in [&["test"][..], &["test", "--lib"]] {
        let (_, lines) = measure(&scratch, scratch.molerun(), args);
        check(&scratch, &lines, &["src/generic.rs", "src/lib.rs", "src/main.rs", "src/test.rs"]);
        let covered = lines.values().flat_map(|file| file.values()).filter(|&&is_hit| is_hit);
        assert_eq!(covered.count(), 1, "{lines:?}");
    }
}

#[test]
fn a_library_that_only_lends_generic_code_counts_whole() {
    let scratch = package_named("covered_generics");
    scratch.write("src/lib.rs", "pub mod test;\npub fn plain() -> u8 { 1 } // MISS");
    scratch.write("src/test.rs", "pub fn same<T>(value: T) -> T { value } // HIT");
    scratch.write("tests/helpers/mod.rs", "pub fn three() -> u8 { 3 }");
    let test = "mod helpers; #[test] fn a() { covered_generics::test::same(helpers::three()); }";
    scratch.write("tests/a.rs", test);
    let (_, lines) = measure(&scratch, scratch.molerun(), &["test", "--test=a"]);
    check(&scratch, &lines, &["src/lib.rs", "src/test.rs"]);
}

#[test]
fn derived_code_has_no_lines_and_no_branches() {
    let scratch = package_named("covered_derives");
    let library = "#[derive(Debug, PartialEq)] // NONE
        pub enum Day { Mon(u8), Tue(u8), Wed(u8), Thu(u8), Fri(u8) } // NONE
        pub fn early(day: &Day) -> u8 { if let Day::Mon(_) = day { 1 } else { 0 } } // HIT
        #[test] fn both() { assert_eq!([Day::Mon(0), Day::Tue(0)].map(|it| early(&it)), [1, 0]) } // NONE";
    scratch.write("src/lib.rs", library);
    let (ran, lines) = measure(&scratch, scratch.molerun(), &["test", "--lib"]);
    check(&scratch, &lines, &["src/lib.rs"]);
    ran.says("2/2 (100%)");
    assert!(scratch.read("out.info").contains("BRF:2\nBRH:2\n"));
}

#[test]
fn a_dependency_is_left_out_wherever_its_files_are() {
    let scratch = package_named("covered_vendor");
    scratch.write("Cargo.toml", scratch.read("Cargo.toml") + "[dependencies]\nhalving = '1'");
    let sources = "[source.crates-io]\nreplace-with = 'own'\n[source.own]\ndirectory = 'vendor'";
    scratch.write(".cargo/config.toml", sources);
    let manifest = "[package]\nname = 'halving'\nversion = '1.0.0'\nedition = '2024'";
    scratch.write("vendor/halving/Cargo.toml", manifest);
    scratch.write("vendor/halving/.cargo-checksum.json", r#"{"files": {}}"#);
    scratch.write("vendor/halving/src/lib.rs", "pub fn half(n: u8) -> u8 { n / 2 }");
    let library = "pub fn quarter(n: u8) -> u8 { halving::half(n) / 2 } // HIT
        #[test] fn it() { assert_eq!((quarter(8), file!().starts_with(\"src\")), (2, true)) } // NONE";
    scratch.write("src/lib.rs", library);

    let mut remapping = scratch.molerun();
    let root = scratch.path().canonicalize().unwrap();
    let flag = format!("--remap-path-prefix={}=/elsewhere", root.display());
    remapping.env("CARGO_ENCODED_RUSTFLAGS", flag);
    for (molerun, args) in [
        (scratch.molerun(), &["test", "--lib"][..]),
        (scratch.molerun(), &["explore", "--fn=covered_vendor::*", "--no-save"]),
        (remapping, &["test", "--lib"]),
    ] {
        let (_, lines) = measure(&scratch, molerun, args);
        check(&scratch, &lines, &["src/lib.rs"]);
    }
    let asked = ["explore", "--fn=halving::half", "--no-save"];
    let (_, lines) = measure(&scratch, scratch.molerun(), &asked);
    assert_eq!(lines["vendor/halving/src/lib.rs"], [(1, true)].into());
}

#[test]
fn a_build_without_debug_information_is_not_called_uncovered() {
    let scratch = package_named("covered_release");
    scratch.write("src/lib.rs", "pub fn same<T>(value: T) -> T { value } // MISS");
    let (_, lines) = measure(&scratch, scratch.molerun(), &["test", "--lib"]);
    check(&scratch, &lines, &["src/lib.rs"]);
    let (ran, lines) = measure(&scratch, scratch.molerun(), &["test", "--lib", "--release"]);
    check(&scratch, &lines, &[]);
    ran.says("it needs debug information");
}

#[test]
fn merged_doctests_pass_and_cover_what_they_call() {
    let scratch = package_named("covered_doctests");
    let library = "/// ```
        /// assert_eq!(covered_doctests::one(), 1);
        /// ```
        pub fn one() -> u8 { 1 } // HIT
        pub fn two() -> u8 { 2 } // MISS";
    scratch.write("src/lib.rs", library);
    for platform in ["--platform=linux", "--platform=wasi"] {
        let (ran, lines) = measure(&scratch, scratch.molerun(), &["test", "--doc", platform]);
        check(&scratch, &lines, &["src/lib.rs"]);
        ran.says("1 passed");
    }
}
