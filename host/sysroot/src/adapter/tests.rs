use std::fs;

use super::*;

const STAMP: &str = "# env-dep:MOLERUN_BUILD_COMPILE_KEY=compile\n";

fn call_under(nightly: bool, bootstrap: &str, tool: Tool, line: &str) -> Call {
    let mut native = Native::default();
    native.tools = "/tools".into();
    let adapter = Adapter {
        rustc: "/real/rustc".into(),
        native,
        sysroot: "/std".into(),
        c_library: "/libc".into(),
        nightly,
        compile_key: "compile".into(),
        link_key: "link".into(),
    };
    let arguments = line.replace("TARGET", TARGET).split(' ').map(OsString::from).collect();
    adapter.adapt_under(bootstrap.into(), tool, Command::new("tool"), arguments).unwrap()
}

fn call(tool: Tool, line: &str) -> Call {
    call_under(false, "", tool, line)
}

impl Call {
    fn line(&self) -> String {
        let words = [self.command.get_program()].into_iter().chain(self.command.get_args());
        words
            .map(|word| word.to_str().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
            .replace(TARGET, "TARGET")
    }

    fn bootstrap(&self) -> Option<&str> {
        self.command.get_envs().find(|(name, _)| *name == "RUSTC_BOOTSTRAP")?.1?.to_str()
    }
}

fn rustc(line: &str) -> String {
    call(Tool::Rustc, line).line()
}

#[test]
fn other_targets_are_left_alone() {
    for line in [
        "-vV",
        "build.rs --crate-name build",
        "--target wasm32-wasip1 a.rs",
        "-L out/TARGET/deps a.rs",
    ] {
        let call = call(Tool::Rustc, line);
        assert_eq!(call.line(), format!("tool {line}"));
        assert_eq!((call.bootstrap(), &call.stamp), (None, &None));
    }
}

#[test]
fn a_library_gets_the_sysroot_and_a_second_processor() {
    let call = call(Tool::Rustc, "--crate-name a --crate-type lib --target TARGET");
    assert_eq!(
        call.line(),
        "tool -Zunstable-options --cfg=molerun --sysroot=/std \
         -Aexplicit_builtin_cfgs_in_flags --cfg=target_arch=\"csky\" \
         -Zallow-features=thread_local,allow_internal_unstable,stdarch_wasm_atomic_wait,simd_wasm64 \
         --crate-name a --crate-type lib --target /std/TARGET.json \
         -Clinker-flavor=wasm-ld -Ctarget-cpu=generic"
    );
    assert_eq!(call.bootstrap(), Some("1"));
    assert!(rustc("--crate-name libc --target=TARGET").contains("target_arch=\"x86\""));
}

#[test]
fn a_probe_sees_molerun_and_one_processor() {
    let line = rustc("- --crate-name ___ --print=cfg --target TARGET");
    assert!(line.contains("--cfg=molerun") && !line.contains("target_arch"), "{line}");
}

#[test]
fn cfgs_are_checked_only_if_they_were() {
    assert!(!rustc("--target TARGET").contains("--check-cfg"));
    assert!(rustc("--target TARGET --check-cfg cfg(test)").contains("--check-cfg=cfg(molerun)"));
}

#[test]
fn features_are_allowed_just_where_they_would_be_natively() {
    for (nightly, bootstrap, allowed) in [
        (false, "", false),
        (true, "", true),
        (false, "1", true),
        (false, "b,a", true),
        (false, "ab", false),
        (true, "-1", false),
    ] {
        let line =
            call_under(nightly, bootstrap, Tool::Rustc, "--crate-name a --target TARGET").line();
        assert_eq!(!line.contains("-Zallow-features="), allowed, "{nightly} {bootstrap}");
    }
}

#[test]
fn only_calls_that_link_get_the_linkers_flags() {
    for (kind, links) in [
        ("a.rs", true),
        ("--test --emit=dep-info,link", true),
        ("--crate-type bin", true),
        ("--crate-type cdylib --crate-type rlib", true),
        ("--crate-type lib --emit=dep-info,metadata,link", false),
        ("--test --emit=dep-info,metadata", false),
    ] {
        assert_eq!(
            rustc(&format!("--target TARGET {kind}")).contains("--export=_start"),
            links,
            "{kind}"
        );
    }
}

#[test]
fn the_users_stack_size_comes_last() {
    let line = rustc("--target TARGET -Clink-arg=-zstack-size=65536");
    assert!(line.find("stack-size=8388608").unwrap() < line.find("stack-size=65536").unwrap());
}

#[test]
fn our_linker_wins_over_the_one_for_native_linux() {
    let line = rustc("--target TARGET -C linker=clang");
    assert!(line.ends_with(" -Clinker=/tools/molerun-wasm-ld"), "{line}");
}

#[test]
fn doctests_are_compiled_by_the_alias_as_on_stable() {
    let rustdoc = call(Tool::Rustdoc, "--test --crate-name a --target TARGET");
    assert!(rustdoc.line().contains("--test-builder=/tools/molerun-rustc"));
    assert_eq!(rustdoc.bootstrap(), Some("a"));

    // rustdoc passes its options on in a file.
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, format!("--sysroot=/std\n--target\n/std/{TARGET}.json")).unwrap();
    let line = call_under(false, "a", Tool::Rustc, &format!("@{} -", file.path().display())).line();
    assert!(line.contains("-Zallow-features=") && !line.contains("--sysroot"), "{line}");
}

#[test]
fn the_target_is_always_given_by_its_file() {
    assert!(rustc("--target=TARGET a.rs").contains(" --target=/std/TARGET.json a.rs "));
    assert!(
        call(Tool::Rustdoc, "--test --target TARGET")
            .line()
            .ends_with(" --target /std/TARGET.json")
    );

    let file = NamedTempFile::new().unwrap();
    fs::write(&file, format!("a b.rs\n--target\n{TARGET}")).unwrap();
    let call = call(Tool::Rustc, &format!("@{}", file.path().display()));
    let mut arguments = call.command.get_args().filter_map(|argument| argument.to_str());
    let rewritten = arguments.find_map(|argument| argument.strip_prefix('@')).unwrap();
    let rewritten = fs::read_to_string(rewritten).unwrap();
    assert_eq!(rewritten, format!("a b.rs\n--target\n/std/{TARGET}.json"));
}

#[test]
fn a_new_c_library_makes_only_linked_crates_stale() {
    let stamp = |kind| {
        let line = format!(
            "--crate-name a {kind} --emit=dep-info,link -C extra-filename=-1 \
             --out-dir o --target TARGET"
        );
        call(Tool::Rustc, &line).stamp.unwrap()
    };
    assert_eq!(stamp("--crate-type lib"), ("o/a-1.d".into(), STAMP.into()));
    assert_eq!(stamp("--test").1, format!("{STAMP}# env-dep:MOLERUN_BUILD_LINK_KEY=link\n"));
}

#[test]
fn the_stamp_is_added_after_a_success_alone() {
    for (argument, code, expected) in
        [("-V", 0, format!("a.d: a.rs\n{STAMP}")), ("--no-such", 1, "a.d: a.rs".into())]
    {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "a.d: a.rs").unwrap();
        let mut command = Command::new("rustc");
        command
            .arg(argument)
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::null());
        assert_eq!(
            Call { stamp: Some((file.path().into(), STAMP.into())), ..command.into() }
                .run()
                .unwrap()
                .code(),
            Some(code)
        );
        assert_eq!(fs::read_to_string(&file).unwrap(), expected);
    }
}
