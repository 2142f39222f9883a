//! `molerun doctor`.

use std::process::Command;

use molerun_tests::{Run, Scratch, molerun_path};

use crate::init::package;

fn doctor(scratch: &Scratch) -> Command {
    let mut command = scratch.molerun();
    command.arg("doctor").env("MOLERUN_CACHE_DIR", "cache");
    command
}

#[test]
fn a_package_that_is_set_up_needs_no_fix() {
    let scratch = package();
    doctor(&scratch).run().exits(0).says("fix: run `molerun init`");
    scratch.molerun().arg("init").run().exits(0);
    let ran = doctor(&scratch).run().exits(0).says("ok solver: Z3 version").never_says("fix:");
    assert_eq!(ran.stdout.lines().count(), 5, "{ran:?}");
    assert_eq!(std::fs::read_dir(scratch.path().join("cache")).unwrap().count(), 0);
}

#[test]
fn a_missing_target_or_a_broken_file_is_an_error() {
    let scratch = Scratch::default();
    doctor(&scratch).run().exits(0).says("there is no Cargo.toml here");
    let ran = doctor(&scratch).env("RUSTC", scratch.path().join("missing")).run().exits(2);
    ran.says("error target").says("fix: run `rustup target add wasm32-wasip1`");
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
