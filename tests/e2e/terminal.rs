//! Colours, completions, and a guest's text in each kind of report.

use molerun_tests::{Build, Guest, Run, Scratch, molerun};

#[test]
fn no_color_turns_off_every_colour() {
    let suite = Guest::tests("runner", "flags", Build::Molerun);
    let module = suite.module.to_str().unwrap();
    for args in [&["--help"][..], &["--bogus"], &["missing.wasm"], &["doctor"], &[module]] {
        let mut command = molerun();
        // This stands in for a terminal.
        command.args(args).env("CLICOLOR_FORCE", "1");
        command.env_remove("NO_COLOR").run().says("\x1b[");
        command.env("NO_COLOR", "1").run().never_says("\x1b");
    }
    suite.command(&[]).arg("--color=always").env("NO_COLOR", "1").run().says("\x1b[");
}

#[test]
fn each_shell_gets_completions() {
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        molerun().args(["completions", shell]).run().exits(0).says("doctor").says("max-memory");
    }
    molerun().args(["completions", "csh"]).run().exits(2).says("bash");
}

#[cfg(unix)]
#[test]
fn bash_completes_commands_and_options() {
    let script = molerun().args(["completions", "bash"]).run().stdout;
    for (line, word) in [("doc", "doctor\n"), ("test --see", "--seed\n")] {
        let ask = format!(
            r#"{script}
            COMP_WORDS=(molerun {line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _molerun molerun "${{COMP_WORDS[COMP_CWORD]}}" "${{COMP_WORDS[COMP_CWORD-1]}}"
            echo "${{COMPREPLY[@]}}""#
        );
        assert_eq!(std::process::Command::new("bash").args(["-c", &ask]).run().stdout, word);
    }
}

#[track_caller]
fn assert_inert(text: &str) {
    let found = text.chars().find(|&c| c.is_control() && c != '\n' && c != '\t');
    assert_eq!(found, None, "{text:?}");
}

/// The suite's strings are swapped in the binary, since rustc allows no such names.
#[test]
fn names_and_output_cannot_break_a_report() {
    let (suite, scratch) = (Guest::tests("runner", "flags", Build::Molerun), Scratch::default());
    let mut wasm = std::fs::read(suite.module).unwrap();
    let (name, printed) = ("\x1b[2J\u{9b}\r<\x7f", "]]>\u{ffff}\u{85}\x08<");
    for (old, new) in
        [("a::passes", name), ("takes a day", "\nforged: ok"), ("no newline", printed)]
    {
        while let Some(at) = wasm.windows(old.len()).position(|found| found == old.as_bytes()) {
            wasm[at..at + old.len()].copy_from_slice(new.as_bytes());
        }
    }
    let module = scratch.write("m.wasm", wasm);
    let run = |args: &[&str]| {
        let ran = scratch.molerun().arg(&module).args(args).run();
        assert_inert(&ran.stdout);
        assert_inert(&ran.stderr);
        ran.never_says("\nforged")
    };
    run(&["--show-output"]).exits(101).says(r"test \u{1b}[2J\u{9b}\r<\u{7f} ... ok");
    run(&["--list"]).exits(0).says(r"\u{1b}[2J");
    assert_inert(&scratch.molerun().arg("inspect").arg(&module).run().exits(0).stdout);

    for args in [&["--format=json"][..], &["--format=json", "--list"]] {
        assert!(run(args).json_lines().iter().any(|event| event["name"] == name));
    }
    let junit = scratch.molerun().arg(&module).arg("--format=junit").run().exits(101).stdout;
    assert_inert(&junit);
    assert!(!junit.contains('\u{ffff}') && !junit.contains("]]>"), "{junit}");
    assert_eq!(junit.matches('<').count(), junit.matches('>').count(), "{junit}");
    assert_eq!(junit.matches("<testcase ").count(), 5);
}

#[test]
fn the_monitor_and_errors_escape_a_functions_name() {
    let scratch = Scratch::default();
    scratch.write(
        "m.wat",
        r#"(module (import "env" "\1b[2J\u{9b}\u{2028}" (func)) (func (export "_start") (call 0)))"#,
    );
    for format in ["--trace-format=text", "--trace-format=json"] {
        let ran = scratch.molerun().args(["--trace=*", format, "m.wat"]).run().exits(101);
        assert_inert(&ran.says("[2J").stderr);
    }
}

#[test]
fn a_wait_is_told_in_one_plain_line_and_only_where_people_read() {
    let scratch = crate::init::package_named("waited_for");
    scratch.write("src/lib.rs", "#[test] fn a() {}");
    let run = |when, args: &str| {
        scratch.molerun().env("MOLERUN_PROGRESS", when).args(args.split(' ')).run()
    };
    let ran =
        run("always", "test").exits(0).says("note: still running the doctests of waited_for\n");
    assert_eq!(ran.stderr.matches("note: still compiling waited_for-").count(), 1, "{ran:?}");
    assert_inert(&ran.stderr);
    assert!(!ran.stdout.contains("still"), "{ran:?}");
    for args in ["test --format=json", "cargo nextest run --no-capture"] {
        run("always", args).exits(0).never_says("still compiling").never_says("still running");
    }
    run("never", "test --lib").exits(0).never_says("still");
    run("often", "test").refuses("auto, always or never");

    scratch.write("m.wat", r#"(module (func (export "_start")))"#);
    assert_eq!(run("always", "m.wat").exits(0).stderr, "");
}
