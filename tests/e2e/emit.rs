//! `molerun explore --emit`: tests that compile where they are written, and that assert.

use molerun_tests::{Ran, Run, Scratch, cargo, repository};

use crate::explore::{STEADY, sample};
use crate::init::package_named;

/// Of the edition of 2015, with a module that has the crate's name.
const LIBRARY: &str = r#"#![deny(warnings)]
pub use shelf::{Error as ShelfError, Shelf};

mod shelf {
    use std::collections::HashMap;

    #[derive(Debug, PartialEq)]
    pub enum Error { Empty, TooLong { by: usize } }

    pub struct Shelf { books: Vec<u8> }
    pub struct Odd<'a>(&'a [u8]);

    impl Shelf {
        pub fn open(name: &str) -> Result<Shelf, Error> {
            fn excess(name: &str) -> usize { name.len() - 2 }
            match name.len() {
                0 => Err(Error::Empty),
                1 | 2 => Ok(Shelf { books: vec![1] }),
                _ => Err(Error::TooLong { by: excess(name) }),
            }
        }
        pub fn add(&mut self, book: u8) { self.books.push(book) }
        pub fn count(&self) -> usize { self.books.len() }
        pub fn first<'a>(&'a self) -> &'a u8 { &self.books[0] }
        pub fn index(&self) -> HashMap<String, bool> {
            vec![("a".to_owned(), true), ("b".to_owned(), secret(1) == 0)].into_iter().collect()
        }
        pub fn keys(&self) -> Vec<String> { self.index().into_keys().collect() }
    }
    pub fn odd<'a>(bytes: &'a [u8]) -> Odd<'a> { Odd(bytes) }
    impl<'a> Iterator for Odd<'a> {
        type Item = u8;
        fn next(&mut self) -> Option<u8> {
            let (first, rest) = self.0.split_first()?;
            self.0 = rest;
            Some(first | 1)
        }
    }
    impl ::std::ops::Index<u8> for Shelf {
        type Output = u8;
        fn index(&self, at: u8) -> &u8 {
            if at == 9 { panic!("no ninth") }
            &self.books[0]
        }
    }
    fn secret(n: u8) -> u8 { n / 2 }
}

