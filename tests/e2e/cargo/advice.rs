//! What molerun adds to a failed build.

use molerun_tests::{Ran, Run, Scratch, repository};

use crate::init::package_named;

fn build(scratch: &Scratch, platform: &str) -> Ran {
    scratch.molerun().args(["test", "--platform", platform]).run().exits(101)
}

/// The lines after cargo's last error.
fn advice(ran: &Ran) -> Vec<&str> {
    let (_, end) = ran.stderr.rsplit_once("error: ").unwrap();
    let ours = |line: &&str| line.starts_with("help: ") || line.starts_with("note: ");
    end.lines().filter(ours).collect()
}

#[track_caller]
fn advises(ran: &Ran, expected: &str) {
    assert!(matches!(advice(ran)[..], [line] if line.contains(expected)), "{expected}: {ran:?}");
}

#[test]
fn each_known_cause_in_the_users_code_gets_its_advice() {
    let scratch = package_named("advised");
    for (platform, source, expected) in [
        ("wasi", "pub use std::os::unix::net::UnixStream;", "give --platform linux"),
        ("wasi", "#[test] fn a() { moles::mole!(a, || ()); }", "run `molerun init -p advised`"),
        ("linux", "pub use moles::mole;", "run `molerun init -p advised`"),
        ("linux", "pub use std::os::windows::fs::FileExt;", "for another system"),
        ("linux", "pub fn f() { unsafe { std::arch::asm!(\"pause\") } }", "a real processor"),
        ("wasi", "pub use std::arch::x86_64::_rdtsc;", "a real processor"),
        ("linux", "pub fn f() -> bool { is_x86_feature_detected!(\"sse2\") }", "a real processor"),
        ("wasi", "#[cfg(unix)] fn a() {}\npub fn f() { a() }", "give --platform linux"),
        ("wasi", "pub const BIG: usize = 1 << 40;", "have 32 bits"),
        ("wasi", "const _: () = assert!(size_of::<usize>() == 8);", "have 32 bits"),
        ("linux", "pub const BIG: usize = 0x1_0000_0000;", "have 32 bits"),
        ("wasi", "pub fn f(a: usize) -> f64 { unsafe { std::mem::transmute(a) } }", "have 32 bits"),
    ] {
        scratch.write("src/lib.rs", source);
        advises(&build(&scratch, platform), expected);
    }
}

#[test]
fn an_ordinary_error_gets_none() {
    let scratch = package_named("unadvised");
    scratch.write("src/lib.rs", "pub fn f() -> u8 { \"64-bit `unix` in `os`\" }");
    for platform in ["wasi", "linux"] {
        assert_eq!(advice(&build(&scratch, platform).says("mismatched types")), [""; 0]);
    }
    scratch.write("build.rs", "fn main() { panic!() }");
    assert_eq!(advice(&build(&scratch, "wasi").says("custom build command")), [""; 0]);
}

#[test]
fn a_published_dependency_is_named_and_cargos_json_stays_whole() {
    let scratch = package_named("dependent");
    scratch.write("Cargo.toml", scratch.read("Cargo.toml") + "[dependencies]\npicky = '1'");
    scratch.write(
        ".cargo/config.toml",
        "source.crates-io.replace-with = 'here'\nsource.here.directory = 'vendor'",
    );
    scratch.write("vendor/picky/Cargo.toml", "[package]\nname = 'picky'\nversion = '1.0.0'");
    scratch.write("vendor/picky/.cargo-checksum.json", r#"{"files": {}}"#);
    scratch.write("vendor/picky/src/lib.rs", "compile_error!(\"unsupported\");");
    advises(&build(&scratch, "linux"), "`picky` compiles natively, it does not support molerun's");
    let ran = scratch
        .molerun()
        .args(["test", "--platform=wasi", "--message-format=json"])
        .run()
        .exits(101);
    advises(&ran, "`picky` compiles natively, it does not support WASI: give --platform linux");
    assert!(ran.json_lines().iter().any(|line| line["message"]["message"] == "unsupported"));

    let left_out = "[target.'cfg(not(molerun))'.dependencies]";
    scratch.write("Cargo.toml", scratch.read("Cargo.toml").replace("[dependencies]", left_out));
    scratch.molerun().args(["test", "--no-run", "--platform=linux"]).run().exits(0);
}

#[test]
fn c_on_wasi_is_sent_to_linux() {
    let mut molerun = molerun_tests::molerun();
    molerun.args(["test", "--platform=wasi", "--locked", "-p", "x86-sys", "--lib"]);
    let ran = molerun.current_dir(repository("tests/guests/c")).run().exits(101);
    advises(&ran, "the build script of `x86-sys` compiles C");
}
