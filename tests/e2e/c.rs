//! Crates with C in them, and libraries that are not there.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use molerun_tests::{Build, Guest, Run, Scratch, cargo, check_verdicts, molerun, repository};
use wasmparser::{ExternalKind, KnownCustom, Name, Parser, Payload};

fn test(args: &[&str]) -> Command {
    let mut command = molerun();
    command.args(["test", "--locked"]).args(args);
    command.current_dir(repository("tests/guests/c"));
    command
}

#[test]
fn the_c_library_does_what_the_hosts_does() {
    test(&["--test=library"]).run().exits(0).says(" 7 passed");
    test(&["--doc"]).run().exits(0).says(" 1 passed");
    if cfg!(target_os = "linux") {
        let mut native = cargo();
        native.args(["test", "--locked", "--test=library"]);
        native.current_dir(repository("tests/guests/c")).run().exits(0).says(" 7 passed");
    }
}

#[test]
fn sqlite_runs_and_absent_libraries_take_moles() {
    check_verdicts(&Guest::tests("c", "only_molerun", Build::Molerun), &[]);
}

#[test]
fn c_that_does_not_compile_can_be_left_out() {
    let x86 = |more: &[&str]| test(&[&["-p", "x86-sys", "--lib"], more].concat()).run();
    x86(&[])
        .exits(101)
        .says("invalid output constraint")
        .says("\nhelp: some C, C++ or assembly of `x86-sys` does not compile")
        .says("Give `--without-c x86-sys`");
    x86(&["--clang=no-such-clang"])
        .exits(101)
        .says("\nhelp: `x86-sys` has C in it")
        .says("Install clang");
    let without = ["--without-c=x86-sys", "--clang=no-such-clang"];
    x86(&without).exits(101).says("it called the C function `cycles`");
    x86(&[&without[..], &["--mole=env.cycles=7"]].concat()).exits(0).says("1 passed");
    x86(&["--without-c=x86_sys"]).refuses("did you mean `x86-sys`?");
    x86(&["--without-c=x86-sys", "--platform=wasi"]).refuses("is for the Linux platform");
}

#[test]
fn a_missing_compiler_does_not_turn_a_crates_own_library_into_imports() {
    let ran = test(&["-p", "either-sys", "--lib", "--clang=no-such-clang"]).run();
    ran.exits(101).says("`either-sys` has C in it");
}

#[test]
fn the_doctor_says_what_c_needs() {
    let doctor = |args: &[&str]| {
        let scratch = Scratch::default();
        let mut command = scratch.molerun();
        command.env("MOLERUN_CACHE_DIR", "cache");
        command.args(args).arg("doctor").run().exits(0)
    };
    doctor(&[]).says("ok C: ").says("musl");
    doctor(&["--clang=no-such-clang"]).says("warning C: there is no").says("fix: Install clang");
    doctor(&["--clang=cargo"]).says("is not a clang with the target wasm32");
}

/// Checks musl's symbols against the host's functions. A clash with the platform's own C library
/// needs no check here, since it would fail the link.
#[test]
fn musl_needs_nothing_that_is_missing_and_hides_nothing_of_the_hosts() {
    let (whole, bare) = (Guest::linux_program("c", "whole"), Guest::linux_program("c", "bare"));
    assert_eq!(whole.command(&[]).run().exits(0).stdout, "flushed at exit\n");
    let (whole, bare) = (Names::of(&whole), Names::of(&bare));
    assert!(whole.defined.contains("regexec") && !bare.defined.contains("regexec"));
    assert_eq!(whole.globals, bare.globals, "a variable is absent");

    let hosts = functions_of_the_host(&repository("host/runtime/src/abi/linux"));
    assert_eq!(Vec::from_iter(&(&whole.imported - &bare.imported) - &hosts), ["longjmp"]);
    assert_eq!(&(&whole.defined - &bare.defined) & &hosts, BTreeSet::new());
}

#[derive(Default)]
struct Names {
    imported: BTreeSet<String>,
    defined: BTreeSet<String>,
    /// The names of the module's exported globals.
    globals: BTreeSet<String>,
}

impl Names {
    fn of(guest: &Guest) -> Names {
        let (wasm, mut names) = (std::fs::read(&guest.module).unwrap(), Names::default());
        for payload in Parser::new(0).parse_all(&wasm) {
            match payload.unwrap() {
                Payload::ImportSection(imports) => {
                    names.imported.extend(imports.into_imports().map(|it| it.unwrap().name.into()));
                }
                Payload::ExportSection(exports) => {
                    let all = exports.into_iter().map(Result::unwrap);
                    let globals = all.filter(|export| export.kind == ExternalKind::Global);
                    names.globals.extend(globals.map(|export| export.name.into()));
                }
                Payload::CustomSection(section)
                    if let KnownCustom::Name(all) = section.as_known() =>
                {
                    for part in all {
                        let Name::Function(map) = part.unwrap() else { continue };
                        let defined = map.into_iter().skip(names.imported.len());
                        names.defined.extend(defined.map(|it| it.unwrap().name.into()));
                    }
                }
                _ => {}
            }
        }
        names
    }
}

fn functions_of_the_host(folder: &Path) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            names.extend(functions_of_the_host(&path));
            continue;
        }
        let source = std::fs::read_to_string(path).unwrap().replace([' ', '\n'], "");
        for start in ["on_world(\"", "on_process(\"", "wide_as(\"", "Selector{name:\""] {
            let rests = source.split(start).skip(1);
            names.extend(rests.filter_map(|rest| Some(rest.split_once('"')?.0.to_owned())));
        }
    }
    names
}
