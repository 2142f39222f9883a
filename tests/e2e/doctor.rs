//! `molerun doctor`.

use std::process::Command;

use molerun_tests::{Run, Scratch, molerun_path};

use crate::init::package;

fn doctor(scratch: &Scratch) -> Command {
    let mut command = scratch.molerun();
    command.arg("doctor");
    command
}

/// Writes a shell script, and returns its path.
#[cfg(unix)]
pub fn script(scratch: &Scratch, name: &str, body: &str) -> std::path::PathBuf {
    use std::os::unix::fs::PermissionsExt;
    let path = scratch.write(name, format!("#!/bin/sh\n{body}\n"));
    std::fs::set_permissions(&path, std::fs::Permissions::from_mode(0o755)).unwrap();
    path
}

#[cfg(unix)]
#[test]
fn a_compiler_that_is_not_understood_is_named_with_its_version() {
    let scratch = Scratch::default();
    let body = r#"[ "$1" = -vV ] && exec printf 'host: any\nrelease: 1.200.3'
        exec rustc "$@" -Cstrip=symbols"#;
    // On Linux an unknown compiler would first need a sysroot of its own.
    scratch.write("molerun.toml", "platform = 'wasi'");
    let ran = doctor(&scratch).env("RUSTC", script(&scratch, "future", body)).run().exits(2);
    ran.says("error compiler: molerun does not understand what Rust 1.200.3 builds")
        .never_says("strip");
}

/// The stand-ins for rustup and rustc have five toolchains, which are all the real one inside.
#[cfg(unix)]
#[test]
fn an_installed_toolchain_stands_in_for_a_default_that_cannot_serve() {
    let scratch = crate::init::package_named("fallback");
    // On Linux each of them would need a sysroot of its own.
    scratch.write("molerun.toml", "platform = 'wasi'");
    let rustup = r#"printf '%s\n' '1.90.0 (default)' 1.97.0-bare 1.96.0 1.98.0 1.99.0"#;
    let rustc = r#"case "$RUSTUP_TOOLCHAIN $*" in
        *-vV) PATH=$REAL_PATH rustc "+$REAL" -vV | sed "s/^release.*/release: ${RUSTUP_TOOLCHAIN%-bare}/"; exit ;;
        *-bare*) exec echo /nowhere ;;
        esac
        PATH=$REAL_PATH RUSTUP_TOOLCHAIN=$REAL exec rustc "$@""#;
    let cargo = r#"echo "cargo $1 of $RUSTUP_TOOLCHAIN" >&2
        PATH=$REAL_PATH RUSTUP_TOOLCHAIN=$REAL exec cargo "$@""#;
    for (name, body) in [("bin/rustup", rustup), ("bin/rustc", rustc), ("bin/cargo", cargo)] {
        script(&scratch, name, body);
    }
    let path = std::env::var("PATH").unwrap();
    let run = |default: &str, args: &[&str]| {
        let mut command = scratch.molerun();
        command
            .env("PATH", format!("{}/bin:{path}", scratch.path().display()))
            .env("REAL_PATH", &path);
        command.env("REAL", molerun_tests::toolchain()).env("RUSTUP_TOOLCHAIN", default);
        command.args(args).run().exits(0)
    };
    run("1.97.0-bare", &["test", "--lib"])
        .says("note: using the toolchain `1.98.0` (Rust 1.98.0), since the default Rust 1.97.0 lacks wasm32-wasip1")
        .says("cargo test of 1.98.0");
    run("1.90.0", &["doctor"])
        .says("warning target: using the toolchain `1.96.0` (Rust 1.96.0), since the default Rust 1.90.0 is older than 1.95.0")
        .says("set RUSTUP_TOOLCHAIN=1.96.0");
    run("1.99.0", &["test", "--lib"])
        .says("cargo test of 1.99.0")
        .never_says("using the toolchain");
}

#[test]
fn a_package_that_is_set_up_needs_no_fix() {
    let scratch = package();
    doctor(&scratch).run().exits(0).says("fix: run `molerun init`");
    scratch.molerun().arg("init").run().exits(0);
    let ran = doctor(&scratch).env("MOLERUN_CACHE_DIR", "cache").run().exits(0);
    let ran = ran.says("ok solver: Z3 version").never_says("fix:");
    assert_eq!(ran.stdout.lines().count(), 7, "{ran:?}");
    assert_eq!(std::fs::read_dir(scratch.path().join("cache")).unwrap().count(), 0);
}

#[test]
fn a_missing_compiler_or_a_broken_file_is_an_error() {
    let scratch = Scratch::default();
    doctor(&scratch).run().exits(0).says("there is no Cargo.toml here");
    let ran = doctor(&scratch).env("RUSTC", scratch.path().join("missing")).run().exits(2);
    ran.says("error sysroot").says("fix: install Rust with rustup");
    scratch.write("molerun.toml", "sead = 1");
    scratch.write("Cargo.toml", "[package");
    doctor(&scratch).run().exits(2).says("did you mean `seed`").says("error project");
}

#[test]
fn a_missing_solver_or_cache_is_a_warning() {
    let scratch = Scratch::default();
    for (z3, fault) in [("missing".into(), "does not run"), (molerun_path(), "is not Z3")] {
        let ran = doctor(&scratch).env("MOLERUN_Z3", z3).run().exits(0);
        ran.says("warning solver").says(fault).says("`z3-solver`");
    }
    scratch.write("molerun.toml", "z3 = 'nowhere/z3'");
    doctor(&scratch).run().exits(0).says("warning solver").says("nowhere");
    doctor(&scratch).env("MOLERUN_CACHE_SIZE", "0").run().exits(0).says("warning cache");
    scratch.write("file", "");
    let ran = doctor(&scratch).env("MOLERUN_CACHE_DIR", "file/cache").run().exits(0);
    ran.says("warning cache").says("name a writable folder");
}

#[test]
fn a_profile_that_breaks_moles_is_found_wherever_it_is_set() {
    let scratch = package();
    let manifest = scratch.read("Cargo.toml");
    let with = |profile: &str| {
        scratch.write("Cargo.toml", format!("{manifest}{profile}"));
        doctor(&scratch)
    };
    for (profile, found, fix) in [
        ("[profile.dev]\nopt-level = 's'", "opt-level = s in [profile.dev]", "set opt-level = 0"),
        ("[profile.test]\ndebug = 1", "debug = 1 in [profile.test]", "set debug = true"),
        ("[profile.dev.package.'*']\nstrip = true", "[profile.dev.package.\"*\"]", "strip = false"),
    ] {
        with(profile).run().exits(0).says(found).says(fix);
    }
    with("[profile.dev]\nopt-level = 3\n[profile.test]\nopt-level = 0").run().says("ok profile");
    with("").env("CARGO_PROFILE_DEV_DEBUG", "0").run().says("in CARGO_PROFILE_DEV_DEBUG");
    with("").env("RUSTFLAGS", "-C opt-level=2").run().says("opt-level = 2 in rustflags");
    scratch.write(".cargo/config.toml", "[profile.dev]\nopt-level = 1");
    with("[profile.dev]\nopt-level = 0").run().says("opt-level = 1").says("config.toml");
}
