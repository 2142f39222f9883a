//! Record and replay.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use molerun_tests::{Build, Guest, Ran, Run, Scratch, repository};

use crate::host_moles::thermostat;
use crate::init::package_named;
use crate::runner::timeless;

#[test]
fn a_live_run_replays_without_its_world_and_after_a_rebuild() {
    let (nosy, scratch) = (Guest::linux_program("host", "nosy"), Scratch::default());
    scratch.write("data/file", [0xff, 0, 1]);
    let mut command = scratch.molerun();
    command
        .args(["--live", "--record=trace", "--dir=data::/d", "--env=SECRET=hunter2"])
        .arg(&nosy.module)
        .arg("arg");
    let recorded = command
        .stdin(std::fs::File::open(scratch.write("typed", "typed\n")).unwrap())
        .run()
        .exits(3);
    recorded
        .clone()
        .says("typed\\n")
        .says("Ok([255, 0, 1])")
        .says("hunter2")
        .never_says("tv_sec: 1767225600");

    std::fs::remove_dir_all(scratch.path().join("data")).unwrap();
    let replay = |guest: &Guest| scratch.molerun().arg("--replay=trace").arg(&guest.module).run();
    for _ in 0..100 {
        assert_eq!(replay(&nosy), recorded);
    }
    assert_eq!(replay(&Guest::linux_program_with("host", "nosy", &["--release"])), recorded);
    replay(&Guest::linux_program("host", "report"))
        .exits(101)
        .says("error: divergence at call ")
        .says("clock_gettime")
        .says("\n    actual: linux.write(1, \"[Err(");
}

fn replay_fixture(
    edit_module: impl Fn(String) -> String,
    edit_trace: impl Fn(String) -> String,
) -> Ran {
    let scratch = Scratch::default();
    let fixture = |name: &str| {
        std::fs::read_to_string(repository("tests/fixtures").join(name)).unwrap().replace('\r', "")
    };
    scratch.write("m.wat", edit_module(fixture("trace-v1.wat")));
    scratch.write("t", edit_trace(fixture("trace-v1.jsonl")));
    scratch.molerun().args(["--replay=t", "m.wat"]).run()
}

#[test]
fn a_trace_of_version_2_replays_in_the_folder_that_it_was_recorded_in() {
    let [trace, module] =
        ["jsonl", "wat"].map(|end| repository(&format!("tests/fixtures/trace-v2.{end}")));
    let ran = Scratch::default().molerun().arg("--replay").args([trace, module]).run();
    assert_eq!(ran.exits(0).stdout, "/src/shop");
}

#[test]
fn a_panic_in_a_trace_of_version_1_is_on_the_thread_main() {
    let scratch = Scratch::default();
    scratch.write("Cargo.toml", "[package]\nname = \"old\"\nedition = \"2024\"\n[workspace]");
    scratch.write(
        "src/lib.rs",
        "#[test] #[should_panic] fn boom() { std::thread::current(); panic!() }",
    );
    let run = |option| {
        scratch
            .molerun()
            .args(["test", "--lib", "--platform=wasi", option])
            .run()
            .exits(0)
            .says("1 passed")
    };
    run("--record=trace");
    let trace = scratch.read("trace");
    assert!(trace.contains("thread 'boom'"), "{trace}");
    let calls = trace.lines().skip(1).filter(|line| !line.contains("current_dir"));
    let calls: String =
        calls.map(|line| line.replace("thread 'boom'", "thread 'main'") + "\n").collect();
    // The count of bytes written stays right, since the names are equally long.
    scratch.write("trace", format!("{{\"molerun-trace\":1}}\n{calls}"));
    run("--replay=trace");

    // Recording another test converts the file, and the old recording still replays.
    scratch.write("src/lib.rs", scratch.read("src/lib.rs") + "\n#[test] fn other() {}");
    let test = || {
        let mut command = scratch.molerun();
        command.args(["test", "--lib", "--platform=wasi"]);
        command
    };
    test().args(["--record=trace", "other"]).run().exits(0);
    assert!(scratch.read("trace").starts_with("{\"molerun-trace\":3,"));
    test().arg("--replay=trace").run().exits(0).says("2 passed");
}

