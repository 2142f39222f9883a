//! `molerun init`.

use std::path::Path;
use std::process::Command;

use molerun_tests::{Run, Scratch, cargo, molerun, molerun_path, repository, target};

const MANIFEST: &str = "# Mine.\n[package]\nname = \"fresh\" # too\nedition = \"2024\"\n";
const RUNNER: &str = "[target.wasm32-wasip1]\nrunner = \"molerun\"\n";

pub fn package() -> Scratch {
    package_named("fresh")
}

/// Packages share a target folder, so those whose sources differ need names of their own.
pub fn package_named(name: &str) -> Scratch {
    let scratch = Scratch::default();
    scratch.write("Cargo.toml", MANIFEST.replace("fresh", name));
    scratch.write("src/lib.rs", "");
    scratch
}

#[test]
fn a_new_package_runs_a_mole_by_either_command() {
    let scratch = package();
    scratch.molerun().arg("init").run().exits(0).says("first_mole.rs");
    assert!(scratch.read("Cargo.toml").starts_with(MANIFEST));
    assert_eq!(scratch.read(".cargo/config.toml"), RUNNER);
    scratch.molerun().args(["test", "--test=first_mole"]).run().exits(0).says("1 passed");

    let path = std::env::var_os("PATH").unwrap();
    let path = [molerun_path().with_file_name("")].into_iter().chain(std::env::split_paths(&path));
    let mut plain = cargo();
    plain.env_remove("CARGO_TARGET_WASM32_WASIP1_RUNNER").current_dir(scratch.path());
    plain.env("PATH", std::env::join_paths(path).unwrap()).args(["test", "--test=first_mole"]);
    plain.arg("--target=wasm32-wasip1").run().exits(0).says("1 passed");
}

#[test]
fn nothing_is_overwritten_and_a_second_run_changes_nothing() {
    let scratch = package();
    let mine = [
        ("tests/first_mole.rs", "// mine"),
        (".cargo/config.toml", "[target.'cfg(target_os = \"wasi\")']\nrunner = \"wasmtime\""),
    ];
    for (name, text) in mine {
        scratch.write(name, text);
    }
    scratch.molerun().arg("init").run().exits(0).says("kept `wasmtime`");
    let manifest = scratch.read("Cargo.toml");
    scratch.molerun().args(["init", "--sdk=elsewhere"]).run().exits(0).never_says("added");
    assert_eq!(scratch.read("Cargo.toml"), manifest);
    assert_eq!(mine.map(|(name, _)| scratch.read(name)), mine.map(|(_, text)| text));
}

#[test]
fn a_second_run_finishes_what_an_interrupted_one_began() {
    let scratch = package();
    let manifest = format!("{MANIFEST}autotests = false\n");
    scratch.write("Cargo.toml", &manifest);
    scratch.molerun().args(["init", "--sdk=elsewhere"]).run().exits(2);
    assert!(!scratch.path().join("tests").exists());

    // With no reader, the run ends at the first line that it prints.
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    scratch.molerun().args(["init", "--platform=linux"]).stdout(writer).run().exits(101);
    assert_eq!(scratch.read("Cargo.toml"), manifest);
    scratch.molerun().args(["init", "--platform=linux"]).run().exits(0);
    let manifest = scratch.read("Cargo.toml");
    assert_eq!(["moles = ", "first_mole"].map(|it| manifest.matches(it).count()), [1, 1]);
    assert!(scratch.read("tests/first_mole.rs").contains("mole!"));
    assert_eq!(scratch.read("molerun.toml"), "platform = \"linux\"\n");
    assert_eq!(scratch.read(".cargo/config.toml"), RUNNER);
}

#[test]
fn the_runner_joins_the_configuration_that_is_there() {
    let table = "[target.\"wasm32-wasip1\"] # mine\r\n";
    for (name, before, after) in [
        (".cargo/config", "[alias]\nt = 'test'", format!("[alias]\nt = 'test'\n\n{RUNNER}")),
        (
            ".cargo/config.toml",
            &format!("\u{feff}# wasm32-wasip1\r\n{table}rustflags = []\r\n"),
            format!("\u{feff}# wasm32-wasip1\r\n{table}runner = \"molerun\"\r\nrustflags = []\r\n"),
        ),
    ] {
        let scratch = package();
        scratch.write(name, before);
        scratch.molerun().arg("init").run().exits(0);
        assert_eq!(scratch.read(name), after);
    }
    let (scratch, inline) = (package(), "target = { wasm32-wasip1 = { rustflags = [] } }\n");
    scratch.write(".cargo/config.toml", inline);
    scratch.molerun().arg("init").run().exits(0).says("add `runner = \"molerun\"`");
    assert_eq!(scratch.read(".cargo/config.toml"), inline);
}

