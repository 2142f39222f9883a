//! What `molerun test` remembers of cargo's and rustc's answers is never stale.
//!
//! The toolchains here are scripts that note each call. They pass the questions on to the real
//! tools, and build nothing.
#![cfg(unix)]

use std::fs;
use std::process::Command;

use molerun_tests::{Run, Scratch, toolchain};

use crate::doctor::script;

struct Machine(Scratch);

impl Machine {
    fn new() -> Machine {
        let machine = Machine(Scratch::default());
        machine.install("first");
        machine.install("second");
        machine.choose_default("first");
        machine.write("Cargo.toml", "[workspace]\nresolver = '3'\nmembers = ['crates/*']");
        // On Linux each of these toolchains would need a sysroot of its own.
        machine.write("molerun.toml", "platform = 'wasi'");
        machine.add_package("a");
        machine
    }

    fn install(&self, name: &str) {
        let sysroot =
            Command::new("rustc").arg(format!("+{}", toolchain())).arg("--print=sysroot").run();
        let (real, log) = (sysroot.stdout.trim(), self.0.path().join("log"));
        for tool in ["rustc", "cargo"] {
            let body = format!(
                "[ \"$1\" = test ] && exit\necho {name} {tool} >>'{}'\nexec '{real}/bin/{tool}' \"$@\"",
                log.display()
            );
            script(&self.0, &format!("{name}/bin/{tool}"), &body);
        }
        let toolchains = self.0.path().join("rustup/toolchains");
        fs::create_dir_all(&toolchains).unwrap();
        let _ = std::os::unix::fs::symlink(self.0.path().join(name), toolchains.join(name));
    }

    fn choose_default(&self, name: &str) {
        self.0
            .write("rustup/settings.toml", format!("version = '12'\ndefault_toolchain = '{name}'"));
    }

    fn write(&self, name: &str, text: &str) {
        self.0.write(&format!("work/{name}"), text);
    }

    fn add_package(&self, name: &str) {
        let manifest = format!("[package]\nname = '{name}'\nedition = '2024'");
        self.write(&format!("crates/{name}/Cargo.toml"), &manifest);
        self.write(&format!("crates/{name}/src/lib.rs"), "");
    }

    /// The tools that a run asks.
    fn asked(&self, variables: &[(&str, &str)]) -> String {
        self.0.write("log", "");
        let (mut molerun, folder) = (self.0.molerun(), self.0.path());
        molerun.current_dir(folder.join("work")).env_remove("RUSTUP_TOOLCHAIN");
        molerun.env("RUSTUP_HOME", folder.join("rustup"));
        molerun.env("MOLERUN_CACHE_DIR", folder.join("cache")).envs(variables.iter().copied());
        molerun.arg("test").run().exits(0);
        self.0.read("log")
    }

    /// Checks that the next run asks this tool, and that the third asks nothing.
    #[track_caller]
    fn asks_again(&self, tool: &str, after: &str) {
        assert!(self.asked(&[]).contains(tool), "{after}");
        self.asked(&[]);
        assert_eq!(self.asked(&[]), "", "{after}");
    }
}

#[test]
fn cargo_is_asked_again_when_the_workspace_may_have_changed() {
    let machine = Machine::new();
    machine.asks_again("first cargo", "the start");
    machine.write("crates/a/src/lib.rs", "pub fn edited() {}");
    assert_eq!(machine.asked(&[]), "");
    for (file, text) in [
        ("crates/a/Cargo.toml", "[package]\nname = 'b'\nedition = '2024'"),
        ("crates/a/build.rs", ""),
        ("crates/a/src/main.rs", ""),
        ("crates/a/tests/a.rs", ""),
        ("crates/a/tests/b/common.rs", ""),
        ("crates/a/tests/b/main.rs", ""),
        ("Cargo.toml", "[workspace]\nresolver = '2'\nmembers = ['crates/*']"),
        (".cargo/config.toml", "build.build-dir = 'elsewhere'"),
    ] {
        machine.write(file, text);
        machine.asks_again("first cargo", file);
    }
    machine.add_package("c");
    machine.asks_again("first cargo", "a new member");
    assert!(machine.asked(&[("CARGO_TARGET_DIR", "other")]).contains("first cargo"));
}

#[test]
fn rustc_is_asked_again_when_it_may_be_another() {
    let machine = Machine::new();
    machine.asks_again("first rustc", "the start");
    machine.install("first");
    machine.asks_again("first rustc", "an update");
    assert!(machine.asked(&[("RUSTUP_TOOLCHAIN", "second")]).contains("second rustc"));
    machine.choose_default("second");
    machine.asks_again("second rustc", "another default");
    machine.0.write("rust-toolchain.toml", "toolchain.channel = 'first'");
    machine.asks_again("first rustc", "a toolchain file");
    let link = machine.0.path().join("rustup/toolchains/first");
    fs::remove_file(&link).unwrap();
    std::os::unix::fs::symlink(machine.0.path().join("second"), link).unwrap();
    machine.asks_again("second rustc", "another link");
}

#[test]
fn a_script_is_always_asked_and_so_is_everything_without_a_cache() {
    let machine = Machine::new();
    let script = machine.0.path().join("second/bin/rustc");
    fs::create_dir_all(machine.0.path().join("second/lib/rustlib")).unwrap();
    for _ in 0..3 {
        assert!(machine.asked(&[("RUSTC", script.to_str().unwrap())]).contains("second rustc"));
        assert!(machine.asked(&[("MOLERUN_CACHE_SIZE", "0")]).contains("first rustc"));
    }
}
