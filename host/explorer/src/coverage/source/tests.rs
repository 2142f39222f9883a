use std::collections::BTreeSet;

use molerun_rewriter::Platform;

use super::{Facts, Sources, Target, Trigger, scan};

/// Asserts that `holds` is true at the byte offset of each `yes_` in the Rust source `text`, and
/// false at that of each `no_`.
fn check(text: &str, holds: impl Fn(&super::Outline, usize) -> bool) {
    let outline = scan::outline(text).unwrap();
    for (word, expected) in [("yes", true), ("no", false)] {
        for (position, _) in text.match_indices(&format!("{word}_")) {
            assert_eq!(holds(&outline, position), expected, "{}", &text[position..]);
        }
    }
}

#[test]
fn code_is_for_tests_by_its_attributes_and_not_by_its_name() {
    let text = r#"
        mod test { fn no_1() { "é"; } }
        #[cfg(test)] impl<A, B> T for (A, B) where A: X, B: Y { fn yes_1() {} } fn no_2() {}
        #[cfg(all(unix, /* why */ test,))] const A: S = S { a: yes_2 }; fn no_3() {}
        #[cfg(any(test, feature = "x"))] fn no_4() {}
        #[cfg(not(test))] fn no_5() {}
        #[tokio::test(flavor = "x")] #[ignore] async fn yes_3() {}
        #[cfg_attr(unix, test)] fn yes_4() {}
        #[cfg_attr(test, inline)] #[latest] fn no_6() {}
        mod inner { #![cfg(test)] fn yes_5() {} }
        macro_rules! case { ($name:ident) => { #[test] fn $name() { yes_6() } fn no_7() {} } }
        fn f() {
            #[cfg(test)] if a { yes_7() } else { yes_8() }
            S { #[cfg(test)] a: yes_9(), b: no_8() };
            match a { #[cfg(test)] A { b } => yes_10(), _ => no_9() }
        }"#;
    check(text, super::Outline::is_for_tests);
}

#[test]
fn syntax_that_syn_refuses_costs_only_its_own_statement() {
    let text = "#![allow(a)] trait Old { fn anonymous(u8); #[cfg(test)] fn f() { yes_1 } }
        #[test] fn g() { let async = yes_2; }
        fn h() { let async = no_1; #[cfg(test)] x = yes_3(); no_2() }";
    check(text, super::Outline::is_for_tests);
    let outline = scan::outline("fn f() {\nlet async = 1;\nif a { return }\n}").unwrap();
    assert_eq!(outline.jumps.len(), 1);
    assert_eq!(outline.unbuilt_lines(&BTreeSet::new(), &Facts::default()), [1, 2, 3, 4]);
}

#[test]
fn generated_code_is_in_attributes_types_and_the_names_of_macros() {
    let text = "
        #[derive(yes_1)] struct A<B, C>(yes_2); fn no_1() { no_2!(); if !(no_3) {} }
        enum E { yes_3 { a: u8 } } #[yes_4::main] fn no_4() {}
        yes_5::lazy! { static A: B = no_5!(); }";
    check(text, super::Outline::is_generated);
}

#[test]
fn the_tests_of_a_match_are_its_value_its_patterns_and_its_guards() {
    let text = "fn f() { match unsafe { yes_1 } {
        yes_2 { a } | B { yes_3 } if yes_4 => no_1::<A, no_2>(|a, no_3| 1),
        yes_5 => { no_4 }
        yes_6 => if a { no_5 } else { no_6 }
        (yes_7, _) => return
    } }";
    check(text, |outline, position| match &outline.jumps[0].trigger {
        Trigger::Choice(choice) => choice.outcomes == 4 && choice.is_tested_at(position),
        Trigger::Statement(_) => unreachable!("the jump is a whole arm"),
    });
}

#[test]
fn a_jump_goes_to_the_loop_of_its_label() {
    let text = "fn f() {\n'outer: for A { a } in b {\nwhile let B { c } = d {
        if e { continue 'outer; } else { break }
        let Some(g) = h else { return };
        match i { 1 => return 1, _ => { j(); continue } }
        k()?; break;
    } } }";
    let outline = scan::outline(text).unwrap();
    let targets = outline.jumps.iter().map(|jump| match &jump.target {
        Target::FunctionEnd => ("return", 0),
        Target::AfterLoop(span) => ("break", outline.line_of(span.start)),
        Target::LoopStart(span) => ("continue", outline.line_of(span.start)),
    });
    let expected = [("continue", 2), ("break", 3), ("return", 0), ("continue", 3)];
    assert_eq!(targets.collect::<Vec<_>>(), expected);
}

#[test]
fn a_function_without_code_is_listed_only_if_the_build_has_it() {
    let text = r#"fn outer<T>() { // listed
            // A comment.
            fn inner() {} // built
            #[cfg(windows)]
            beep();
            inner(); // listed
        } // listed
        trait T { fn required(); }
        #[cfg(unix)] fn a<T>() {} // listed
        #[cfg(target_os = "wasi")] fn b() {}
        #[cfg(feature = "on")] fn c<T>() {} // listed
        #[cfg(feature = "unknown")] fn d() {}
        #[cfg(of_build_script)] impl A {
            fn e() {} // built
            fn f<T>() {} // listed
        }
        #[test] fn g() {}
        macro_rules! unused { () => { fn h() {} } }"#;
    let marked = |mark| (1..).zip(text.lines()).filter(move |(_, line)| line.ends_with(mark));
    let facts = Facts { platform: Some(Platform::Linux), features: ["on".into()].into() };
    let built = marked("// built").map(|(number, _)| number).collect();
    let listed: Vec<_> = marked("// listed").map(|(number, _)| number).collect();
    assert_eq!(scan::outline(text).unwrap().unbuilt_lines(&built, &facts), listed);
}

#[test]
fn a_crates_files_inherit_the_conditions_of_their_declarations() {
    let folder = tempfile::tempdir().unwrap();
    let root = "mod a; #[cfg(test)] mod b; mod c { mod d; } #[path = \"x/y.rs\"] mod e;
        cfg_if! { mod f; } mod missing; #[path = \"lib.rs\"] mod again;";
    let files = [
        ("lib.rs", root, Some(true)),
        ("a.rs", "mod r#in;", Some(true)),
        ("a/in.rs", "", Some(true)),
        ("b/mod.rs", "mod inner;", Some(false)),
        ("b/inner.rs", "", Some(false)),
        ("c/d.rs", "", Some(true)),
        ("x/y.rs", "mod z;", Some(true)),
        ("x/z.rs", "not { tokens", Some(true)),
        ("f.rs", "", None),
    ];
    let mut expected = BTreeSet::new();
    for (name, text, is_built) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, text).unwrap();
        expected.insert((path.canonicalize().unwrap(), is_built));
    }
    let found = Sources::default().files_of_crate(&folder.path().join("lib.rs"), &Facts::default());
    assert_eq!(BTreeSet::from_iter(found), expected);
}

#[test]
fn no_prefix_of_a_file_and_no_depth_makes_the_scanner_panic() {
    let text =
        "# ! #[] #![a] fn mod if else match => {=> , =>} let else {} for 'a break; ! fn é(){}";
    for (end, _) in text.char_indices() {
        for outline in [&text[..end], &text[end..]].into_iter().filter_map(scan::outline) {
            assert!(outline.position(u32::MAX, 0) <= text.len());
        }
    }
    assert!(scan::outline(&("{".repeat(100_000) + &"}".repeat(100_000))).is_some());
}
