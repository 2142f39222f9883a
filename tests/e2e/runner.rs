//! Verdicts, reports and libtest's flags.

use molerun_tests::{Build, Guest, Ran, Run, Scratch, check_verdicts};

fn flags(args: &[&str]) -> Ran {
    Guest::tests("runner", "flags", Build::Molerun).command(&[]).args(args).run()
}

/// Without the last line's time.
pub fn timeless(ran: &Ran) -> String {
    ran.stdout.split("finished in").next().unwrap().to_owned()
}

#[test]
fn verdicts_are_right_in_every_build() {
    for build in [Build::Molerun, Build::Cargo(&[])] {
        for compiler in ["winch", "cranelift"] {
            check_verdicts(&Guest::tests("runner", "verdicts", build), &["--compiler", compiler]);
        }
    }
}

#[test]
fn each_limit_fails_one_test() {
    let guest = Guest::tests("runner", "limits", Build::Molerun);
    check_verdicts(
        &guest,
        &["--timeout=2", "--max-memory=32M", "--max-output=64K", "--max-files=1M"],
    );
    guest
        .command(&["--fuel=1000000"])
        .arg("endless_loop")
        .run()
        .exits(101)
        .says("ran out of fuel after 1000000 units");
}

#[test]
fn other_output_does_not_hide_the_list_of_tests() {
    check_verdicts(&Guest::tests("runner", "noisy", Build::Molerun), &[]);
}

#[test]
fn a_failed_growth_is_not_held_against_a_guest() {
    let scratch = Scratch::default();
    scratch.write("m.wat", r#"(module (memory 1) (table $small 1 2 funcref) (table $large 1 funcref)
        (func (export "tables") (result i32)
            (drop (table.grow $small (ref.null func) (i32.const 1000000)))
            (table.grow $large (ref.null func) (i32.const 1000000)))
        (func (export "memory") (drop (memory.grow (i32.const 60000))) (drop (memory.grow (i32.const 1))) unreachable))"#);
    let invoke = |name| scratch.molerun().args(["--invoke", name, "m.wat"]).run();
    assert_eq!(invoke("tables").exits(0).stdout, "1\n");
    invoke("memory").exits(101).says("`unreachable`").never_says("--max-memory");
}

#[test]
fn output_is_libtests() {
    let expected = "\nrunning 5 tests\ntest a::passes ... ok\ntest a::prints ... ok\ntest b::panics - should panic ... ok\n\
        test b::slow ... ignored, takes a day\ntest fails ... FAILED\n\nfailures:\n\n---- fails stdout ----\nno newline\n\
        thread 'fails' panicked at runner/tests/flags.rs:4:5:\n<&\"\\u{1b}[2J\\u{0}>\nstack backtrace:\n   0: flags::fails\n             \
        at tests/flags.rs:4:5\n\n\nfailures:\n    fails\n\n\
        test result: FAILED. 3 passed; 1 failed; 1 ignored; 0 measured; 0 filtered out; ";
    assert_eq!(timeless(&flags(&[]).exits(101)).replace('\\', "/"), expected.replace('\\', "/"));
    flags(&["-q"]).says("\n...i 4/5\nfails --- FAILED\n");
}

#[test]
fn flags_select_tests() {
    for (args, summary) in [
        (&["a::"][..], "2 passed; 0 failed; 0 ignored; 0 measured; 3 filtered out"),
        (&["passes", "panics"], "2 passed; 0 failed"),
        (&["--exact", "passes"], "0 passed; 0 failed; 0 ignored; 0 measured; 5 filtered out"),
        (&["--exact", "a::passes"], "1 passed; 0 failed"),
        (&["--skip", "fails", "--skip=a::"], "1 passed; 0 failed; 1 ignored"),
        (&["--ignored"], "1 passed; 0 failed; 0 ignored; 0 measured; 4 filtered out"),
        (&["--include-ignored", "b::"], "2 passed; 0 failed; 0 ignored"),
        (&["--exclude-should-panic", "b::"], "0 passed; 0 failed; 1 ignored"),
        (&["--bench"], "0 passed; 0 failed; 5 ignored"),
    ] {
        flags(args).exits(0).says(summary);
    }
    assert_eq!(
        flags(&["--list", "b::"]).stdout,
        "b::panics: test\nb::slow: test\n\n2 tests, 0 benchmarks\n"
    );
    assert_eq!(flags(&["--list", "--format", "terse", "--ignored"]).stdout, "b::slow: test\n");
    flags(&["--bogus"]).exits(2).says("--bogus");
    flags(&["--test-threads=0"]).exits(2);
}

#[test]
fn flags_show_output() {
    flags(&["a::"]).never_says("to stdout");
    flags(&["a::", "--show-output"]).says("---- a::prints stdout ----\nto stdout\nto stderr\n");
    for threads in ["--test-threads=1", "--test-threads=2"] {
        let ran =
            flags(&["a::", "--nocapture", threads]).says("ok\nto stdout\ntest a::prints ... ok");
        assert_eq!(ran.stderr, "to stderr\n");
    }
    flags(&["a::", "--color=always"]).says("\x1b[32mok");
    let scratch = Scratch::default();
    flags(&["a::", "--logfile", scratch.path().join("log").to_str().unwrap()]).exits(0);
    assert_eq!(scratch.read("log"), "ok a::passes\nok a::prints\n");
}

#[test]
fn json_and_junit_hold_any_text() {
    let events = flags(&["--format", "json", "--nocapture"]).exits(101).json_lines();
    let failure = events.iter().find(|event| event["event"] == "failed").unwrap();
    assert_eq!(failure["message"], "<&\"\x1b[2J\0>");
    assert!(failure["location"].as_str().unwrap().ends_with("flags.rs:4:5"));
    assert_eq!(events.last().unwrap()["passed"], 3);

    let junit = flags(&["--format=junit"])
        .exits(101)
        .says(r#"tests="5""#)
        .says(r#"failures="1""#)
        .says("<skipped");
    junit.says("message=\"&lt;&amp;&quot;").never_says("\x1b").never_says("\0");
}

#[test]
fn a_stripped_module_never_passes_what_it_cannot_run() {
    let guest = Guest::tests(
        "runner",
        "flags",
        Build::Cargo(&["--config=profile.test.package.runner.strip=true"]),
    );
    (guest.command(&[]).run().exits(101))
        .says("test b::panics - should panic ... FAILED")
        .says("not run: libtest skips #[should_panic]")
        .says("2 passed; 2 failed; 1 ignored");
}

#[test]
fn an_optimised_module_gives_the_same_verdicts() {
    let guest = Guest::tests("runner", "flags", Build::Cargo(&["--release"]));
    guest
        .command(&[])
        .run()
        .exits(101)
        .says("test b::panics - should panic ... ok")
        .says("3 passed; 1 failed; 1 ignored");
}
