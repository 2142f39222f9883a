//! The compiler's flags under `molerun test`: the user's, and ours.

use std::process::Command;

use molerun_tests::{Run, Scratch, cargo};

use crate::init::package_named;

fn test(scratch: &Scratch) -> Command {
    let mut command = scratch.molerun();
    command.args(["test", "--lib"]);
    command
}

#[test]
fn the_users_flags_are_kept_wherever_they_are() {
    let scratch = package_named("own_flags");
    scratch.write(
        "src/lib.rs",
        "#![allow(unexpected_cfgs)]\n#[test] fn has_flag() { assert!(cfg!(mine)); }",
    );
    let passes = |command: &mut Command| command.run().exits(0).says("1 passed");
    test(&scratch).run().exits(101);
    for variable in [
        "RUSTFLAGS",
        "CARGO_ENCODED_RUSTFLAGS",
        "CARGO_BUILD_RUSTFLAGS",
        "CARGO_TARGET_WASM32_MOLERUN_LINUX_MUSL_RUSTFLAGS",
    ] {
        passes(test(&scratch).env(variable, "--cfg=mine"));
    }
    let mut filtered = test(&scratch);
    filtered.env("RUSTFLAGS", "--cfg=mine").args(["-v", "rustflags"]);
    filtered.run().exits(0).says("Fresh own_flags");
    scratch.write(".cargo/more.toml", "build.rustflags = ['--cfg=mine']");
    for setting in ["build.rustflags=['--cfg=mine']", ".cargo/more.toml"] {
        passes(test(&scratch).args(["--config", setting]));
    }
    for config in [
        "include = ['more.toml']",
        "build.rustflags = '--cfg=mine'",
        "target.wasm32-molerun-linux-musl.rustflags = '--cfg=mine'",
        "target.'cfg(target_os = \"linux\")'.rustflags = ['--cfg=mine']",
        "target.'cfg(debug_assertions)'.rustflags = ['--cfg=mine']",
        "target.'cfg(molerun)'.rustflags = ['--cfg=mine']",
    ] {
        scratch.write(".cargo/config.toml", config);
        passes(&mut test(&scratch));
    }
}

#[test]
fn cfg_molerun_holds_everywhere_and_never_under_plain_cargo() {
    let scratch = package_named("marked");
    let check = "#![deny(warnings)]\nconst _: () = assert!(cfg!(molerun));";
    scratch.write(
        "build.rs",
        format!("{check}\nfn main() {{ std::env::var(\"CARGO_CFG_MOLERUN\").unwrap(); }}"),
    );
    let doctest = "//! ```\n//! assert!(cfg!(molerun) && cfg!(for_docs));\n//! ```";
    scratch.write("src/lib.rs", format!("{doctest}\n{check}"));
    scratch.write(".cargo/config.toml", "include = ['more.toml']");
    scratch.write(".cargo/more.toml", "build.rustdocflags = ['--cfg=for_docs']");
    scratch.molerun().arg("test").run().exits(0).says("1 passed").never_says("warning");

    let scratch = package_named("alternating");
    scratch.write(
        "src/lib.rs",
        "#![allow(unexpected_cfgs)]\n#[test] fn marked() { assert!(cfg!(molerun)) }",
    );
    for freshness in ["Compiling alternating", "Fresh alternating"] {
        let mut plain = cargo();
        plain.args(["test", "--lib", "-v", "--target=wasm32-wasip1"]).current_dir(scratch.path());
        plain.run().exits(101).says(freshness).says("1 failed");
        test(&scratch).arg("-v").run().exits(0).says(freshness).says("1 passed");
    }
}