#[cfg(unix)]
#[test]
fn a_file_that_gets_a_line_keeps_its_mode_and_its_line_ends() {
    use std::os::unix::fs::PermissionsExt;
    let scratch = package();
    let files = [("molerun.toml", "\u{feff}seed = 1\r\n"), (".cargo/config.toml", "[alias]\r\n")];
    let paths = files.map(|(name, text)| scratch.write(name, text));
    for path in &paths {
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o600)).unwrap();
    }
    scratch.molerun().args(["init", "--platform=linux"]).run().exits(0);
    assert_eq!(scratch.read("molerun.toml"), "\u{feff}platform = \"linux\"\r\nseed = 1\r\n");
    assert!(scratch.read(".cargo/config.toml").ends_with("runner = \"molerun\"\r\n"));
    assert_eq!(paths.map(|path| path.metadata().unwrap().permissions().mode() & 0o777), [0o600; 2]);
}

#[test]
fn in_a_workspace_it_sets_up_the_member_around_it() {
    let scratch = Scratch::default();
    scratch.write("Cargo.toml", "[workspace]\nresolver = \"3\"\nmembers = [\"a\"]\n");
    scratch.write("a/Cargo.toml", MANIFEST);
    scratch.write("a/src/lib.rs", "");
    scratch.molerun().arg("init").run().refuses("run it in a member's folder");
    let mut init = scratch.molerun();
    init.current_dir(scratch.path().join("a/src")).env("MOLERUN_SDK", repository("guest-sdk"));
    init.arg("init").run().exits(0);
    assert!(scratch.read("a/Cargo.toml").contains("[dev-dependencies]\nmoles = "));
    assert_eq!(scratch.read(".cargo/config.toml"), RUNNER);
    scratch.molerun().args(["init", "-p", "fresh"]).run().exits(0).says("kept the dependency");
    scratch.molerun().args(["init", "-p", "stale"]).run().refuses("no package `stale`");
    scratch.molerun().arg("inti").run().refuses("did you mean `init`?");
}

#[test]
fn a_refusal_leaves_the_package_as_it_was() {
    Scratch::default().molerun().arg("init").run().refuses("could not find `Cargo.toml`");
    let scratch = package();
    scratch.molerun().args(["init", "--sdk=src"]).run().refuses("the `moles` crate is not there");
    let missing = format!("--sdk={}", url(&scratch.path().join("missing")));
    scratch.molerun().args(["init", &missing]).run().exits(2).says("cannot add the SDK from file:");
    assert_eq!(scratch.read("Cargo.toml"), MANIFEST);
    assert!(!scratch.path().join(".cargo").exists() && !scratch.path().join("tests").exists());
}

fn url(path: &Path) -> String {
    format!("file:///{}", path.to_string_lossy().replace('\\', "/").trim_start_matches('/'))
}

/// Cargo installs a small stand-in named molerun, and the real binary then takes its place.
#[test]
fn installed_from_git_it_takes_the_sdk_of_that_commit() {
    let root = target("git-install");
    let _ = std::fs::remove_dir_all(&root);
    let source = root.join("source");
    for (folder, name, file, text) in
        [("cli", "molerun", "main.rs", "fn main() {}"), ("guest-sdk", "moles", "lib.rs", "")]
    {
        let manifest = MANIFEST.replace("fresh", name) + "version = \"0.1.0\"\n[workspace]\n";
        std::fs::create_dir_all(source.join(folder).join("src")).unwrap();
        std::fs::write(source.join(folder).join("Cargo.toml"), manifest).unwrap();
        std::fs::write(source.join(folder).join("src").join(file), text).unwrap();
    }
    let git = |args: &str| {
        let mut git = Command::new("git");
        git.args(["-c", "user.name=test", "-c", "user.email=test", "-c", "commit.gpgsign=false"]);
        git.args(args.split(' ')).current_dir(&source).run().exits(0).stdout
    };
    let [.., commit] = ["init -b trunk", "add .", "commit -m first", "rev-parse HEAD"].map(git);
    let mut install = cargo();
    install.args(["install", "--debug", "--branch=trunk", "molerun", "--git", &url(&source)]);
    install.env_remove("RUSTUP_TOOLCHAIN").env("CARGO_TARGET_DIR", root.join("target"));
    install.arg("--root").arg(&root).run().exits(0);
    let installed = root.join("bin").join(molerun_path().file_name().unwrap());
    std::fs::remove_file(&installed).unwrap();
    std::fs::hard_link(molerun_path(), &installed).unwrap();

    let expected = format!("git = \"{}\", rev = \"{}\"", url(&source), commit.trim());
    let named = format!("--sdk={}#{}", url(&source), commit.trim());
    for (mut command, sdk) in [(Command::new(installed), None), (molerun(), Some(named))] {
        let scratch = package();
        command.env_remove("MOLERUN_SDK").arg("init").args(sdk).current_dir(scratch.path());
        command.run().exits(0);
        assert!(scratch.read("Cargo.toml").contains(&expected), "{}", scratch.read("Cargo.toml"));
    }
}
