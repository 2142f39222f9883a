//! The world is complete, closed and the same on every run.

use molerun_tests::{Build, Guest, Run, check_verdicts};

use crate::runner::timeless;

#[test]
fn std_works_and_the_host_is_untouched() {
    for build in [Build::Molerun, Build::Wasi] {
        let guest = Guest::tests("runner", "world", build);
        let fixture = || std::fs::read_to_string(guest.package.join("fixtures/hello.txt")).unwrap();
        let before = fixture();
        check_verdicts(&guest, &[]);
        assert_eq!(fixture(), before);
        assert!(!guest.package.join("created.txt").exists());
    }
}

#[test]
fn every_wasi_function_follows_the_specification() {
    check_verdicts(&Guest::tests("runner", "wasi", Build::Wasi), &[]);
}

#[test]
fn a_hundred_runs_print_the_same_bytes() {
    let guest = Guest::tests("runner", "deterministic", Build::Molerun);
    let run = |options: &[&str], args: &[&str]| {
        timeless(&guest.command(options).arg("--show-output").args(args).run().exits(0))
    };
    let first = run(&[], &[]);
    for round in 0..100 {
        assert_eq!(run(&[], &[&format!("--test-threads={}", 1 + round % 8)]), first);
    }
    assert_eq!(run(&["--compiler=cranelift"], &[]), first);
    assert_ne!(run(&["--seed=1"], &[]), first);

    let order =
        |output: &str| output.lines().find(|line| line.starts_with("order:")).unwrap().to_owned();
    assert_eq!(
        order(&run(&[], &["hash_map"])),
        order(&first),
        "entropy depends on the other tests"
    );
}

#[cfg(unix)]
#[test]
fn host_symlinks_do_not_lead_out() {
    let (echo, scratch) =
        (Guest::linux_program("runner", "echo"), molerun_tests::Scratch::default());
    let secret = scratch.write("secret.txt", "secret");
    scratch.write("given/inside.txt", "inside");
    let link = scratch.path().join("given/hello.txt");
    for (target, expected) in [
        ("inside.txt".as_ref(), r#"Ok("inside")"#),
        ("../secret.txt".as_ref(), "Err("),
        (secret.as_path(), "Err("),
    ] {
        std::os::unix::fs::symlink(target, &link).unwrap();
        scratch
            .molerun()
            .args(["--dir", "given::/d"])
            .arg(&echo.module)
            .run()
            .exits(0)
            .says(expected)
            .never_says("secret");
        std::fs::remove_file(&link).unwrap();
    }
}

#[cfg(unix)]
#[test]
fn moving_and_linking_large_files_costs_nothing_until_they_are_written_back() {
    let scratch = molerun_tests::Scratch::default();
    scratch.write("Cargo.toml", "[package]\nname = \"mover\"\nedition = \"2024\"\n[workspace]\n");
    scratch.write(
        "src/lib.rs",
        r#"#![cfg(test)]
        use std::fs::*;
        #[test] fn moves_huge() { rename("huge", "huge.old").unwrap() }
        #[test] fn moves_small() { rename("data/small", "data/moved").unwrap() }
        #[test] fn links() {
            write("data/blob", vec![1; 600_000]).unwrap();
            (0..100).for_each(|n| hard_link("data/blob", format!("data/blob{n}")).unwrap());
        }"#,
    );
    scratch.write("data/small/file", "kept");
    // The file is sparse, and no machine could hold a copy of it in memory.
    let huge = std::fs::File::create(scratch.write("huge/file", "")).unwrap();
    huge.set_len(1 << 40).unwrap();
    let test = |args: &[&str]| {
        scratch.molerun().args(["test", "--lib", "--max-files=1M"]).args(args).run()
    };
    test(&[]).exits(0).says("3 passed");

    test(&["--write-back=data", "links"]).says("nothing was written back").says("(--max-files)");
    assert!(!scratch.path().join("data/blob").exists());
    test(&["--write-back=data", "moves"]).exits(0);
    assert_eq!(scratch.read("data/moved/file"), "kept");
    assert!(!scratch.path().join("data/small").exists());
}