#[test]
fn the_users_stack_size_wins() {
    let scratch = package_named("stack");
    // The stack comes first in memory, so the address of a local is a little under its size.
    scratch.write("src/lib.rs", r#"#[test] fn top() { let a = 0; println!("{} MiB", (&raw const a).addr().div_ceil(1 << 20)) }"#);
    let run = |flags| test(&scratch).args(["--", "--nocapture"]).env("RUSTFLAGS", flags).run();
    run("").exits(0).says("\n8 MiB");
    run("-Clink-arg=-zstack-size=33554432").exits(0).says("\n32 MiB");
}

#[test]
fn keeping_calls_rebuilds_and_leaves_debug_assertions_as_they_were() {
    let scratch = package_named("asserts");
    let source = "#[inline(always)] pub fn f() -> u8 { 1 }\n#[test] fn a() { assert!(!cfg!(debug_assertions)); assert_eq!(f(), 2) }";
    scratch.write("src/lib.rs", source);
    scratch.write(".cargo/config.toml", "[profile.dev]\nopt-level = 2\ndebug-assertions = false");
    test(&scratch).run().exits(101).says("left: 1");
    test(&scratch).arg("--mole=asserts::f=2").run().exits(0).says("1 passed");
    scratch.write(".cargo/config.toml", "[profile.dev]\nopt-level = 2");
    test(&scratch).arg("--mole=asserts::f=2").run().exits(101).says("!cfg!(debug_assertions)");
}

#[test]
fn an_undefined_function_is_an_import_that_a_listing_can_call() {
    let scratch = package_named("undefined");
    scratch.write(
        "src/lib.rs",
        r#"unsafe extern "C" { safe fn sensor() -> i32; }
        extern "C" fn before_main() { sensor(); }
        #[used] #[unsafe(link_section = ".init_array")] static START: extern "C" fn() = before_main;
        #[test] fn reads() { assert_eq!(sensor(), 7) }"#,
    );
    let run = |args: &[&str]| test(&scratch).args(args).run();
    run(&["--", "--list"]).exits(2).says("env.sensor");
    run(&["--mole=env.sensor=7"]).exits(0).says("1 passed");
    run(&["--", "--mole=env.sensor=7", "--list"]).exits(0).says("reads: test");
    run(&["--unknown-imports=default", "--", "--list"]).exits(0).says("reads: test");
    run(&["--mole=env.sensor=\"x\"", "--", "--list"]).exits(2).says("expected an `i32`");
}

#[cfg(unix)]
#[test]
fn the_users_own_wrapper_and_rustdoc_still_run() {
    let scratch = package_named("wrapped");
    let source = "//! ```\n//! assert!(cfg!(documented) && cfg!(molerun));\n//! ```\n#![allow(unexpected_cfgs)]\n\
        #[test] fn a() { assert!(cfg!(wrapped) && cfg!(molerun)) }";
    let wrapper = crate::doctor::script(&scratch, "wrapper", r#"exec "$@" --cfg wrapped"#);
    crate::doctor::script(&scratch, "doc", r#"exec rustdoc "$@" --cfg documented"#);
    scratch.write("src/lib.rs", source);
    test(&scratch).env("RUSTC_WRAPPER", wrapper).run().exits(0).says("1 passed");
    scratch.write("src/lib.rs", format!("{source}\n"));
    scratch.write(".cargo/config.toml", "include = [{ path = 'more.toml' }]");
    scratch.write(".cargo/more.toml", "[build]\nrustc-wrapper = './wrapper'\nrustdoc = './doc'");
    let ran = scratch.molerun().arg("test").run().exits(0);
    assert_eq!(ran.stdout.matches("ok. 1 passed").count(), 2, "{ran:?}");
}

#[test]
fn a_build_with_other_flags_is_explained_once() {
    let scratch = package_named("rebuilt");
    let build = |more: &[&str]| {
        let mut command = test(&scratch);
        command.env("CARGO_TARGET_DIR", scratch.path().join("target"));
        command.env("MOLERUN_PROGRESS", "always").arg("--no-run").args(more).run().exits(0)
    };
    build(&[]).never_says("once more");
    build(&["--trace=f"]).says("note: moles and exploring need other compiler flags");
    build(&["--trace=f"]).never_says("once more");
}

#[test]
fn coverage_counts_a_module_that_no_test_refers_to() {
    let scratch = package_named("partly_used");
    scratch.write("src/lib.rs", "pub mod unused;\npub fn used() -> u8 { 1 }");
    scratch.write("src/unused.rs", "pub fn never() -> u8 { 2 }");
    scratch.write("tests/a.rs", "#[test] fn a() { assert_eq!(partly_used::used(), 1) }");
    scratch.molerun().args(["test", "--test=a", "--lcov=out.info"]).run().exits(0);
    let lcov = scratch.read("out.info");
    assert!(
        lcov.split_once("unused.rs").is_some_and(|(_, rest)| rest.contains("DA:1,0")),
        "{lcov}"
    );
}
