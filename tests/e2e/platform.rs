//! Which platform a package is built for, and building for Linux.

use std::process::Command;

use molerun_tests::{Ran, Run, Scratch, repository};

use crate::init::package_named;

const TELLS: &str =
    "#[test] fn tells() { println!(\"on {}\", if cfg!(unix) { \"Linux\" } else { \"WASI\" }) }\n";

fn telling(name: &str) -> Scratch {
    let scratch = package_named(name);
    scratch.write("src/lib.rs", TELLS);
    scratch
}

fn molerun(scratch: &Scratch, args: &str) -> Command {
    let mut command = scratch.molerun();
    command.args(args.split(' '));
    command
}

fn test(scratch: &Scratch, options: &str) -> Ran {
    molerun(scratch, &format!("test --lib{options} -- --show-output")).run()
}

#[test]
fn the_default_is_linux_and_an_option_or_a_target_chooses() {
    let scratch = telling("chosen");
    let is_on = |options, platform| {
        test(&scratch, options).exits(0).says(platform).never_says("note: building for")
    };
    is_on("", "on Linux");
    is_on(" --platform wasi", "on WASI");
    is_on(" --target wasm32-wasip1", "on WASI");
    test(&scratch, " --target wasm32-wasip1 --platform linux").refuses("leave one out");
    test(&scratch, " --platform unix").exits(2).says("linux, wasi");
    scratch.write("molerun.toml", "platform = 'linux'");
    is_on("", "on Linux");
    is_on(" --target wasm32-wasip1", "on WASI");
    is_on(" --platform wasi", "on WASI");
}

