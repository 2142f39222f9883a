//! Moles and the monitor, from the command line alone.

use std::path::PathBuf;

use molerun_tests::{Guest, Ran, Run, Scratch, molerun, repository};

fn report(options: &[&str]) -> Ran {
    Guest::program("host", "report", &[]).command(options).run()
}

pub fn thermostat(scratch: &Scratch, flags: &[&str]) -> PathBuf {
    let path = scratch.path().join("thermostat.wasm");
    molerun_tests::script("samples/plugin/build").arg(&path).args(flags).run().exits(0);
    path
}

#[test]
fn a_c_plugin_is_tested_without_its_host() {
    let scratch = Scratch::default();
    let check = |flags: &[&str], room: &str| {
        let mut command = molerun();
        command.arg("--moles").arg(repository("samples/plugin/moles.toml")).args([
            "--trace=calibrate",
            "--trace=env.raise*",
            "--invoke=check_room",
        ]);
        command.arg(thermostat(&scratch, flags)).arg(room).run()
    };
    let ran = check(&[], "3")
        .exits(0)
        .says("-> calibrate(raw: 710)\n<- calibrate = 31\n-> env.raise_alarm(");
    assert_eq!(ran.stdout, "31\n");
    check(&["-g0"], "3").exits(0).says("-> calibrate(710)");
    check(&[], "4").exits(101).says("no such room").says("thermostat.c:");
    check(&[], "x").refuses(r#"expected `i32`, found "x""#);
    check(&["-O2"], "3").refuses("`calibrate` exists only as copies inlined into its callers");
    check(&["-O2", "-g0", "-Dstatic=", "-Wl,--export-all"], "3")
        .refuses("nothing in the module calls it");
}

#[test]
fn unknown_imports_trap_only_when_called() {
    let scratch = Scratch::default();
    let plugin = thermostat(&scratch, &[]);
    let run = |options: &[&str]| scratch.molerun().args(options).arg(&plugin).arg("500").run();
    assert_eq!(run(&["--invoke=calibrate"]).exits(0).stdout, "10\n");
    run(&["--invoke=check_room"]).exits(101).says("--mole 'env.read_sensor=0'");
    assert_eq!(run(&["--invoke=check_room", "--unknown-imports=default"]).stdout, "-40\n");
    run(&["--invoke=calibrate", "--mole=env.read_sensor=1"])
        .exits(0)
        .says("the mole on `env.read_sensor` was never called");
    run(&[]).refuses("--invoke");
}

#[test]
fn values_are_the_guests_own_types() {
    report(&["--mole", r#"shop::db::balance={"Ok": -5}"#])
        .exits(0)
        .says("[Ok(-5), Ok(-5), Ok(-5)]");
    let customer = r#"shop::db::customer={"Ok": {"name": "Ann", "tags": ["a=b", "é"], "home": ["NaN", "-170141183460469231731687303715884105728"],
        "tier": {"Paid": {"since": {"secs": 1, "nanos": 5}}}}}"#;
    report(&["--mole", customer]).says(
        r#"Ok(Customer { name: "Ann", tags: ["a=b", "é"], tier: Some(Paid { since: 1.000000005s }), home: (NaN, -170141183460469231731687303715884105728) })"#,
    );
    report(&[
        "--mole",
        r#"shop::db::customer={"Err": "TimedOut"}"#,
        "--mole",
        "shop::db::index={}",
    ])
    .says("Err(Kind(TimedOut))")
    .says(" {}\n");
}

#[test]
fn sequences_cases_and_traps() {
    let balance = |json: &str| report(&["--mole", &format!("shop::db::balance={json}")]);
    balance(r#"{"sequence": [{"Ok": 1}, {"original": true}], "otherwise": {"Ok": 3}}"#)
        .says(r#"[Ok(1), Err("no database"), Ok(3)]"#);
    balance(r#"{"sequence": [{"Ok": 1}]}"#).exits(101).says("has given all 1 results");
    balance(r#"{"cases": [{"args": [2], "returns": {"Err": "two"}}, {"args": ["_"], "sequence": [{"Ok": 7}, {"Ok": 8}]}]}"#).says(r#"[Ok(7), Err("two"), Ok(8)]"#);
    balance(r#"{"cases": [{"args": [1], "returns": {"Ok": 0}}]}"#)
        .exits(101)
        .says("no case for the arguments [2]");
    balance(r#"{"trap": "boom"}"#).exits(101).says("boom").says("report::main");
}

#[test]
fn a_mole_that_does_not_fit_is_refused_before_anything_runs() {
    for (mole, cause) in [
        ("shop::db::balanse=1", "did you mean `shop::db::balance`"),
        ("shop::db::balance=1", "expected one of the variants Ok, Err, found 1"),
        (r#"shop::db::balance={"Ok": 1.5}"#, "at `Ok`: expected `i64`, found 1.5"),
        (
            r#"shop::db::balance={"sequense": []}"#,
            "unknown key `sequense`; did you mean `sequence`?",
        ),
        (
            r#"shop::db::balance={"cases": [{"args": [], "trap": ""}]}"#,
            "a case has 0 arguments, and the function 1",
        ),
        (
            r#"shop::db::customer={"Ok": {"nmae": ""}}"#,
            "expected a field such as `name`, found `nmae`",
        ),
        (r#"shop::db::index={"1": 2}"#, "only its empty value can be built"),
        ("shop::db::balance=Ok", "is not JSON"),
        ("wasi_snapshot_preview1.fd_close=[]", "expected an `i32`"),
    ] {
        report(&["--mole", mole]).refuses(cause);
    }
    let optimised =
        Guest::program("host", "report", &["--release", "--config=profile.release.debug=true"]);
    optimised
        .command(&["--mole", "shop::db::customer=null"])
        .run()
        .refuses("the module is optimised");
}

const TWO_IMPORTS: &str = r#"(module (import "env" "get" (func $get (result i32))) (import "env" "scale" (global $scale i32))
    (func (export "run") (result i32) (i32.mul (i32.add (call $get) (call $get)) (global.get $scale))))"#;

#[test]
fn mole_files_of_version_1_are_read_however_they_are_saved() {
    let scratch = Scratch::default();
    scratch.write("m.wat", TWO_IMPORTS);
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    for name in ["moles-v1.json", "moles-v1.toml"] {
        let text = std::fs::read_to_string(repository("tests/fixtures").join(name)).unwrap();
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [
            text.clone().into(),
            utf16(&text, u16::to_le_bytes),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            marked.into(),
        ] {
            let mut command = scratch.molerun();
            let ran = command
                .arg("--moles")
                .arg(scratch.write(name, bytes))
                .args(["--invoke=run", "m.wat"])
                .run();
            assert_eq!(ran.exits(0).stdout, "30\n");
        }
    }
}

#[test]
fn mistakes_in_a_mole_file_name_its_line() {
    let scratch = Scratch::default();
    scratch.write("m.wat", TWO_IMPORTS);
    for (name, text, cause) in [
        (
            "m.json",
            &b"{\n\"env.get\": {\n\"sequence\": [],\n\"otherwize\": 1}}"[..],
            "m.json:4: `env.get`: unknown key `otherwize`; did you mean `otherwise`?",
        ),
        ("m.json", b"{\"env.get\": 1,\n\"env.get\": 2}", "it is given twice"),
        ("m.json", b"{\n\"env.get\": }", "m.json:2: expected value"),
        ("m.json", b"{\"$version\": 2}", "install a newer one"),
        (
            "m.toml",
            b"# env.gte = 1\n\n\"env.gte\" = 1",
            "m.toml:3: `env.gte`: the module has no function `env.gte`; did you mean `env.get`",
        ),
        ("m.toml", b"[env]\nget = 4294967296", "m.toml:2: `env.get`: expected an `i32`"),
        ("m.toml", b"\n# caf\xe9", "m.toml:2: not UTF-8"),
    ] {
        scratch.write(name, text);
        scratch.molerun().args(["--moles", name, "--invoke=run", "m.wat"]).run().refuses(cause);
    }
}

#[test]
fn the_monitor_prints_a_tree_or_json() {
    let filters = [
        "--trace=shop::*",
        "--trace=std::fs::read_to_string",
        "--trace-exclude=*balance",
        "--trace-exclude=*fmt*",
    ];
    (report(&filters).exits(0))
        .says("-> shop::db::customer(name: \"/d/ann\")\n  -> std::fs::read_to_string::<&str>(path: \"/d/ann\")\n")
        .says("<- shop::db::customer = Err(Os(44))\n-> shop::db::fill(lines: [\"first\"], bytes: [0, 0, 0])\n")
        .never_says("db::balance");

    let scratch = Scratch::default();
    let path = scratch.path().join("calls");
    report(&[
        "--trace=shop::db::balance",
        "--trace-format=json",
        "--trace-output",
        path.to_str().unwrap(),
    ])
    .exits(0);
    let expected = r#"{"event":"enter","depth":0,"function":"shop::db::balance","args":[1]}
{"event":"leave","depth":0,"function":"shop::db::balance","result":{"Err":"no database"}}"#;
    assert!(scratch.read("calls").starts_with(expected));
    report(&["--trace=shap::*"]).refuses("no function matches `shap::*`");
}

#[test]
fn numbers_are_values_of_the_functions_own_types() {
    let report = Guest::program("host", "report", &[]);
    let invoke = |args| report.command(&["--invoke=shop::db::scaled"]).args(args).run();
    assert_eq!(invoke(["5", "3"]).exits(0).stdout, "{\"Err\":15}\n");
    invoke(["5", "300"]).refuses("300");
}
