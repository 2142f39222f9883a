//! `molerun test`, and molerun as the runner of cargo and of nextest.

mod advice;
mod answers;

use std::process::Command;

use molerun_tests::{Run, Scratch, cargo, molerun, molerun_path, repository, target};

fn in_guest(mut command: Command, package: &str) -> Command {
    command.current_dir(repository("tests/guests").join(package));
    command
}

#[test]
fn a_mistyped_option_gets_a_suggestion() {
    let test = |args: &[&str]| in_guest(molerun(), "runner").arg("test").args(args).run();
    test(&["--platfrom", "linux"]).refuses("did you mean `--platform`?");
    test(&["--lib", "--timout=3"]).refuses("did you mean `--timeout`?");
    test(&["--nocapture"]).refuses("write `-- --no-capture`");
    test(&["--threads", "2"]).refuses("write `-- --test-threads`");
    test(&["--sed=3"]).refuses("did you mean `--seed`?");
    test(&["--lib", "--", "--timout=3"]).exits(2).says("a similar argument exists: '--timeout'");
    test(&["--lib", "--", "--exat"]).exits(2).says("a similar argument exists: '--exact'");

    let run = |line: &str| in_guest(molerun(), "runner").args(line.split(' ')).run();
    run("tset").refuses("did you mean `test`?");
    run("frobnicate").refuses("nor one of the commands: test, explore");
    run("cargo --platfrom linux test").refuses("did you mean `--platform`?");
    run("cargo test --platform linux").refuses("give it before cargo's command");
    run("--timout=3 m.wasm").exits(2).says("a similar argument exists: '--timeout'");
    run("explore --timout=3").exits(2).says("a similar argument exists: '--timeout'");
    run("test --platform linus").exits(2).says("a similar value exists: 'linux'");
    let ran = molerun().env("MOLERUN_TIMOUT", "3").args(["completions", "bash"]).run().exits(0);
    assert_eq!(
        ran.stderr,
        "warning: MOLERUN_TIMOUT sets no option; did you mean MOLERUN_TIMEOUT?\n"
    );
}

#[test]
fn a_newcomer_is_told_where_packages_and_modules_come_from() {
    let scratch = Scratch::default();
    for command in ["test", "init"] {
        scratch.molerun().arg(command).run().refuses("make one with `cargo new`");
    }
    scratch.molerun().args(["inspect", "--fn=*"]).run().refuses("`molerun test --no-run`");
}

#[test]
fn doctests_of_both_editions_run() {
    for package in ["runner", "edition2021"] {
        let mut command = in_guest(cargo(), package);
        let ran = command.args(["test", "--doc", "--target=wasm32-wasip1"]).run().exits(0);
        ran.says("3 passed; 0 failed; 0 ignored").never_says("WARNING");
    }
    let mut command = in_guest(molerun(), "runner");
    command.args(["test", "--doc", "--env", "BREAK=1"]).run().exits(101).says("1 passed; 2 failed");
}

#[test]
fn under_plain_cargo_a_limit_does_not_satisfy_a_should_panic_doctest() {
    let scratch = Scratch::default();
    scratch.write("Cargo.toml", "[package]\nname = \"endless\"\nedition = \"2021\"\n");
    scratch.write("src/lib.rs", "mod the_docs;");
    let doctests = ["```should_panic\nloop {}", "```should_panic\npanic!()", "```\nloop {}"];
    let lines = doctests.iter().flat_map(|doctest| doctest.lines().chain(["```"]));
    scratch.write("src/the_docs.rs", lines.map(|line| format!("//! {line}\n")).collect::<String>());
    let mut plain = cargo();
    plain.args(["test", "--doc", "--target=wasm32-wasip1"]).current_dir(scratch.path());
    let ran = plain.env("MOLERUN_FUEL", "1000000").run().exits(101);
    ran.says("(line 4) ... ok").says("1 passed; 2 failed");
}

#[test]
fn nextest_partitions_a_suite() {
    let passed = |partition: &str| {
        let mut command = in_guest(cargo(), "runner");
        command.args([
            "nextest",
            "run",
            "--target=wasm32-wasip1",
            "--test=flags",
            "--no-fail-fast",
            "--partition",
            partition,
        ]);
        let ran = command.run();
        let with =
            |verdict| ran.stderr.lines().filter(move |line| line.trim().starts_with(verdict));
        let name = |line: &str| line.rsplit(' ').next().unwrap().to_owned();
        with("PASS")
            .map(name)
            .chain(with("FAIL [").take(1).map(|line| format!("!{}", name(line))))
            .collect::<Vec<_>>()
    };
    let mut all = [passed("count:1/2"), passed("count:2/2")].concat();
    all.sort();
    assert_eq!(all, ["!fails", "a::passes", "a::prints", "b::panics"]);
}

