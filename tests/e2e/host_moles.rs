//! Moles from the command line alone. What they print is in tests/transcripts.

use std::path::PathBuf;

use molerun_tests::{Guest, Run, Scratch, repository};

pub fn thermostat(scratch: &Scratch, flags: &[&str]) -> PathBuf {
    let path = scratch.path().join("thermostat.wasm");
    molerun_tests::script("samples/plugin/build").arg(&path).args(flags).run().exits(0);
    path
}

#[test]
fn a_mole_in_an_optimised_module_is_refused() {
    let optimised = Guest::linux_program_with(
        "host",
        "report",
        &["--release", "--config=profile.release.debug=true"],
    );
    optimised
        .command(&["--mole", "shop::db::customer=null"])
        .run()
        .refuses("the module is optimised");
}

const TWO_IMPORTS: &str = r#"(module (import "env" "get" (func $get (result i32))) (import "env" "scale" (global $scale i32))
    (func (export "run") (result i32) (i32.mul (i32.add (call $get) (call $get)) (global.get $scale))))"#;

#[test]
fn mole_files_of_version_1_are_read_however_they_are_saved() {
    let scratch = Scratch::default();
    scratch.write("m.wat", TWO_IMPORTS);
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    for name in ["moles-v1.json", "moles-v1.toml"] {
        let text = std::fs::read_to_string(repository("tests/fixtures").join(name)).unwrap();
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [
            text.clone().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            marked.into(),
        ] {
            let mut command = scratch.molerun();
            let ran = command
                .arg("--moles")
                .arg(scratch.write(name, bytes))
                .args(["--invoke=run", "m.wat"])
                .run();
            assert_eq!(ran.exits(0).stdout, "30\n");
        }
    }
}

#[test]
fn a_mole_file_in_another_encoding_is_refused_with_its_line() {
    let scratch = Scratch::default();
    scratch.write("m.wat", TWO_IMPORTS);
    scratch.write("m.toml", b"\n# caf\xe9");
    let ran = scratch.molerun().args(["--moles=m.toml", "--invoke=run", "m.wat"]).run();
    ran.refuses("m.toml:2: not UTF-8");
    scratch.write("m.toml", b"#\0 \0a\0\n\0");
    let ran = scratch.molerun().args(["--moles=m.toml", "--invoke=run", "m.wat"]).run();
    ran.refuses("m.toml:1: not UTF-8, or UTF-16 with a byte-order mark; save it as UTF-8");
}

#[test]
fn each_of_many_entries_moles_its_own_function_and_the_command_line_wins() {
    let (scratch, all) = (Scratch::default(), || 1..=1000);
    let functions: String =
        all().map(|n| format!("(func $f{n} (result i32) (i32.const 0))")).collect();
    let calls: String = all().map(|n| format!("call $f{n} i32.add ")).collect();
    let run = format!(r#"(func (export "run") (result i32) i32.const 0 {calls})"#);
    scratch.write("m.wat", format!("(module {functions} {run})"));
    scratch.write("m.toml", all().map(|n| format!("f{n} = {n}\n")).collect::<String>());
    let arguments = ["--moles=m.toml", "--mole=f500=0", "--invoke=run", "m.wat"];
    let ran = scratch.molerun().args(arguments).run().exits(0).never_says("never called");
    assert_eq!(ran.stdout, "500000\n");
}
