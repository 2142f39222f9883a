//! Ordinary set-ups of a project, which work natively and so must work under the defaults.

use std::path::Path;

use molerun_tests::{Ran, Run, Scratch, cargo, molerun};

use crate::init::package_named;

/// A package whose integration test starts its binary, and reads what its build script has written.
fn write_application(scratch: &Scratch, folder: &str) {
    let files = [
        ("Cargo.toml", "[package]\nname = 'app'\nedition = '2024'"),
        ("src/main.rs", "fn main() {}"),
        (
            "build.rs",
            r#"fn main() { std::fs::write(std::env::var("OUT_DIR").unwrap() + "/made", "").unwrap() }"#,
        ),
        (
            "tests/starts.rs",
            r#"#[test] fn a() {
                assert!(std::process::Command::new(env!("CARGO_BIN_EXE_app")).status().unwrap().success());
                std::fs::read(concat!(env!("OUT_DIR"), "/made")).unwrap();
                for folder in [env!("CARGO_TARGET_TMPDIR"), "target"] {
                    std::fs::write(format!("{folder}/scratch"), "").unwrap();
                }
            }"#,
        ),
    ];
    for (name, text) in files {
        scratch.write(&format!("{folder}/{name}"), text);
    }
}

/// Tests such a package with a target folder of its own.
fn test_application(folder: &Path) -> Ran {
    let mut command = molerun();
    command.args(["test", "--test=starts"]).current_dir(folder).env_remove("CARGO_TARGET_DIR").run()
}

#[test]
fn a_folder_may_have_braces_or_a_percent_sign_in_its_name() {
    let scratch = Scratch::default();
    for folder in ["a{b}", "my%20project"] {
        write_application(&scratch, folder);
        test_application(&scratch.path().join(folder)).exits(0).says("1 passed");
    }
}

#[cfg(unix)]
#[test]
fn the_target_folder_may_be_a_symlink() {
    let (scratch, elsewhere) = (Scratch::default(), Scratch::default());
    write_application(&scratch, ".");
    std::os::unix::fs::symlink(elsewhere.path(), scratch.path().join("target")).unwrap();
    test_application(scratch.path()).exits(0).says("1 passed");
    assert!(!elsewhere.path().join("scratch").exists());
}

#[test]
fn settings_for_the_native_linker_and_processor_do_not_apply() {
    let scratch = package_named("natively_linked");
    scratch.write("src/lib.rs", "//! ```\n//! ```\n#[test] fn a() {}");
    let flags = "['-Clink-arg=-fuse-ld=mold', '-Clink-arg=-Wl,-z,relro', '-Ctarget-cpu=native']";
    let table = "[target.'cfg(target_os = \"linux\")']\nlinker = 'clang'";
    scratch.write(".cargo/config.toml", format!("{table}\nrustflags = {flags}"));
    let ran = scratch.molerun().arg("test").run().exits(0).never_says("warning");
    assert_eq!(ran.stdout.matches("ok. 1 passed").count(), 2, "{ran:?}");
}

#[test]
fn a_list_of_targets_in_the_configuration_is_not_built() {
    let scratch = package_named("listed");
    scratch.write("src/lib.rs", r#"#[test] fn a() { std::fs::write("written", "").unwrap() }"#);
    scratch.write(".cargo/config.toml", "build.target = ['host-tuple', 'wasm32-unknown-unknown']");
    for command in ["test --lib", "cargo --color=never test --lib"] {
        let ran = scratch.molerun().args(command.split(' ')).run().exits(0).says("1 passed");
        ran.never_says("ignored,");
    }
    assert!(!scratch.path().join("written").exists());
}

#[test]
fn the_first_mole_runs_although_cargo_discovers_no_tests() {
    let scratch = package_named("undiscovered");
    scratch.write("Cargo.toml", scratch.read("Cargo.toml") + "autotests = false\n");
    scratch.molerun().arg("init").run().exits(0);
    scratch.molerun().arg("test").run().exits(0).says("it_is_the_year_2000 ... ok");
}

/// tests/guests/bindgen has tests for wasm-bindgen's runner that are ordinary tests on Linux.
#[test]
fn a_crate_that_uses_wasm_bindgen_gets_its_native_verdicts() {
    let mut command = molerun();
    command.args(["test", "--locked", "--lib"]);
    let ran = command.current_dir(molerun_tests::repository("tests/guests/bindgen")).run();
    ran.exits(101).says("test exported ... ok").says("1 passed; 2 failed; 0 ignored");
}

/// The layouts and the link names of libc's functions have changed between its versions.
#[test]
fn old_and_new_versions_of_libc_work() {
    let source = r#"#[test] fn calls() { unsafe {
        let (mut now, mut status): (libc::timespec, libc::stat) = std::mem::zeroed();
        assert_eq!(libc::clock_gettime(libc::CLOCK_REALTIME, &mut now), 0);
        let expected = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        assert_eq!(now.tv_sec as u64, expected);
        std::fs::write("/tmp/five", "12345").unwrap();
        assert_eq!(libc::stat(c"/tmp/five".as_ptr(), &mut status), 0);
        assert_eq!((status.st_size, status.st_mtime as u64), (5, expected));
        assert_eq!(libc::open(c"/missing".as_ptr(), libc::O_RDONLY), -1);
        assert_eq!(*libc::__errno_location(), libc::ENOENT);
    } }"#;
    for (index, version) in ["=0.2.98", "=0.2.155", "=0.2.178", "0.2.189"].iter().enumerate() {
        let scratch = package_named(&format!("with_libc_{index}"));
        let dependency = format!("[dependencies]\nlibc = '{version}'");
        scratch.write("Cargo.toml", scratch.read("Cargo.toml") + &dependency);
        scratch.write("src/lib.rs", source);
        scratch.molerun().args(["test", "--lib"]).run().exits(0).says("1 passed");
    }
}

/// A new user's first steps, with no option.
#[test]
fn a_new_crate_gets_a_mole_threads_and_emitted_tests_that_run_natively() {
    let scratch = package_named("newcomer");
    let source = "pub fn is_small(n: u8) -> bool { n < 10 }
        #[test] fn on_a_thread() {
            assert!(std::thread::spawn(|| is_small(1)).join().unwrap());
        }";
    scratch.write("src/lib.rs", source);
    let run = |args: &str| scratch.molerun().args(args.split(' ')).run().exits(0);
    run("init");
    (run("test").never_says("warning"))
        .says("it_is_the_year_2000 ... ok")
        .says("on_a_thread ... ok");
    run("doctor").says("ok compiler: a mole and #[should_panic] work").never_says("fix:");
    run("explore --fn newcomer::* --emit tests/found.rs");
    run("test").says("is_small::case_1 ... ok");

    let native = || cargo().args(["test", "--test=found"]).current_dir(scratch.path()).run();
    native().exits(0).says(" 0 ignored").never_says("running 0 tests");
    scratch.write("src/lib.rs", source.replace('<', ">="));
    native().exits(101).says("0 passed");
}