#[test]
fn bad_usage_of_cargo_exits_with_2() {
    let scratch = crate::init::package_named("misused");
    let test = || {
        let mut command = scratch.molerun();
        command.args(["test", "--lib"]);
        command
    };
    test().args(["--", "--seed=x"]).run().exits(2).says("--seed");
    test().arg("--bogus").run().exits(2);
    test().arg("--target=x86_64-unknown-linux-gnu").run().refuses("leave --target out");
    Scratch::default().molerun().arg("test").run().refuses("could not find `Cargo.toml`");
}

#[test]
fn another_runner_gives_way_even_to_a_molerun_in_a_folder_with_spaces() {
    let scratch = Scratch::default();
    scratch.write("Cargo.toml", "[package]\nname = \"own_runner\"\nedition = \"2024\"\n");
    scratch.write(
        "src/lib.rs",
        r#"#[test] fn a() { assert_eq!(std::env::var("A").unwrap(), "b c\nd"); }"#,
    );
    let spaced = target("with spaces").join(molerun_path().file_name().unwrap());
    std::fs::create_dir_all(target("with spaces")).unwrap();
    let _ = std::fs::remove_file(&spaced);
    std::fs::hard_link(molerun_path(), &spaced).unwrap();
    for (program, runner) in [
        (molerun_path(), "'missing run'"),
        (molerun_path(), "['missing', 'run']"),
        (spaced, "'missing'"),
    ] {
        scratch.write(
            ".cargo/config.toml",
            format!("[target.wasm32-molerun-linux-musl]\nrunner = {runner}"),
        );
        let mut command = Command::new(program);
        command.envs(molerun().get_envs().filter_map(|(key, value)| Some((key, value?))));
        command.args(["test", "--lib", "--env", "A=b c\nd"]).current_dir(scratch.path());
        command.run().exits(0).says("1 passed");
    }
}

#[test]
fn y2k_fails_without_its_mole() {
    let scratch = Scratch::default();
    let sample =
        |file: &str| std::fs::read_to_string(repository("samples/y2k").join(file)).unwrap();
    let sdk = repository("guest-sdk").to_string_lossy().replace('\\', "/");
    scratch.write("Cargo.toml", sample("Cargo.toml").replace("../../guest-sdk", &sdk));
    scratch.write("src/lib.rs", sample("src/lib.rs"));
    let run = |source: String| {
        scratch.write("tests/y2k.rs", source);
        scratch.molerun().args(["test", "--test", "y2k", "midnight"]).run()
    };
    run(sample("tests/y2k.rs")).exits(0).says("1 passed");
    run(sample("tests/y2k.rs").replace("mole!(SystemTime::now, move", "drop(move"))
        .exits(101)
        .says("left: Ok(())");
}

#[test]
fn a_failed_build_leaves_the_last_outputs() {
    let scratch = crate::init::package_named("outputs");
    scratch.write("src/lib.rs", "pub fn f() {}\n#[test] fn a() { f() }");
    let test = || {
        let options =
            ["--record=trace", "--lcov=lcov", "--trace=outputs::f", "--trace-output=calls"];
        scratch.molerun().args(["test", "--lib"]).args(options).run()
    };
    let outputs = || ["trace", "lcov", "calls"].map(|name| scratch.read(name));
    test().exits(0);
    let first = outputs();
    assert!(first.iter().all(|output| output.lines().count() > 1), "{first:?}");
    test().exits(0);
    scratch.write("src/lib.rs", "broken");
    test().exits(101);
    assert_eq!(outputs(), first);
}

#[test]
fn only_the_command_line_can_put_a_function_in_place_of_the_tests() {
    let scratch = crate::init::package_named("invoked");
    scratch.write("src/lib.rs", "pub fn f() -> u8 { 42 }\n#[test] fn a() { assert!(f() == 0) }");
    scratch.molerun().args(["test", "--lib", "--invoke=invoked::f"]).run().exits(0).says("42");
    scratch.write("molerun.toml", "invoke = 'invoked::f'");
    scratch
        .molerun()
        .args(["test", "--lib"])
        .run()
        .exits(2)
        .says("would keep the tests of invoked from running");
}

#[test]
fn an_option_may_name_a_function_that_only_some_binaries_have() {
    let scratch = crate::init::package_named("rates");
    scratch.write("src/lib.rs", "pub fn rate() -> u8 { 1 }");
    scratch.write("tests/a.rs", "#[test] fn a() {}");
    scratch.write("tests/b.rs", "#[test] fn b() { assert_eq!(rates::rate(), 5) }");
    let test = |args: &[&str]| scratch.molerun().args(["test", "--tests"]).args(args).run();
    test(&["--mole=rates::rate=5", "--trace=rates::*", "--record=trace", "--boundary=rates::rate"])
        .exits(0)
        .says("<- rates::rate = 5");
    test(&["--replay=trace", "--color=always"]).exits(0).says("\x1b[32mok");
    test(&["--mole=rates::rate=5", "--mole=rates::rat=5"])
        .exits(2)
        .says("no function `rates::rat`; did you mean `rates::rate`");
}
