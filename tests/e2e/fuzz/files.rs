//! Every version of every stored format, damaged as text and through the command line.

use std::collections::BTreeSet;
use std::ffi::OsStr;

use molerun_tests::{Guest, Run, Scratch, repository};

use super::{Dice, rounds};

#[rustfmt::skip]
const VALUES: &[&str] = &[
    "0", "1", "-1", "255", "65536", "2147483648", "4294967295", "4294967296", "9223372036854775807",
    "18446744073709551615", "340282366920938463463374607431768211456", "1e308", "1e-320", "-0.0",
    "nan", "inf", "true", "null", "[]", "{}", "[[]]", "[1,2,3]", r#""""#, r#""*""#, r#""_""#,
    r#""é\u0000""#, r#""\ud800""#, r#"{"hex":"f"}"#, r#"{"hex":"éé"}"#, r#"{"sequence":[]}"#,
    r#""99999999999G""#, "9999-12-31T23:59:60Z",
];

/// Mostly swaps whole values, since a flipped byte seldom gets past the parser.
fn damage(dice: &mut Dice, text: &str) -> Vec<u8> {
    let is_mark = |byte: &u8| b"{}[],=\n".contains(byte);
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..dice.pick(&[1, 1, 1, 2, 4]) {
        let mut tokens = Vec::new();
        let (mut start, mut is_quoted) = (0, false);
        for (at, byte) in bytes.iter().enumerate() {
            is_quoted ^= *byte == b'"';
            if !is_quoted && (is_mark(byte) || *byte == b':') {
                tokens.extend((!bytes[start..at].trim_ascii().is_empty()).then_some((start, at)));
                start = at + 1;
            }
        }
        if tokens.is_empty() {
            break;
        }
        let ((start, end), (from, to)) = (dice.pick(&tokens), dice.pick(&tokens));
        let (range, new) = match dice.below(16) {
            0 => (start..bytes.len(), Vec::new()),
            1 => (start..start + 1, dice.bytes(1)),
            2 => (start..start, dice.pick(&["[", "{\"Ok\":", "{a=", "a."]).repeat(50_000).into()),
            3 => (start..end.max(to), Vec::new()),
            4..=6 => (start..end, bytes[from..to].to_vec()),
            7 => {
                let mut lines: Vec<_> = bytes.split_inclusive(|&byte| byte == b'\n').collect();
                let (line, place) = (dice.pick(&lines), dice.below(lines.len()));
                lines.splice(place..place + dice.below(2), [line]);
                (0..bytes.len(), lines.concat())
            }
            _ => (start..end, dice.pick(VALUES).into()),
        };
        bytes.splice(range, new);
    }
    bytes
}

/// Runs molerun on damaged copies of a file. The whole one gives `code`.
fn survives(scratch: &Scratch, name: &str, text: &str, args: &[&OsStr], code: i32) {
    let run = || scratch.molerun().args(args).run();
    scratch.write(name, text);
    run().exits(code);
    let mut codes = BTreeSet::new();
    rounds(120, |dice| {
        let damaged = damage(dice, text);
        scratch.write(name, &damaged);
        let ran = run();
        let input = String::from_utf8_lossy(&damaged[..damaged.len().min(4000)]);
        // A guest's panic is on the thread `main`, and the host's ends its worker.
        let has_crashed = ran.code.is_none() || ran.stderr.contains("scoped thread panicked");
        assert!(!has_crashed, "{input}\n{ran:?}");
        assert!(ran.code != Some(2) || ran.stderr.contains("error: "), "{input}\n{ran:?}");
        codes.extend(ran.code);
    });
    assert!(codes.contains(&2) && codes.len() > 1, "the damage is all of one kind: {codes:?}");
}

fn fixture(name: &str) -> String {
    std::fs::read_to_string(repository("tests/fixtures").join(name)).unwrap()
}

#[test]
fn traces_of_bytes() {
    for (name, code) in [("trace-v1", 9), ("trace-v2", 0), ("trace-v3", 0)] {
        let module = repository(&format!("tests/fixtures/{name}.wat"));
        let args = ["--replay=trace".as_ref(), module.as_os_str()];
        survives(&Scratch::default(), "trace", &fixture(&format!("{name}.jsonl")), &args, code);
    }
}