pub mod open { pub use shelf::odd; }
pub struct Level(pub bool);
impl std::fmt::Display for Level {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(if self.0 { "high" } else { "low" })
    }
}
#[deprecated]
pub fn third(n: bool) -> f64 { if n { 1.0 / 3.0 } else { 0.5 } }
pub fn forever(text: &'static String) -> usize { text.len() }
pub fn erase() -> bool { std::fs::remove_file("precious").is_ok() }
pub fn is_full(size: usize) -> bool { size.checked_add(100).is_none() }
"#;

fn emitting(version: &str, file: &str) -> (Scratch, Ran) {
    let scratch = Scratch::default();
    scratch.write(
        "Cargo.toml",
        format!(
            "[package]\nname = 'shelf'\nedition = '2015'\nautotests = false\nversion = '{version}'"
        ),
    );
    scratch.write("src/lib.rs", LIBRARY);
    scratch.write("precious", "");
    let mut command = scratch.molerun();
    command.args([
        "explore",
        "--fn=shelf::*",
        "--no-save",
        "--max-runs=40",
        "--accept=all",
        "--emit",
        file,
    ]);
    let ran = command.args(STEADY).run().exits(0).never_says("warning: the emitted");
    (scratch, ran)
}

fn natively(scratch: &Scratch, args: &[&str]) -> Ran {
    cargo().arg("test").args(args).current_dir(scratch.path()).run()
}

#[test]
fn an_integration_test_compiles_asserts_and_keeps_off_real_files() {
    let (scratch, ran) = emitting("1.0.0", "tests/found.rs");
    ran.says("`cargo test --test found` runs them")
        .says("added `[[test]] name = \"found\"` to Cargo.toml")
        .says("left out: a function or a type is private")
        .says("left out: the result differs from run to run")
        .says("1 left out: the compiler refused the test");
    let (text, mut rustfmt) =
        (scratch.read("tests/found.rs"), std::process::Command::new("rustfmt"));
    rustfmt
        .args(["--check", "--edition=2015", "tests/found.rs"])
        .current_dir(scratch.path())
        .run()
        .exits(0);
    for expected in [
        "assert_eq!(error, shelf::ShelfError::Empty);",
        "assert_eq!(shelf.count(), 2);",
        "assert!(result[\"a\"]);",
        "assert_eq!(level.to_string(), \"high\");",
        "#[should_panic(expected = \"no ninth\")]",
        "#[allow(deprecated)]",
        "shelf::open::odd(",
    ] {
        assert!(text.contains(expected), "{expected} is not in {text}");
    }
    assert!(
        text.split("#[test]")
            .skip(1)
            .all(|test| test.contains("assert") || test.contains("should_panic")),
        "{text}"
    );
    (natively(&scratch, &["--test=found"]).exits(0))
        .says("erase_case_1 ... ignored, needs molerun's simulated world")
        .says("ignored, needs a 32-bit usize")
        .never_says("warning");
    natively(&scratch, &["--test=found", "erase", "--", "--ignored"]).exits(101);
    scratch.molerun().args(["test", "--test=found"]).run().exits(0).says("0 failed; 0 ignored");
    assert!(scratch.path().join("precious").exists());

    scratch.write(
        "src/lib.rs",
        LIBRARY.replace("\"low\"", "\"down\"").replace("self.books.push(book)", "let _ = book;"),
    );
    (natively(&scratch, &["--test=found"]).exits(101))
        .says("level_display_case_1 ... FAILED")
        .says("shelf_add_case_1 ... FAILED");
}

/// Each function of `computes` must give tests that run natively, and none of `touches` may.
const NEEDS: &str = r#"
pub mod computes {
    use std::collections::HashSet;
    use std::sync::{Condvar, LazyLock, Mutex, RwLock, mpsc};

    pub fn even(n: u8) -> bool { n % 2 == 0 }
    pub fn allocates() -> usize { vec![0_u8; 1 << 20].len() >> 10 }
    pub fn hashes() -> usize { HashSet::from([1, 2, 1]).len() }
    pub fn prints() -> u8 { println!("out"); eprintln!("error"); 1 }
    pub fn locks() -> u8 {
        static SHARED: LazyLock<Mutex<RwLock<u8>>> = LazyLock::new(Mutex::default);
        Condvar::new().notify_all();
        *SHARED.lock().unwrap().read().unwrap()
    }
    pub fn sends() -> u8 { let (to, from) = mpsc::channel(); to.send(1).unwrap(); from.recv().unwrap() }
    pub fn keeps_per_thread() -> usize { thread_local!(static OWN: String = "a".into()); OWN.with(String::len) }
    pub fn panics() { panic!("on purpose") }
    pub fn catches() -> bool { std::panic::catch_unwind(panics).is_err() }
    pub fn captures_a_backtrace() -> u8 { drop(std::backtrace::Backtrace::capture()); 1 }
    pub fn names_a_path() -> bool { std::path::Path::new("a").join("b").ends_with("b") }
}
pub mod touches {
    use std::ffi::{c_char, c_long};
    use std::time::{Duration, Instant};

    unsafe extern "C" {
        fn getenv(name: *const c_char) -> *const c_char;
        fn syscall(number: c_long, ...) -> c_long;
    }
    pub fn file() -> bool { std::fs::read("absent").is_ok() }
    pub fn metadata() -> bool { std::path::Path::new("absent").exists() }
    pub fn network() -> bool { std::net::TcpListener::bind("127.0.0.1:0").is_ok() }
    pub fn process() -> bool { std::process::Command::new("absent").status().is_ok() }
    pub fn clock() -> bool { Instant::now().elapsed().as_secs() > 9 }
    pub fn sleep() -> u8 { std::thread::sleep(Duration::from_secs(9)); 1 }
    pub fn time_out() -> u8 { std::thread::park_timeout(Duration::from_secs(9)); 1 }
    pub fn thread() -> u8 { std::thread::spawn(|| 1).join().unwrap() }
    pub fn environment() -> bool { std::env::var("ABSENT").is_ok() }
    pub fn environment_in_c() -> bool { unsafe { getenv(c"ABSENT".as_ptr()) }.is_null() }
    pub fn system_call() -> bool { const GETPID: c_long = 20; unsafe { syscall(GETPID) > 0 } }
    pub fn file_then_panic() { std::fs::read("absent").expect("on purpose"); }
}
"#;

#[test]
fn only_the_tests_of_functions_that_touch_the_world_are_ignored_natively() {
    let scratch = package_named("needs");
    scratch.write("src/lib.rs", NEEDS);
    let explore =
        ["explore", "--fn=needs::*", "--no-save", "--accept=all", "--emit=tests/found.rs"];
    scratch.molerun().args(explore).args(STEADY).run().exits(0).never_says("left out");
    let mut ran = natively(&scratch, &["--test=found"]).exits(0);
    let (computes, touches) = NEEDS.split_once("pub mod touches").unwrap();
    let ignored = "ignored, needs molerun's simulated world";
    for (module, verdict) in [(computes, "ok"), (touches, ignored)] {
        for name in module.split("pub fn ").skip(1).map(|rest| rest.split('(').next().unwrap()) {
            let kind = if name == "panics" { " - should panic" } else { "" };
            ran = ran.says(&format!("test {name}_case_1{kind} ... {verdict}"));
        }
    }
    ran.says("12 passed; 0 failed; 12 ignored");
    scratch.molerun().args(["test", "--test=found"]).run().exits(0).says("24 passed");
}

#[test]
fn exploring_and_emitting_work_on_wasi() {
    let scratch = package_named("emitted_on_wasi");
    scratch.write("molerun.toml", "platform = 'wasi'");
    scratch.write(
        "src/lib.rs",
        "pub fn is_magic(n: u32) -> bool { n ^ 0x5a5a == 1234 }
        pub fn reads() -> bool { std::fs::read(\"absent\").is_ok() }",
    );
    let explore = ["explore", "--fn=emitted_on_wasi::*", "--emit=tests/found.rs"];
    scratch.molerun().args(explore).args(STEADY).run().exits(0);
    assert!(scratch.read("tests/found.rs").contains("assert!(emitted_on_wasi::is_magic(24200));"));
    assert!(scratch.read("molerun-cases/emitted_on_wasi.json").contains(r#""platform": "wasi""#));
    natively(&scratch, &["--test=found"]).exits(0).says("2 passed; 0 failed; 1 ignored");
    scratch.molerun().args(["test", "--lib"]).run().exits(0).says("3 passed");
}

#[test]
fn a_module_is_declared_and_reaches_what_is_private() {
    let (scratch, ran) = emitting("2.0.0", "src/found.rs");
    ran.says("added `#[cfg(test)] mod found;` to src/lib.rs");
    assert!(scratch.read("src/found.rs").contains("crate::Shelf::open("));
    natively(&scratch, &["--lib", "found::"])
        .exits(0)
        .says("found::shelf_open_case_1 ... ok")
        .never_says("secret");

    scratch.write("src/lib.rs", "mod inner;\npub fn half() -> u8 { inner::half(2) }");
    scratch.write(
        "src/inner.rs",
        "pub fn half(n: u8) -> u8 { secret(n) }\nfn secret(n: u8) -> u8 { n / 2 }\n",
    );
    for _ in 0..2 {
        scratch
            .molerun()
            .args(["explore", "--fn=shelf::*", "--no-save", "--emit=src/inner/cases.rs"])
            .run()
            .exits(0);
    }
    assert_eq!(scratch.read("src/inner.rs").matches("mod cases;").count(), 1);
    natively(&scratch, &["--lib"])
        .exits(0)
        .says("inner::cases::secret_case_1 ... ok")
        .says("3 passed");
}

#[test]
fn a_parameterized_test_runs_natively_unless_it_needs_a_mole() {
    let scratch = sample("y2k", &[]);
    let tests = r#"
        #[moles::explore(allow_panic = "odd")]
        fn plain(n: u8) { moles::observe("n", &n); assert!(n != 3, "odd"); }
        #[moles::explore]
        fn moled(n: u8) { moles::mole!(std::process::id, move || n.into()); assert!(std::process::id() < 256); }"#;
    scratch.write("tests/both.rs", tests);
    let explore = |file| {
        scratch.molerun().args(["explore", "--no-save", "--emit", file, "--", "--test=both"]).run()
    };
    explore("tests/alone.rs")
        .exits(0)
        .says("3 left out: a parameterized test is private to its file");
    explore("tests/found/both.rs").exits(0).says("`include!` that file");
    scratch.write("tests/both.rs", format!("{tests} include!(\"found/both.rs\");"));
    natively(&scratch, &["--test=both", "_case_"]).exits(0).says("2 passed; 0 failed; 1 ignored");
    scratch.molerun().args(["test", "--test=both", "_case_"]).run().exits(0).says("3 passed");
}

const EVEN_AND_HALF: &str = "pub fn even(n: u8) -> bool { n % 2 == 0 }
pub fn half(n: u8) -> u8 { n / 2 }
pub mod other { pub fn even(n: u8) -> bool { n == 2 } }";

fn emit(scratch: &Scratch, function: &str) -> Ran {
    let function = format!("--fn={function}");
    let explore = ["explore", &function, "--no-save", "--emit=tests/found.rs"];
    scratch.molerun().args(explore).args(STEADY).run()
}

#[test]
fn emitting_again_replaces_only_the_unedited_tests_of_the_explored_functions() {
    let scratch = package_named("merged");
    scratch.write("src/lib.rs", EVEN_AND_HALF);
    emit(&scratch, "merged::even").exits(0);
    let of_even = scratch.read("tests/found.rs");

    let mine = "#[test]\nfn   half_case_1() { /* mine */ }\n";
    for edited in [of_even.clone() + mine, of_even.replace("even(0)", "even(4)")] {
        assert_ne!(edited, of_even);
        scratch.write("tests/found.rs", &edited);
        emit(&scratch, "merged::half").refuses("which has been edited below line 3");
        assert_eq!(scratch.read("tests/found.rs"), edited);
    }

    scratch.write("tests/found.rs", format!("{mine}\n{of_even}"));
    emit(&scratch, "merged::half").exits(0);
    emit(&scratch, "merged::other::even").exits(0);
    scratch.write("src/lib.rs", EVEN_AND_HALF.replace("n / 2", "n / 2 + 1"));
    emit(&scratch, "merged::half").exits(0);
    assert!(scratch.read("tests/found.rs").starts_with(&format!("{mine}\n{of_even}")));
    (natively(&scratch, &["--test=found"]).exits(0))
        .says("half_case_1 ... ok")
        .says("half_case_1_again ... ok")
        .says("even_case_1 ... ok")
        .says("even_case_1_again ... ok");
}

#[test]
fn a_file_without_digests_keeps_all_its_tests() {
    let scratch = package_named("undigested");
    scratch.write("src/lib.rs", EVEN_AND_HALF);
    let old = std::fs::read_to_string(repository("tests/fixtures/emitted-v1.rs")).unwrap();
    scratch.write("tests/found.rs", &old);
    emit(&scratch, "undigested::half")
        .exits(0)
        .says("kept at its top as your own")
        .says("1 left out: your part of the file has the same test");
    emit(&scratch, "undigested::even").exits(0).never_says("kept at its top");
    let old_tests = &old[old.find("#[test]").unwrap()..];
    assert!(scratch.read("tests/found.rs").starts_with(&old_tests.replace('\r', "")));
    natively(&scratch, &["--test=found"]).exits(0).says("even_case_1_again ... ok");
}

#[test]
#[cfg(unix)]
fn an_interrupted_run_keeps_the_files_tests() {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    let scratch = package_named("cut_short");
    let library = "pub fn a_quick(n: u8) -> bool { n < 10 }
        pub fn b_slow(text: &str) -> bool { text.trim().parse::<f64>().is_ok_and(|n| n > 3.0) }
        pub fn c_quick(n: u8) -> bool { n > 20 }";
    scratch.write("src/lib.rs", library);
    let explore = |more: &[&str]| {
        let mut command = scratch.molerun();
        command.args(["explore", "--no-save", "--emit=tests/found.rs"]).args(more);
        crate::signals::interruptible(&mut command);
        command
    };
    explore(&["--fn=cut_short::*", "--max-runs=30"]).args(STEADY).run().exits(0);
    let before = scratch.read("tests/found.rs");
    assert!(before.contains("c_quick_case_1"), "{before}");

    let mut endless = explore(&["--fn=cut_short::*", "--format=json", "--max-time=3600"]);
    let mut child = endless.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    assert!(lines.next().unwrap().unwrap().contains("a_quick"));
    Command::new("kill").args(["-INT", &child.id().to_string()]).run().exits(0);
    lines.for_each(drop);
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert_eq!(scratch.read("tests/found.rs"), before);

    // Only the native check runs this build script natively. It sends Ctrl-C's signal to cargo and to
    // cargo's parent, which is molerun.
    scratch.write("src/lib.rs", library.replace("n < 10", "n >= 10"));
    scratch.write(
        "build.rs",
        r#"fn main() {
            if !std::env::var("TARGET").unwrap().starts_with("wasm") {
                let cargo = std::os::unix::process::parent_id();
                let molerun = std::fs::read_to_string("molerun.pid").unwrap();
                let kill = format!("kill -INT {molerun} {cargo}");
                std::process::Command::new("sh").args(["-c", &kill]).status().unwrap();
            }
        }"#,
    );
    let mut checked = explore(&["--fn=cut_short::a_quick"]);
    let child = checked.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    scratch.write("molerun.pid", child.id().to_string());
    let ended = child.wait_with_output().unwrap();
    assert_eq!(ended.status.code(), Some(130), "{}", String::from_utf8_lossy(&ended.stderr));
    assert_eq!(scratch.read("tests/found.rs"), before);
}

/// Natively, each function but `computes` would delete the file `precious`, unseen by the explored build.
const HIDDEN_EFFECTS: &str = r#"
fn wipe() { let _ = std::fs::remove_file("precious"); }
pub fn statement() -> u8 { #[cfg(not(molerun))] wipe(); 1 }
pub fn condition() -> u8 { if cfg!(target_pointer_width = "64") { wipe() } 1 }
pub fn outside_tests() -> u8 { #[cfg(not(test))] wipe(); 1 }
pub fn callee() -> u8 { sys::clean(); 1 }
#[cfg(target_pointer_width = "32")]
mod sys { pub(crate) fn clean() {} }
#[cfg(not(target_pointer_width = "32"))]
mod sys { pub(crate) fn clean() { super::wipe() } }
pub fn dependency() -> u8 { helper::clean::<u8>(); 1 }
pub struct Guard(pub u8);
impl Drop for Guard { fn drop(&mut self) { wipe() } }
pub fn dropped() -> Option<Guard> { Some(Guard(1)) }
pub fn computes() -> u8 { 1 }
"#;

#[test]
fn code_that_the_explored_build_does_not_run_is_not_run_natively_either() {
    let scratch = package_named("hidden");
    let manifest = scratch.read("Cargo.toml") + "\n[dependencies.helper]\npath = 'helper'\n";
    scratch.write("Cargo.toml", manifest);
    scratch.write("helper/Cargo.toml", "[package]\nname = 'helper'\nedition = '2024'");
    let helper =
        "pub fn clean<T>() { #[cfg(not(molerun))] std::fs::remove_file(\"precious\").unwrap(); }";
    scratch.write("helper/src/lib.rs", helper);
    scratch.write("src/lib.rs", HIDDEN_EFFECTS);
    scratch.write("precious", "");
    for platform in ["linux", "wasi"] {
        scratch.write("molerun.toml", format!("platform = '{platform}'"));
        emit(&scratch, "hidden::*").exits(0);
        let mut ran = natively(&scratch, &["--test=found"]).exits(0);
        for name in ["statement", "condition", "outside_tests", "callee", "dependency"] {
            ran = ran.says(&format!("{name}_case_1 ... ignored, needs molerun, since its code"));
        }
        ran.says("dropped_case_1 ... ignored").says("computes_case_1 ... ok");
        natively(&scratch, &["--test=found", "--", "--ignored"]).exits(101).says("0 passed");
        assert!(scratch.path().join("precious").exists());
    }
    scratch.molerun().args(["test", "--test=found"]).run().exits(0).says("0 failed; 0 ignored");
}

#[test]
#[cfg(unix)]
fn declaring_a_module_keeps_the_parents_mode_and_line_ends() {
    use std::os::unix::fs::PermissionsExt;

    let scratch = package_named("declared");
    let parent = scratch.write("src/lib.rs", "// mod found;\r\npub fn one() -> u8 { 1 }\r\n");
    std::fs::set_permissions(&parent, PermissionsExt::from_mode(0o664)).unwrap();
    let explore = ["explore", "--fn=declared::*", "--no-save", "--emit=src/found.rs"];
    scratch.molerun().args(explore).run().exits(0);
    let text = std::fs::read_to_string(&parent).unwrap();
    assert!(text.ends_with("{ 1 }\r\n\r\n#[cfg(test)]\r\nmod found;\r\n"), "{text:?}");
    assert_eq!(parent.metadata().unwrap().permissions().mode() & 0o777, 0o664);
}
