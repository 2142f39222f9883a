//! The comparison that tests/measurements/crates/run makes, on made-up logs.
#![cfg(unix)]

use std::process::Command;

use molerun_tests::{Ran, Run, Scratch, repository};

const NATIVE: &str = "     Running unittests src/lib.rs (target/a)
running 3 tests
test a - should panic ... ok
test b ... ignored, slow
test c ... FAILED
failures:
test printed ... ok
test result: FAILED.
     Running tests/ui.rs (target/ui)
running 1 test
test ui ... ok
     Running tests/plain.rs (target/plain)
   Doc-tests it
running 1 test
test src/lib.rs - f (line 1) - compile fail ... ok
";

fn compare(linux: &str, known: &str) -> Ran {
    let scratch = Scratch::default();
    let awk = |script: &str, variables: &[&str], input: &str| {
        let mut awk = Command::new("awk");
        awk.args(variables.iter().flat_map(|variable| ["-v", variable]));
        awk.arg("-f").arg(repository("tests/measurements/crates").join(script));
        awk.arg(scratch.write("input", input)).current_dir(scratch.path()).run()
    };
    for (file, log) in [("it.native.tsv", NATIVE), ("it.linux.tsv", linux)] {
        scratch.write(file, awk("verdicts.awk", &["code=101"], log).exits(0).stdout);
    }
    awk("compare.awk", &["package=it@1.0.0", "stem=it", "compilers=tests/ui.rs"], known)
}

#[test]
fn every_difference_between_two_runs_must_be_named() {
    let same = NATIVE.replace(" - compile fail", "").replace("ui ... ok", "ui ... FAILED");
    compare(&same, "").exits(0).says("5 agree, of which 3 pass; 0 differ; apart, 0 of 1");
    let listed = NATIVE.replace("test b ...", "test for_wasi ... ignored\ntest b ...");
    compare(&listed, "").exits(0).says("0 differ");
    for (from, to, difference) in [
        ("panic ... ok", "panic ... FAILED", "src/lib.rs: a: ok natively, FAILED under"),
        ("test src/lib.rs", "", "f (line 1): ok natively, absent under"),
        ("plain)\n", "plain)\nerror: test failed\n", "tests/plain.rs: (the binary): ok natively"),
        (NATIVE, "error: could not compile", "(the build)"),
    ] {
        let changed = NATIVE.replace(from, to);
        compare(&changed, "other\t.*\tits cause\n").exits(1).says(difference);
        compare(&changed, "it\t.*\tits cause\n").exits(3).says("known: its cause");
    }
    compare(NATIVE, "it\t.*\tits cause\n").exits(1).says("no longer differs");
}