#[test]
fn nothing_but_an_option_moves_a_workspace_to_wasi() {
    let scratch = telling("tied");
    let manifest = scratch.read("Cargo.toml");
    let sdk = repository("guest-sdk").to_string_lossy().replace('\\', "/");
    let with_sdk = format!("{manifest}[dev-dependencies]\nmoles.path = '{sdk}'");
    scratch.write("other/Cargo.toml", "[package]\nname = 'other'\nedition = '2024'");
    scratch.write("other/src/lib.rs", "");
    let for_wasm = "[target.'cfg(target_arch = \"wasm32\")'.dependencies]\nother.path = 'other'";
    scratch.write("Cargo.toml", format!("{with_sdk}\n{for_wasm}"));
    scratch.write("src/lib.rs", format!("/// `#[cfg(target_os = \"wasi\")]`\n{TELLS}"));
    scratch.write("molerun.toml", "seed = 1");
    scratch.write("molerun-cases/tied.json", r#"{"version": 2, "explorations": {}}"#);
    scratch.write("tests/a.rs", "#![cfg(not(target_os=\"wasi\"))]");
    scratch.write(".cargo/config.toml", "target.wasm32-wasip1.rustflags = []");
    test(&scratch, "").exits(0).says("on Linux").never_says("WASI");
}

#[test]
fn a_trace_is_replayed_on_its_own_platform() {
    let scratch = telling("replayed");
    test(&scratch, " --record=wasi.trace --platform=wasi").exits(0);
    test(&scratch, " --record=linux.trace").exits(0).says("on Linux");
    test(&scratch, " --replay=wasi.trace").exits(0).says("on WASI").says("was recorded there");
    scratch.write("molerun.toml", "");
    test(&scratch, " --replay=linux.trace").exits(0).says("on Linux");
    test(&scratch, " --replay=linux.trace --platform=wasi")
        .refuses("the trace is of the platform `linux`");
}

#[test]
fn a_members_own_file_holds_from_the_root_of_its_workspace() {
    let scratch = Scratch::default();
    scratch.write("Cargo.toml", "[workspace]\nresolver = '3'\nmembers = ['moved', 'stayed']");
    for name in ["moved", "stayed"] {
        scratch.write(
            &format!("{name}/Cargo.toml"),
            format!("[package]\nname = '{name}'\nedition = '2024'"),
        );
        scratch.write(&format!("{name}/src/lib.rs"), TELLS);
    }
    scratch.write("moved/molerun.toml", "platform = 'linux'");
    test(&scratch, "").exits(0).says("on Linux");
    scratch.write("moved/molerun.toml", "platform = 'wasi'");
    test(&scratch, " -p moved").exits(0).says("on WASI");
    test(&scratch, "").refuses("`moved` and `stayed` differ");
}

#[cfg(unix)]
#[test]
fn without_a_sysroot_nothing_runs_and_the_cause_is_told() {
    let scratch = telling("unbuilt");
    for (name, answer, cause, fix) in [
        (
            "bare",
            "--print=sysroot) exec echo /nowhere",
            "lacks rust-src",
            "rustup component add rust-src",
        ),
        (
            "odd",
            "*molerun-linux*) echo no such option >&2; exit 1",
            "no such option",
            "`--platform wasi`",
        ),
    ] {
        let body = format!("case \"$*\" in {answer} ;; esac\nexec rustc \"$@\"");
        let rustc = crate::doctor::script(&scratch, name, &body);
        let run = |args| {
            molerun(&scratch, args).env("RUSTC", &rustc).env("MOLERUN_CACHE_DIR", "cache").run()
        };
        run("test --lib").exits(2).says(cause).says(fix).never_says("running");
    }
    scratch.write("file", "");
    molerun(&scratch, "test --lib --cache-dir=file/cache").run().exits(2).never_says("running");
    let mut doctor = molerun(&scratch, "doctor");
    doctor.env("RUSTC", scratch.path().join("bare"));
    doctor.run().exits(2).says("platform: linux").says("fix: Run `rustup component add");
}

#[test]
fn tests_that_a_platform_lacks_are_reported_as_ignored() {
    let scratch = package_named("gated");
    let source = r#"
        #[cfg(target_pointer_width = "64")] #[test] fn wide() {}
        #[cfg(target_family = "wasm")] #[test] fn for_wasm() {}
        #[cfg(any())] #[test] fn nowhere() {}
        #[cfg(target_os = "linux")] #[test] fn on_linux() {}
        /// ```
        /// ```
        #[cfg(not(molerun))] pub fn native() {}"#;
    scratch.write("src/lib.rs", source);
    let run = |args| molerun(&scratch, args).run();
    (run("test").exits(0).says("1 passed; 0 failed; 2 ignored").never_says("nowhere"))
        .says(r#"test wide ... ignored, cfg(target_pointer_width = "64") is false under molerun"#)
        .says(r#"test for_wasm ... ignored, cfg(target_family = "wasm") is false on Linux"#)
        .says("test src/lib.rs - native (line 6) ... ignored, cfg(not(molerun)) is false");
    run("test --lib wide -- --include-ignored").exits(0).says("0 passed; 0 failed; 1 ignored");
    run("test --lib --platform=wasi").exits(0).says("for_wasm ... ok").says("wide ... ignored");
    run("cargo nextest run").exits(0).says("1 passed, 2 skipped");
    run("cargo nextest run --run-ignored=only").exits(100).says("0 passed").says("it cannot run");
}

#[test]
fn the_tests_of_a_procedural_macro_do_not_run_natively() {
    let scratch = package_named("derives");
    let targets = "[lib]\nproc-macro = true\n";
    scratch.write("Cargo.toml", scratch.read("Cargo.toml") + targets);
    let writes = r#"std::fs::write(concat!(env!("CARGO_MANIFEST_DIR"), "/written"), "").unwrap()"#;
    scratch.write(
        "src/lib.rs",
        format!("//! ```\n//! {writes}\n//! ```\n#[test] fn a() {{ {writes} }}"),
    );
    let ran = molerun(&scratch, "test --format=json").run().exits(0);
    let mut events = ran.json_lines();
    events.retain(|event| event["type"] == "test" && event["event"] != "started");
    assert_eq!(Vec::from_iter(events.iter().map(|event| &event["event"])), ["ignored"; 2]);
    ran.says("`cargo test -p derives` runs it natively");
    molerun(&scratch, "cargo nextest run --no-tests=pass").run().exits(0).says("1 skipped");
    molerun(&scratch, "explore --fn=derives::* --no-save -- --lib").run().never_says("running");
    assert!(!scratch.path().join("written").exists());
}

#[test]
fn init_names_a_platform_only_if_it_is_asked_to() {
    let scratch = telling("named");
    let run = |args| molerun(&scratch, args).run().exits(0);
    run("init");
    assert!(!scratch.path().join("molerun.toml").exists());
    scratch.write("molerun.toml", "[env]\nA = '1'\n");
    run("init --platform=wasi");
    run("init --platform=linux").says("kept platform = \"wasi\"");
    assert_eq!(scratch.read("molerun.toml"), "platform = \"wasi\"\n[env]\nA = '1'\n");
    run("doctor").says("platform: wasi, as the options say").says("ok compiler");
    run("test --test=first_mole").says("it_is_the_year_2000 ... ok");
}

#[test]
fn a_stable_compiler_ignores_the_error_codes_of_doctests() {
    let scratch = package_named("coded");
    let docs = |last: &str| {
        let doctests = ["```compile_fail,E0001", "let _: u8 = \"\";", "```", "```", last, "```"];
        scratch.write("src/lib.rs", doctests.map(|line| format!("//! {line}\n")).concat());
        molerun(&scratch, "test --doc")
    };
    docs("").run().exits(0).never_says("FAILED");
    docs("").env("RUSTC_BOOTSTRAP", "1").run().exits(101).says("E0001");
    docs("panic!()").run().exits(101).says("(line 4) ... FAILED").never_says("E0001");
}

#[test]
fn doctests_of_both_editions_run_on_linux() {
    for edition in ["2021", "2024"] {
        let scratch = package_named(&format!("documented_{edition}"));
        scratch.write(
            "Cargo.toml",
            scratch.read("Cargo.toml").replace("\"2024", &format!("\"{edition}")),
        );
        let doctests = [
            "```\nassert!(std::thread::spawn(|| cfg!(molerun)).join().unwrap());",
            "```\nstd::fs::write(std::env::temp_dir().join(\"a\"), \"\").unwrap();",
            "```should_panic\npanic!()",
            "```compile_fail\n#![feature(never_type)]",
            "```should_panic\nstd::thread::spawn(|| {}).join().unwrap();",
        ];
        let lines = doctests.iter().flat_map(|doctest| doctest.lines().chain(["```"]));
        scratch.write("src/lib.rs", lines.map(|line| format!("//! {line}\n")).collect::<String>());
        let run = |args| molerun(&scratch, args).run().exits(101);
        let ran = run("test --doc --format=json");
        let failed = ran
            .json_lines()
            .into_iter()
            .filter(|it| it["type"] == "test" && it["event"] == "failed");
        assert_eq!(
            Vec::from_iter(failed.map(|it| it["name"].clone())),
            ["src/lib.rs - (line 13)"],
            "{ran:?}"
        );
        assert_eq!(
            ran.stdout.matches(r#"","event":"ok"#).count()
                - ran.stdout.matches(r#"suite","event":"ok"#).count(),
            4
        );
        // On WASI it is the lack of threads that panics.
        run("test --doc --platform=wasi -- 13").says("0 passed; 1 failed").says("it needs threads");
    }
}

#[test]
fn any_command_of_cargo_runs_on_either_platform() {
    let scratch = telling("any_command");
    let main = r#"fn main() { println!("{} {:?}", cfg!(unix), std::env::var("A")); std::process::exit(1) }"#;
    scratch.write("src/main.rs", main);
    let run = |args| molerun(&scratch, args).run();
    run("cargo nextest run --lib --no-capture").exits(0).says("on Linux").says("1 passed");
    run("cargo --platform=wasi nextest run --lib --no-capture").exits(0).says("on WASI");
    run("cargo test --lib --config=env.A='1' -- --show-output").exits(0).says("on Linux");
    run("--env A=b cargo run").exits(1).says("true Ok(\"b\")");
    run("cargo +nightly test").refuses("RUSTUP_TOOLCHAIN");
    run("cargo").exits(2).says("Usage");
}

#[cfg(unix)]
#[test]
fn a_build_script_and_the_users_wrapper_work_on_linux() {
    let scratch = package_named("probing");
    let probe = r##"use std::env::var;
        fn main() {
            var("RUSTC_BOOTSTRAP").unwrap_err();
            let accepts = |source| {
                let file = var("OUT_DIR").unwrap() + "/probe.rs";
                std::fs::write(&file, source).unwrap();
                let mut rustc = std::process::Command::new(var("RUSTC").unwrap());
                rustc.args([&file, "--crate-type=lib", "--target", &var("TARGET").unwrap()]);
                rustc.args(["--out-dir", &var("OUT_DIR").unwrap()]).status().unwrap().success()
            };
            assert!(accepts("pub use std::os::unix::fs;") && !accepts("#![feature(never_type)]"));
        }"##;
    scratch.write("build.rs", probe);
    scratch.write(
        "src/lib.rs",
        "#![allow(unexpected_cfgs)]\n#[test] fn a() { assert!(cfg!(wrapped)) }",
    );
    let body = r#"case $1 in *molerun*) exit 1 ;; esac; exec "$@" --cfg wrapped"#;
    let wrapper = crate::doctor::script(&scratch, "wrapper", body);
    molerun(&scratch, "test --lib").env("RUSTC_WRAPPER", wrapper).run().exits(0).says("1 passed");
}
