//! What a test gets from cargo, and `--write-back`.

use std::path::Path;
use std::process::Command;

use molerun_tests::{Run, Scratch, cargo, molerun, repository};

use crate::init::package_named;

const SNAPSHOT: &str = "workspace/crates/shop/tests/snapshots/habits__receipt.snap";

fn copy(from: &Path, scratch: &Scratch, to: &str) {
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        let name = format!("{to}/{}", entry.file_name().display());
        if entry.path().is_file() {
            scratch.write(&name, std::fs::read(entry.path()).unwrap());
        } else if entry.file_name() != "target" {
            copy(&entry.path(), scratch, &name);
        }
    }
}

/// One test, since each copy of the workspace would replace the others' binaries.
#[test]
fn a_workspace_member_has_what_cargo_gives_it() {
    let scratch = Scratch::default();
    copy(&repository("tests/guests/workspace"), &scratch, "workspace");
    scratch.write("secret.txt", "");
    let inside = |mut command: Command, args: &str| {
        command.args(args.split(' ')).current_dir(scratch.path().join("workspace"));
        command.env("HOST_SECRET", "1").env("CARGO_REGISTRY_TOKEN", "1");
        command
    };
    for (command, args) in
        [(molerun(), "test --locked"), (cargo(), "test --locked --target=wasm32-wasip1")]
    {
        let ran =
            inside(command, args).run().exits(0).says("ok. 8 passed").never_says("--write-back");
        assert_eq!(ran.stdout.matches("ok. 1 passed").count(), 2, "{ran:?}");
    }
    inside(cargo(), "nextest run --locked --target=wasm32-wasip1").run().exits(0).says("9 passed");

    let right = scratch.read(SNAPSHOT).replace("\r\n", "\n");
    let wrong = right.replace("1 tea", "2 teas");
    scratch.write(SNAPSHOT, &wrong);
    let test = |options: &str| {
        let mut command = inside(molerun(), &format!("test --test=habits receipt{options}"));
        command.env("INSTA_UPDATE", "always").run()
    };
    let hint =
        format!("give --write-back {}", scratch.path().join(SNAPSHOT).parent().unwrap().display());
    test("").exits(101).says(&format!("{hint} --env INSTA_UPDATE"));
    test(" --env=INSTA_UPDATE").exits(0).says(&hint);
    assert_eq!(scratch.read(SNAPSHOT), wrong);
    test(" --env=INSTA_UPDATE --write-back=crates/shop/tests")
        .exits(0)
        .never_says("give --write-back");
    assert_eq!(scratch.read(SNAPSHOT), right);
}

#[test]
fn variables_come_from_any_configuration_and_never_from_a_strangers_out_dir() {
    let scratch = package_named("variables");
    scratch.write(
        "src/lib.rs",
        r#"#[test] fn a() { use std::env::var; assert_eq!(var("A").unwrap(), "1"); var("B").unwrap(); var("OUT_DIR").unwrap_err(); }"#,
    );
    scratch.write(".cargo/config.toml", "include = ['more.toml']");
    scratch.write(".cargo/more.toml", "env.B = '2'");
    let mut test = scratch.molerun();
    test.args(["test", "--lib", "--config=env.A='1'"]).env("OUT_DIR", repository("docs"));
    test.run().exits(0).says("1 passed");
}

#[test]
fn only_changes_under_the_given_paths_are_written_back_and_only_at_the_end() {
    let scratch = package_named("writer");
    scratch.write(
        "src/lib.rs",
        r#"use std::fs::*;
        #[test] fn a() {
            create_dir_all("kept/new").unwrap();
            for name in ["kept/new/file", "kept/both", "kept-not", "one"] { write(name, "a").unwrap() }
            remove_file("kept/old").unwrap();
            remove_file("precious").unwrap();
        }
        #[test] fn b() { assert!(exists("kept/old").unwrap()); write("kept/both", "b").unwrap() }"#,
    );
    scratch.write("kept/old", "");
    scratch.write("precious", "");
    let mut test = scratch.molerun();
    test.args(["test", "--lib", "--write-back=kept", "--write-back=one", "--", "--test-threads=1"]);
    test.run()
        .exits(0)
        .says("the change of `a` gave way to that of `b`")
        .says("wrote 4 changes back");
    assert_eq!(
        ["kept/new/file", "kept/both", "one"].map(|name| scratch.read(name)),
        ["a", "b", "a"]
    );
    let exists = |name| scratch.path().join(name).exists();
    assert_eq!(["kept/old", "kept-not", "precious"].map(exists), [false, false, true]);
}

#[test]
fn a_test_that_a_limit_stops_writes_nothing_back() {
    let scratch = crate::init::package_named("stopped");
    scratch
        .write("src/lib.rs", r#"#[test] fn a() { std::fs::write("data", "").unwrap(); loop {} }"#);
    scratch.write("data", "mine");
    let args = ["test", "--lib", "--write-back=data", "--fuel=10000000"];
    scratch.molerun().args(args).run().exits(101).says("--fuel");
    assert_eq!(scratch.read("data"), "mine");
}

#[cfg(unix)]
#[test]
fn a_symlink_does_not_lead_a_write_out_of_the_given_paths() {
    let scratch = package_named("linked");
    scratch.write(
        "src/main.rs",
        r#"use std::fs::*;
        fn main() {}
        #[test] fn a() {
            write("kept/folder/file", "through").unwrap();
            remove_file("kept/link").unwrap();
            write("kept/link", "replaced").unwrap();
        }"#,
    );
    scratch.write("other/file", "mine");
    scratch.write("kept/.keep", "");
    for (link, target) in [("kept/folder", "../other"), ("kept/link", "../other/file")] {
        std::os::unix::fs::symlink(target, scratch.path().join(link)).unwrap();
    }
    scratch.molerun().args(["test", "--bins", "--write-back=kept"]).run().exits(0);
    assert_eq!(["other/file", "kept/link"].map(|name| scratch.read(name)), ["mine", "replaced"]);
}

#[cfg(unix)]
#[test]
fn a_moved_folder_keeps_its_symlinks_modes_and_names() {
    use std::ffi::OsStr;
    use std::fs;
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::{PermissionsExt, symlink};

    let scratch = package_named("rotates");
    scratch.write(
        "src/lib.rs",
        r#"#[test] fn a() { std::fs::rename("data/now", "data/before").unwrap() }"#,
    );
    let files = [(&b"script"[..], 0o755), (b"secret", 0o600), (b"\xff", 0o664)];
    let place = |folder: &str, name| scratch.path().join(folder).join(OsStr::from_bytes(name));
    fs::create_dir_all(scratch.path().join("data/now")).unwrap();
    for (name, mode) in files {
        fs::write(place("data/now", name), name).unwrap();
        fs::set_permissions(place("data/now", name), PermissionsExt::from_mode(mode)).unwrap();
    }
    symlink("secret", place("data/now", b"latest")).unwrap();
    scratch.molerun().args(["test", "--lib", "--write-back=data"]).run().exits(0);
    for (name, mode) in files {
        let moved = place("data/before", name);
        assert_eq!(fs::read(&moved).unwrap(), name);
        assert_eq!(moved.metadata().unwrap().permissions().mode() & 0o777, mode);
    }
    assert_eq!(fs::read_link(place("data/before", b"latest")).unwrap(), Path::new("secret"));
    assert_eq!(fs::read_dir(scratch.path().join("data")).unwrap().count(), 1);
}
