//! Finds where a workspace's own `cfg`s test for WebAssembly, which holds on WASI and not on Linux.

use std::path::{Path, PathBuf};

use cargo_metadata::Package;
use cargo_metadata::cargo_platform::{Cfg, CfgExpr};

use super::project::folder_of;
use crate::report::terminal::relative;

const OF_WASI: [(&str, &str); 4] = [
    ("target_family", "wasm"),
    ("target_arch", "wasm32"),
    ("target_os", "wasi"),
    ("target_env", "p1"),
];
const OF_LINUX: [(&str, &str); 4] = [
    ("target_family", "unix"),
    ("target_arch", "wasm64"),
    ("target_os", "linux"),
    ("target_env", "musl"),
];

/// The place and the predicate of each `cfg` that keeps tests on WASI, and drops them on Linux.
pub fn tests_for_wasi_alone(package: &Package) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for (path, text) in sources(folder_of(package)) {
        let gates = gates_of_tests(&text).into_iter();
        found.extend(gates.map(|(line, predicate)| (place(&path, line), predicate.to_string())));
    }
    found
}

fn place(path: &Path, line: usize) -> String {
    format!("{}:{}", relative(&path.to_string_lossy()), line + 1)
}

fn mentions_wasm(text: &str) -> bool {
    text.contains("target_") && {
        let text: String = text.split_whitespace().collect();
        OF_WASI.iter().any(|(key, value)| text.contains(&format!("{key}=\"{value}\"")))
    }
}

/// A package's Rust files, in order and without their comments. Doc comments may hold doctests.
fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let mut entries: Vec<_> = std::fs::read_dir(folder).into_iter().flatten().flatten().collect();
    entries.sort_by_key(std::fs::DirEntry::file_name);
    let mut found = Vec::new();
    for entry in entries {
        let path = entry.path();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
            let marks_of_others = ["Cargo.toml", "CACHEDIR.TAG", ".rustc_info.json"];
            if !is_hidden && !marks_of_others.iter().any(|name| path.join(name).exists()) {
                found.extend(sources(&path));
            }
        } else if path.extension().is_some_and(|end| end == "rs") && path.is_file() {
            let text = std::fs::read_to_string(&path).unwrap_or_default();
            let lines = text.lines().map(|line| match line.trim_start().strip_prefix("//") {
                Some(rest) if !rest.starts_with(['/', '!']) => "",
                _ => line,
            });
            found.push((path, lines.collect::<Vec<_>>().join("\n")));
        }
    }
    found
}

/// The attributes of that kind in a source, by their lines.
fn gates_of_tests(text: &str) -> Vec<(usize, CfgExpr)> {
    let gate = |(at, opening): (usize, &str)| {
        let (before, rest) = (&text[..at], &text[at + opening.len()..]);
        let is_inner = before.ends_with("#!");
        let (predicate, after) =
            rest.split_once(")]").filter(|_| is_inner || before.ends_with('#'))?;
        let expression = predicate.split_whitespace().collect::<String>().parse().ok()?;
        let keeps = |platform, others| holds(&expression, platform, others);
        // One that names `molerun` was written for both platforms.
        let drops = mentions_wasm(predicate)
            && !predicate.contains("molerun")
            && [true, false]
                .into_iter()
                .any(|rest| keeps(&OF_WASI, rest) && !keeps(&OF_LINUX, rest));
        let earlier_attributes = before.rsplit([';', '{', '}']).next().unwrap_or_default();
        let item = after.split([';', '{']).next().unwrap_or_default();
        let has_body = is_inner || item.contains("mod ") && after[item.len()..].starts_with('{');
        let is_of_tests = [predicate, earlier_attributes, item].into_iter().any(names_tests)
            || has_body && names_tests(after);
        (drops && is_of_tests).then(|| (before.matches('\n').count(), expression))
    };
    text.match_indices("[cfg(").filter_map(gate).collect()
}

fn names_tests(code: &str) -> bool {
    let code = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    let mut words = code.flat_map(|line| line.split(|c: char| !c.is_alphanumeric()));
    words.any(|word| matches!(word, "test" | "tests" | "moles"))
}

/// `others` is the value of whatever does not depend on the platform, such as a feature.
fn holds(expression: &CfgExpr, platform: &[(&str, &str)], others: bool) -> bool {
    let holds = |inner| holds(inner, platform, others);
    match expression {
        CfgExpr::Not(inner) => !holds(inner),
        CfgExpr::All(all) => all.iter().all(holds),
        CfgExpr::Any(all) => all.iter().any(holds),
        CfgExpr::Value(Cfg::Name(name)) => match name.as_str() {
            "test" => true,
            "miri" => false,
            family @ ("unix" | "windows") => platform.contains(&("target_family", family)),
            _ => others,
        },
        CfgExpr::Value(Cfg::KeyPair(key, value)) => {
            let known = platform.iter().find(|(known, _)| *known == key.as_str());
            known.map_or(others, |(_, known)| known == value)
        }
        CfgExpr::True => true,
        CfgExpr::False => false,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_cfg_that_takes_tests_from_linux_is_a_gate() {
        for (source, is_gate) in [
            ("#![cfg(WASM)]\nuse std::fs;\n#[test] fn a() {}", true),
            ("#[cfg(all(\n  test,\n  WASM,\n))]\nmod checks;", true),
            ("#[cfg(WASM)] mod tests;", true),
            ("#[cfg(WASM)] mod inner { #[test] fn a() {} }", true),
            ("#[test]\n#[cfg(all(feature = \"x\", WASM))] fn a() {}", true),
            ("#[cfg(target_os = \"wasi\")] #[tokio::test] async fn a() {}", true),
            ("#[cfg(not(not(WASM)))] #[moles::explore] fn a(x: u8) {}", true),
            ("#![cfg(not(WASM))]\n#[test] fn a() {}", false),
            ("#![cfg(any(unix, WASM))]\n#[test] fn a() {}", false),
            ("#![cfg(all(molerun, WASM))]\n#[test] fn a() {}", false),
            ("#![cfg(all(WASM, target_os = \"unknown\"))]\n#[test] fn a() {}", false),
            ("#[cfg(WASM)] fn latest() {}\n#[test] fn a() {}", false),
            ("#[cfg(WASM", false),
        ] {
            let source = source.replace("WASM", "target_family = \"wasm\"");
            assert_eq!(super::gates_of_tests(&source).len(), usize::from(is_gate), "{source}");
        }
    }
}
