use super::*;

/// Writes a crate with these files, of which the first is its root, and returns its tests that cannot
/// run on the simulated Linux. In the sources, `WIDE` stands for a `cfg` that holds only on the
/// 64-bit host, and `WASM` for one that holds only on WASI.
fn scan_files(files: &[(&str, &str)], kind: Kind, obstacle: Option<&str>) -> Vec<Test> {
    let folder = tempfile::tempdir().unwrap();
    for (name, source) in files {
        let source = source.replace("WIDE", r#"target_pointer_width = "64""#);
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, source.replace("WASM", r#"target_family = "wasm""#)).unwrap();
    }
    let ask_rustc = |build| {
        let cfgs = match build {
            Build::Platform => "molerun\nunix",
            Build::Native => "molerun\nunix\ntarget_pointer_width=\"64\"",
            Build::Wasi => "molerun\ntarget_family=\"wasm\"",
        };
        Ok(cfgs.to_owned())
    };
    let builds = Builds::new(&["test".into(), r#"feature="on""#.into()], &ask_rustc);
    let root = folder.path().join(files[0].0);
    let mut tests = scan(&root, &builds, kind, obstacle.map(Into::into)).unwrap();
    for test in &mut tests {
        test.name = test.name.replace(root.to_str().unwrap(), files[0].0);
    }
    tests
}

fn names(files: &[(&str, &str)], kind: Kind) -> String {
    let tests = scan_files(files, kind, None);
    Vec::from_iter(tests.into_iter().map(|test| test.name)).join(", ")
}

#[test]
fn a_test_is_excluded_only_if_another_build_has_it() {
    for (source, expected) in [
        ("#[cfg(WIDE)] #[test] fn a() {} #[test] fn b() {} #[cfg(WIDE)] fn c() {}", "a"),
        ("#[tokio::test(flavor = \"x\")] #[cfg(all(test, WIDE,))] pub async fn a() {}", "a"),
        ("//! Text.\n#![cfg(WASM)] use a::{b, c}; mod m { #[test] fn a() {} }", "m::a"),
        ("#[cfg(not(molerun))] #[rstest] fn a() {}", "a"),
        ("#[cfg_attr(WIDE, test)] fn a() {}", "a"),
        ("#[cfg_attr(unix, cfg(WIDE))] #[test] fn a() {}", "a"),
        ("#[cfg(all(WIDE, feature = \"on\"))] #[test] fn a() {}", "a"),
        ("#[cfg(all(WIDE, feature = \"off\"))] #[test] fn a() {}", ""),
        ("#[cfg(feature = \"off\")] mod m { #[cfg(WIDE)] #[test] fn a() {} }", ""),
        ("#[cfg(windows)] #[test] fn a() {}", ""),
        (
            "#[cfg(WIDE)] #[test] fn a() {} #[cfg(not(WIDE))] #[test] fn a() {}",
            "a (native version)",
        ),
        ("#[cfg(WASM)] #[test] fn a() {} #[cfg(unix)] #[test] fn a() {}", ""),
        ("#[cfg_attr(WASM, wasm_bindgen_test)] #[cfg_attr(not(WASM), test)] fn a() {}", ""),
        ("// #[cfg(WIDE)] #[test] fn a() {}\nconst A: &str = \"#[cfg(unix)]\";", ""),
        ("#[cfg(WIDE", ""),
    ] {
        assert_eq!(names(&[("lib.rs", source)], Kind::Tests), expected, "{source}");
    }
}

#[test]
fn syntax_that_syn_refuses_costs_no_test() {
    let test = "#[cfg(WIDE)] #[test] fn a() { let async = try!(dyn); }";
    for before in [
        "#!/usr/bin/env run\nuse b;",
        "trait Old { fn anonymous(u8); }",
        "const C: S = if b { S {} } else { S {} };",
        "syntax of the future { 1 }",
        "#[1 + 1]",
    ] {
        assert_eq!(names(&[("lib.rs", &format!("{before} {test}"))], Kind::Tests), "a", "{before}");
    }
    let old_keyword = format!("mod async {{ {test} }}");
    assert_eq!(names(&[("lib.rs", &old_keyword)], Kind::Tests), "async::a");
    let deep = format!("{}{} {test}", "m!{".repeat(10_000), "}".repeat(10_000));
    assert_eq!(names(&[("lib.rs", &deep)], Kind::Tests), "a");
}

#[test]
fn tests_are_found_in_macros() {
    let define = "macro_rules! check { ($n:ident) => { #[test] fn $n() {} }; }";
    for (source, expected) in [
        ("#[cfg(WIDE)] proptest! { #[test] fn a(x in 0..1) {} }", "a"),
        ("#[cfg(WIDE)] other::test_suite!(u64);", "test_suite!(u64)"),
        ("#[cfg(WIDE)] thread_local!(static A: u8 = 0);", ""),
        (&format!("{define} check!(a); #[cfg(WIDE)] check!(b);"), "check!(b)"),
        (
            &format!("{define} macro_rules! two {{ () => {{ check!(a); }} }} #[cfg(WIDE)] two!();"),
            "two!(line 1)",
        ),
        (
            "macro_rules! each { ($($m:ident)*) => { $(mod $m { #[cfg(WIDE)] #[test] fn a() {} })* } } each!(x y);",
            "each!(x)::a",
        ),
        (
            "macro_rules! wide { ($($i:item)*) => { $(#[cfg(WIDE)] $i)* } } wide! { #[test] fn a() {} }",
            "a",
        ),
        ("macro_rules! again { () => { #[cfg(unix)] again!(); } } again!();", ""),
        (
            "cfg_if! { if #[cfg(WIDE)] { #[test] fn a() {} } else if #[cfg(unix)] { #[test] fn b() {} } else { #[test] fn c() {} } }",
            "a, c",
        ),
        ("cfg_select! { not(WIDE) => { #[test] fn a() {} } _ => { #[test] fn b() {} } }", "b"),
    ] {
        assert_eq!(names(&[("lib.rs", source)], Kind::Tests), expected, "{source}");
    }
}

#[test]
fn modules_are_followed_into_their_files() {
    let test = "#[test] fn t() {}";
    let root = r#"#[cfg(WIDE)] mod a; #[cfg(WIDE)] mod missing; #[path = "lib.rs"] mod cycle;
        #[cfg_attr(WIDE, path = "x/wide.rs")] mod sys;
        #[cfg(WIDE)] include!("x/included.rs");"#;
    let files = [
        ("lib.rs", root),
        ("a.rs", "mod b; mod inline { mod r#type; }"),
        ("a/b/mod.rs", test),
        ("a/inline/type.rs", test),
        ("x/wide.rs", test),
        ("sys.rs", ""),
        ("x/included.rs", test),
    ];
    assert_eq!(names(&files, Kind::Tests), "a::b::t, a::inline::r#type::t, sys::t, t");
}

#[test]
fn the_reason_is_the_outermost_false_cfg_or_the_obstacle() {
    let source = "#[cfg(any(WIDE,windows))] mod m { #[cfg(not(molerun))] #[test] fn a() {} }
        #[cfg(WASM)] #[test] fn b() {} #[test] fn c() {}";
    let reasons = |obstacle| {
        let tests = scan_files(&[("lib.rs", source)], Kind::Tests, obstacle);
        Vec::from_iter(
            tests.into_iter().map(|it| format!("{}: {}", it.name, it.ignore_reason.unwrap())),
        )
    };
    assert_eq!(
        reasons(None),
        [
            r#"b: cfg(target_family = "wasm") is false on Linux, and true with --platform wasi"#,
            r#"m::a: cfg(any(target_pointer_width = "64", windows)) is false under molerun"#,
        ]
    );
    assert_eq!(reasons(Some("native")), ["c: native", "m::a: native"]);
}

#[test]
fn doctests_have_the_names_that_rustdoc_gives() {
    let source = "\
/// ```
/// ```
pub fn everywhere() {}
impl<T: Copy> Thing<T> {
    /// ```text
    /// ```
    /// ````should_panic
    /// ```
    /// ````
    #[cfg(WIDE)]
    pub fn wide() {}
}
#[cfg(WIDE)]
mod m { #![doc = include_str!(\"m.md\")] }";
    assert_eq!(
        names(&[("lib.rs", source), ("m.md", "Text.\n~~~\n~~~")], Kind::Doctests),
        "lib.rs - Thing::wide (line 7), lib.rs - m (line 15)"
    );
}
