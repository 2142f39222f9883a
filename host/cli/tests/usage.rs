//! Usage errors. The end-to-end tests in tests/ run the binary that this target makes cargo build.

use std::process::Command;

#[test]
fn bad_usage_exits_with_2_and_help_with_0() {
    for (args, code, text) in [
        (&[][..], 2, "Usage: molerun [OPTIONS] <MODULE>"),
        (&["--help"], 0, "--max-memory <SIZE>"),
        (&["test", "--help"], 0, "CARGO ARGS"),
        (&["--version"], 0, env!("CARGO_PKG_VERSION")),
        (&["--sead", "1", "m.wasm"], 2, "'--seed'"),
        (&["--time", "yesterday", "m.wasm"], 2, "expected a time"),
        (&["--time", "1969-12-31T00:00:00Z", "m.wasm"], 2, "from 1970"),
        (&["--timeout=-1", "m.wasm"], 2, "number of seconds"),
        (&["rewrite", "m.wasm"], 2, "--output"),
    ] {
        let output = Command::new(env!("CARGO_BIN_EXE_molerun")).args(args).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(code), "{args:?}: {printed}");
        assert!(printed.contains(text), "{args:?}: {printed}");
    }
}