#[test]
fn a_trace_of_version_3_has_the_values_of_only_some_variables() {
    let [trace, module] =
        ["jsonl", "wat"].map(|end| repository(&format!("tests/fixtures/trace-v3.{end}")));
    let ran = Scratch::default().molerun().arg("--replay").args([trace, module]).run();
    assert_eq!(ran.exits(0).stdout, "LANG=de\0TOKEN=******\0");
}

#[test]
fn a_trace_holds_only_the_variables_that_a_test_read() {
    let source = r#"
        #[test] fn none() { std::time::SystemTime::now(); }
        #[test] fn one() { assert_eq!(std::env::var("READ").unwrap(), ["needed", "value"].join("-")); }
        #[test] fn replaced() {
            unsafe { std::env::set_var("TOKEN", "") };
            assert_eq!(std::env::var("TOKEN").unwrap(), "");
        }
        #[test] #[ignore] fn all() {
            assert!(std::env::vars().any(|(_, value)| value.ends_with("-canary")));
        }"#;
    for platform in ["--platform=linux", "--platform=wasi"] {
        let scratch = package_named("reads_variables");
        scratch.write("src/lib.rs", source);
        let test =
            |args: &[&str]| scratch.molerun().args(["test", "--lib", platform]).args(args).run();
        let record = ["--env=TOKEN=made-up-canary", "--env=READ=needed-value", "--record=t"];
        test(&record).exits(0).says("3 passed");
        let trace = scratch.read("t");
        assert!(!trace.contains("canary"), "{trace}");
        assert_eq!(trace.matches("needed-value").count(), 1, "{trace}");
        test(&["--replay=t"]).exits(0).says("3 passed");

        test(&[&record[..], &["--", "--ignored"]].concat()).exits(0).says("1 passed");
        test(&["--replay=t", "--", "--include-ignored"]).exits(0).says("4 passed");

        scratch.write("src/lib.rs", source.replace("\"READ\"", "\"TOKEN\""));
        test(&["--replay=t", "one"]).exits(101).says("actual: a read of the variable TOKEN");
    }
}

