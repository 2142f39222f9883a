//! Bad modules, programs, and the three sources of options.

use molerun_tests::{Build, Guest, Run, Scratch};

#[test]
fn bad_modules_get_one_line() {
    let scratch = Scratch::default();
    let whole = wat::parse_str(r#"(module (func (export "_start") nop nop nop))"#).unwrap();
    let cases: [(&[u8], &str); 10] = [
        (b"", "the file is empty"),
        (&whole[..whole.len() - 2], "truncated"),
        (&whole[..6], "truncated"),
        (b"\x7fELF\x02\x01\x01", "not a WebAssembly module"),
        (b"hello\nworld\n", "not a WebAssembly module"),
        (b"\0asm\x0d\0\x01\0", "a component"),
        (b"(component)", "a component"),
        (b"(module\n  (func bogus))", "at line 2:9"),
        (b"(module (func (result i32)))", "type mismatch"),
        (b"(module (memory 1 1 shared))", "threads"),
    ];
    for (bytes, cause) in cases {
        scratch.write("bad.wasm", bytes);
        for command in [
            &["bad.wasm"][..],
            &["inspect", "bad.wasm"],
            &["rewrite", "bad.wasm", "-o", "out.wasm"],
        ] {
            scratch.molerun().args(command).run().refuses(cause).says("bad.wasm");
        }
    }
    assert!(!scratch.path().join("out.wasm").exists());
    scratch.molerun().arg("missing.wasm").run().refuses("missing.wasm");
    scratch.molerun().arg(".").run().exits(2);
}

#[test]
fn modules_that_cannot_be_linked_say_why() {
    let scratch = Scratch::default();
    for (module, cause) in [
        ("(module)", "no `_start`"),
        (
            r#"(module (import "moles_abi_v2" "attach" (func)))"#,
            "install the molerun that goes with that SDK",
        ),
        (
            r#"(module (import "wasi_snapshot_preview1" "fd_close" (func)))"#,
            "WASI says (i32) -> i32",
        ),
        (r#"(module (memory 20000) (func (export "_start")))"#, "more than 1 GiB of memory"),
    ] {
        scratch.molerun().arg(scratch.write("m.wat", module)).run().refuses(cause);
    }
}

#[test]
fn a_program_has_its_arguments_and_its_exit_code() {
    let echo = Guest::linux_program("runner", "echo");
    let ran = echo.command(&["--env", "A=b\nc"]).args(["--seed", "x y"]).run().exits(2);
    assert!(
        ran.stdout.starts_with("[\"echo.wasm\", \"--seed\", \"x y\"]\n[(\"A\", \"b\\nc\")]\n"),
        "{ran:?}"
    );
    echo.command(&[])
        .arg("panic")
        .run()
        .exits(101)
        .says("asked to")
        .says("echo::main")
        .says("src/bin/echo.rs:");
}

#[test]
fn the_command_line_wins_over_variables_and_those_over_the_file() {
    let (echo, scratch) = (Guest::linux_program("runner", "echo"), Scratch::default());
    scratch.write("molerun.toml", "version = 1\ntime = 2001-01-01T00:00:00Z\ndir = [\"data::/d\"]\n[env]\nA = 1\nB = \"file\"\n");
    scratch.write("data/hello.txt", "hi");
    scratch.write("sub/.keep", "");
    let run = |variables: &[(&str, &str)], options: &[&str]| {
        let mut command = scratch.molerun();
        command
            .current_dir(scratch.path().join("sub"))
            // Cargo sets this for its runner, and only then may the file name a folder.
            .env("CARGO_MANIFEST_DIR", scratch.path().join("sub"))
            .envs(variables.iter().copied())
            .args(options)
            .arg(&echo.module)
            .run()
    };
    run(&[], &[])
        .says(r#"[("A", "1"), ("B", "file"), ("CARGO"#)
        .says("978307200s")
        .says(r#"Ok("hi")"#);
    let variables = [("MOLERUN_ENV", "B=variable\nC=3"), ("MOLERUN_TIME", "1970-01-01T00:00:05Z")];
    run(&variables, &[]).says(r#"("B", "variable"), ("C", "3")"#).says("\n5s");
    run(&variables, &["--env=B=flag", "--time", "1970-01-01T01:00:06+01:00"])
        .says(r#"("B", "flag")"#)
        .says("\n6s");
    run(&[("MOLERUN_SEED", "x")], &[]).refuses("MOLERUN_SEED: invalid value 'x'");
}

#[test]
fn version_1_of_the_options_file_opens() {
    let scratch = Scratch::default();
    scratch.write("molerun.toml", include_str!("../fixtures/molerun-v1.toml"));
    scratch.write(
        "m.wat",
        r#"(module (import "env" "get" (func $get (result i32))) (import "env" "other" (func $other))
            (func (export "_start") (call $other) (drop (call $get)) (loop (br 0))))"#,
    );
    scratch.molerun().arg("m.wat").run().says("env.get = 5").says("--fuel");
}

#[test]
fn a_file_that_came_with_a_module_cannot_open_the_sandbox() {
    let scratch = Scratch::default();
    scratch.write("m.wat", r#"(module (func (export "_start")))"#);
    for text in [
        "env = ['HOME']",
        "dir = ['..']",
        "write_back = '.'",
        "live = true",
        "cache-dir = 'c'",
        "record = 'x'",
    ] {
        scratch.write("molerun.toml", text);
        for command in [&["m.wat"][..], &["explore", "m.wat"]] {
            scratch.molerun().args(command).run().refuses("reaches outside the sandbox");
        }
    }
    scratch.write("molerun.toml", "seed = 1\nlive = false\n[env]\nA = 1");
    scratch.molerun().args(["--dir=.", "m.wat"]).env("MOLERUN_LIVE", "1").run().exits(0);
}

#[test]
fn a_recording_is_private_and_replaces_only_a_trace() {
    let scratch = Scratch::default();
    scratch.write("m.wat", r#"(module (func (export "_start")))"#);
    scratch.write("notes.rs", "// mine");
    let record = |file| scratch.molerun().args(["--record", file, "m.wat"]).run();
    record("notes.rs").refuses("notes.rs, which is not a trace");
    assert_eq!(scratch.read("notes.rs"), "// mine");
    record("trace").exits(0);
    record("trace").exits(0);
    #[cfg(unix)]
    {
        let found = scratch.path().join("trace").metadata().unwrap();
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&found) & 0o777, 0o600);
    }
}

#[test]
fn mistakes_in_the_file_name_its_line() {
    let scratch = Scratch::default();
    scratch.write("m.wat", r#"(module (func (export "_start")))"#);
    for (text, cause) in [
        ("seed = 1\ntimeuot = 5", "molerun.toml:2: unknown key `timeuot`; did you mean `timeout`?"),
        ("\n\nmax_memory = \"lots\"", "molerun.toml:3: invalid value 'lots'"),
        ("seed = [1]", "molerun.toml:1: `seed` cannot have"),
        ("compiler = \"wench\"", "a similar value exists: 'winch'"),
        ("seed = 1\nseed =", "molerun.toml:2: "),
        ("version = 2", "install a newer one"),
    ] {
        scratch.write("molerun.toml", text);
        scratch.molerun().arg("m.wat").run().refuses(cause);
    }
}

#[test]
fn inspect_lists_imports_tests_and_signatures() {
    let guest = Guest::tests("runner", "verdicts", Build::Molerun);
    (molerun_tests::molerun().arg("inspect").arg(&guest.module).run().exits(0))
        .says("  env.write: (i32, i32, i32) -> i32\n")
        .says("  panics_as_expected  [should panic]\n")
        .says("  runner::parse(text: &str) -> Result<u32, ParseIntError>\n");
}