#[test]
fn traces_of_values() {
    let (report, scratch) = (Guest::program("host", "report", &[]), Scratch::default());
    scratch.write("data/ann", "Ann");
    let mut record = scratch.molerun();
    record.args(["--record=trace", "--dir=data::/d"]);
    record.args(["balance", "customer", "fill"].map(|name| format!("--boundary=shop::db::{name}")));
    record.arg(&report.module).run().exits(0);
    let args = ["--replay=trace".as_ref(), report.module.as_os_str()];
    survives(&scratch, "trace", &scratch.read("trace"), &args, 0);
}

#[test]
fn mole_files_of_numbers() {
    let scratch = Scratch::default();
    scratch.write(
        "m.wat",
        r#"(module (import "env" "get" (func $get (result i32))) (import "env" "scale" (global i32))
            (func (export "run") (result i32) (i32.mul (i32.add (call $get) (call $get)) (global.get 0))))"#,
    );
    let args = ["--moles=moles", "--invoke=run", "m.wat"].map(OsStr::new);
    for name in ["moles-v1.json", "moles-v1.toml"] {
        survives(&scratch, "moles", &fixture(name), &args, 0);
    }
}

#[test]
fn mole_files_of_values() {
    const MOLES: &str = r#"{"shop::db::customer": {"Ok": {"name": "Ann", "tags": ["a", "é"],
        "home": [1.5, "-7"], "tier": {"Paid": {"since": {"secs": 1, "nanos": 5}}}}},
      "shop::db::balance": {"cases": [{"args": [2], "returns": {"Err": "two"}},
        {"args": ["_"], "sequence": [{"Ok": 7}, {"original": true}], "otherwise": {"trap": "no"}}]}}"#;
    let report = Guest::program("host", "report", &[]);
    let args = ["--moles=moles.json".as_ref(), report.module.as_os_str()];
    survives(&Scratch::default(), "moles.json", MOLES, &args, 0);
}

#[test]
fn the_options_file() {
    // No option in the fixture names a file to write, since the damage could aim it anywhere.
    let options = fixture("molerun-v1.toml");
    let scratch = Scratch::default();
    scratch.write(
        "m.wat",
        r#"(module (import "env" "get" (func $get (result i32))) (memory 1)
            (func (export "_start") (drop (call $get))))"#,
    );
    survives(
        &scratch,
        "molerun.toml",
        &options,
        &["--cache-dir=cache", "m.wat"].map(OsStr::new),
        0,
    );
}

#[test]
fn a_huge_file_is_refused_unread() {
    let scratch = Scratch::default();
    scratch.write("m.wat", r#"(module (func (export "_start")))"#);
    let grow = |name, size| {
        std::fs::File::create(scratch.path().join(name)).unwrap().set_len(size).unwrap();
    };
    grow("huge", (1 << 30) + 1);
    scratch.molerun().arg("huge").run().refuses("huge: larger than the limit of 1 GiB");
    scratch.molerun().args(["--moles=huge", "m.wat"]).run().refuses("limit of 16 MiB");
    scratch.molerun().args(["--replay=huge", "m.wat"]).run().refuses("huge: ");
    grow("molerun.toml", (16 << 20) + 1);
    scratch.molerun().arg("m.wat").run().refuses("molerun.toml: larger than the limit of 16 MiB");
}

#[test]
fn saved_cases() {
    for name in ["cases-v1", "cases-v2", "cases-v3", "cases-v4-module", "cases-v5"] {
        let (file, module) =
            (format!("{name}.json"), repository(&format!("tests/fixtures/{name}.wat")));
        let args = ["--cases=.".as_ref(), module.as_os_str()];
        survives(&Scratch::default(), &file, &fixture(&file), &args, 101);
    }
}

#[test]
fn saved_cases_that_are_explored_again() {
    let module = repository("tests/fixtures/cases-v5.wat");
    let args = ["explore", "--cases=.", "--max-runs=1", "--jobs=1"].map(OsStr::new);
    let args = [&args[..], &[module.as_os_str()]].concat();
    survives(&Scratch::default(), "cases-v5.json", &fixture("cases-v5.json"), &args, 101);
}