#[test]
fn recording_some_tests_keeps_the_others_whatever_the_order_of_keys() {
    let scratch = package_named("recorded_in_parts");
    let prints = |name| format!("#[test] fn {name}() {{ println!(\"{name}\") }}");
    scratch.write("src/lib.rs", prints("first") + &prints("second"));
    scratch.write("tests/more.rs", prints("third"));
    let test = |args: &[&str]| scratch.molerun().args(["test", "--tests"]).args(args).run();
    test(&["--record=t"]).exits(0);
    let whole = scratch.read("t");
    for filter in ["first", "third", ""] {
        test(&["--record=t", filter]).exits(0);
        assert_eq!(scratch.read("t"), whole, "{filter}");
    }

    // A recording that was interrupted does not displace a complete one.
    let unfinished = &whole[whole.rfind("{\"test\"").unwrap()..whole.rfind("{\"end\"").unwrap()];
    scratch.write("t", whole.clone() + unfinished);
    test(&["--record=t", "first"]).exits(0);
    assert_eq!(scratch.read("t"), whole);

    // A recording that was killed in the middle of a line costs only its own test.
    scratch.write("t", &whole[..whole.rfind("\"call\"").unwrap()]);
    test(&["--record=t", "first"]).exits(0);
    test(&["--replay=t"]).exits(101).says("2 passed").says("was cut short");

    let sorted = whole.lines().map(|line| {
        let mut json: serde_json::Value = serde_json::from_str(line).unwrap();
        json.sort_all_objects();
        json.to_string().replace("\":", "\": ") + "\n"
    });
    scratch.write("t", sorted.collect::<String>());
    test(&["--replay=t"]).exits(0).says("2 passed").says("1 passed");

    scratch.write("m.wat", r#"(module (func (export "_start")))"#);
    let program = |option| scratch.molerun().args([option, "m.wat"]).run();
    program("--replay=t").refuses("this is a trace of tests");
    program("--record=t").exits(0);
    program("--replay=t").exits(0);
}

#[test]
#[cfg(target_os = "linux")]
fn printed_calls_that_do_not_fit_on_the_disk_are_an_error() {
    let scratch = Scratch::default();
    scratch.write("m.wat", r#"(module (func $work) (func (export "_start") (call $work)))"#);
    let full = "--trace-output=/dev/full";
    scratch.molerun().args(["--trace=work", full, "m.wat"]).run().refuses("cannot write /dev/full");
    let guest = Guest::tests("host", "clocks", Build::Molerun);
    guest.command(&["--trace=shop::*", full]).run().exits(2).says("cannot write /dev/full");
}

#[test]
fn a_trace_of_version_1_replays() {
    assert_eq!(replay_fixture(|module| module, |trace| trace).exits(9).stdout, "mole\n");
    let moved = |module: String| module.replace("100", "300").replace("64", "80");
    assert_eq!(
        replay_fixture(moved, |trace| format!("\u{feff}{}", trace.replace('\n', "\r\n")))
            .exits(9)
            .stdout,
        "mole\n"
    );
}

#[test]
fn a_divergence_shows_its_position_and_both_sides() {
    let diverges = |from: &str, to: &str| {
        replay_fixture(|module| module.replace(from, to), |trace| trace).exits(101)
    };
    diverges("(i32.const 2)", "(i32.const 3)")
        .says("call 1 (t:2)\n  recorded: wasi.random_get(2)\n    actual: wasi.random_get(3)");
    diverges("(i32.const 0) (i32.const 100)", "(i32.const 0) (i32.const 101)")
        .says(r#"actual: wasi.fd_write(1, "ole\n\u0000")"#);
    diverges("(call $exit (call", "(drop (call")
        .says("recorded: wasi.proc_exit(9)\n    actual: no more calls");
    diverges("(drop (call $random", "(drop (i32.add").says("actual: env.name(100)");
}

#[test]
fn a_damaged_or_newer_trace_is_refused() {
    for (from, to, cause) in [
        ("\"molerun-trace\":1", "\"molerun-trace\":4", "version 4"),
        ("molerun-trace", "other", "not a molerun trace"),
        ("\"args\":[2]", "\"args\":[2", "t:2: the trace is damaged"),
        (
            "\"hex\":\"",
            "\"hex\":\"0000",
            "t:2: the trace is damaged: `random_get` cannot have given this reply",
        ),
        ("\"hex\":\"", "\"hex\":\"z", "hexadecimal"),
        ("\"out\":[5]", "\"out\":[\"five\"]", "t:3: the trace is damaged"),
    ] {
        replay_fixture(|module| module, |trace| trace.replacen(from, to, 1)).refuses(cause);
    }
    replay_fixture(|module| module, |_| String::new()).refuses("not a molerun trace");
    replay_fixture(|module| module, |trace| trace[..trace.find("fd_write").unwrap()].to_owned())
        .exits(101)
        .says("was cut short");
}

#[test]
fn a_killed_recording_keeps_what_it_had() {
    let (nosy, scratch) = (Guest::linux_program("host", "nosy"), Scratch::default());
    scratch.write("data/file", "content");
    let mut command = scratch.molerun();
    command
        .args(["--record=trace", "--dir=data::/d"])
        .arg(&nosy.module)
        .arg("spin")
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    BufReader::new(child.stderr.take().unwrap()).read_line(&mut String::new()).unwrap();
    child.kill().and_then(|()| child.wait()).unwrap();
    let replayed =
        scratch.molerun().args(["--replay=trace", "--timeout=0.5"]).arg(&nosy.module).run();
    replayed.exits(101).says("Ok([99, 111, 110, 116, 101, 110, 116])");
}

#[test]
fn each_test_of_a_suite_is_recorded() {
    let (guest, scratch) = (Guest::tests("host", "clocks", Build::Molerun), Scratch::default());
    let trace = scratch.path().join("trace");
    let test = |options: &[&str], filter: &str| {
        let mut command = molerun_tests::molerun();
        command.args(["test", "--tests", "-q"]).args(options).arg(&trace).args([
            "--",
            "--show-output",
            filter,
        ]);
        command
            .current_dir(&guest.package)
            .run()
            .exits(0)
            .stdout
            .split("finished in")
            .map(|part| part[part.find('\n').unwrap_or(0)..].to_owned())
            .collect::<String>()
    };
    let recorded = test(&["--live", "--mole", r#"shop::db::balance={"Ok":5}"#, "--record"], "");
    assert!(recorded.contains("2 passed"));
    assert_eq!(test(&["--replay"], ""), recorded);

    let alone = guest
        .command(&["--replay", trace.to_str().unwrap()])
        .args(["second", "--show-output"])
        .run()
        .exits(0);
    assert!(
        recorded.contains(
            timeless(&alone).lines().find(|line| line.starts_with("SystemTime")).unwrap()
        )
    );
    // `second` keeps its recording and its boundary, although this run has no mole.
    test(&["--record"], "first");
    let second = alone.stdout.lines().find(|line| line.starts_with("SystemTime")).unwrap();
    assert!(test(&["--replay"], "").contains(second));

    std::fs::remove_file(&trace).unwrap();
    test(&["--record"], "first");
    guest
        .command(&["--replay", trace.to_str().unwrap()])
        .run()
        .exits(101)
        .says("has no recording of this test");
}

#[test]
fn rust_functions_are_a_boundary_of_values() {
    let (report, scratch) = (Guest::linux_program("host", "report"), Scratch::default());
    scratch.write("data/ann", "Ann");
    let record = |boundaries: &[&str]| {
        scratch
            .molerun()
            .args(["--live", "--record=trace", "--dir=data::/d"])
            .args(boundaries)
            .arg(&report.module)
            .run()
    };
    record(&[]).exits(0);
    assert!(scratch.read("trace").contains("linux.open"));
    let recorded = record(&["--boundary=shop::db::customer", "--boundary=shop::db::fill"])
        .exits(0)
        .says("[0, 7, 0]");
    assert!(
        scratch.read("trace").contains(
            r#"{"call":"shop::db::customer","args":["/d/ann"],"out":[{"Ok":{"name":"Ann","#
        )
    );
    assert!(!scratch.read("trace").contains("linux.open"));
    let rebuilt = Guest::linux_program_with(
        "host",
        "report",
        &["--config=profile.dev.overflow-checks=false"],
    );
    assert_eq!(scratch.molerun().arg("--replay=trace").arg(rebuilt.module).run(), recorded);
    for opaque in ["--boundary=shop::db::index", "--boundary=shop::db::count"] {
        record(&[opaque]).exits(101).says("which a trace cannot hold");
    }
}

#[test]
fn c_functions_are_a_boundary_of_bytes() {
    let scratch = Scratch::default();
    let mut record = scratch.molerun();
    record
        .args(["--record=trace", "--boundary=limit", "--invoke=check_room", "--moles"])
        .arg(repository("samples/plugin/moles.toml"));
    record.arg(thermostat(&scratch, &[])).arg("3").run().exits(0);
    assert!(!scratch.read("trace").contains("read_setting"));
    let replay = |room| {
        scratch
            .molerun()
            .args(["--replay=trace", "--invoke=check_room", "thermostat.wasm", room])
            .run()
    };
    assert_eq!(replay("3").exits(0).stdout, "31\n");
    replay("4").exits(101).says("recorded: env.read_sensor(3)\n    actual: env.read_sensor(4)");
}
