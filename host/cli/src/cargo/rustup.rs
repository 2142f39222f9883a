//! Finds the program behind the name of a tool, which is often one of rustup's proxies.

use std::env::consts::EXE_SUFFIX;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::answers::Facts;

/// Hashes into `facts` the files and settings that decide which rustc or cargo the name `program`
/// leads to, so that its cached output can be checked. Returns None for a program that may choose in
/// its own way, such as a script or a version manager's shim.
pub fn observe_tool(facts: &mut Facts, program: &OsStr) -> Option<()> {
    let found = which::which(program).ok()?;
    facts.identity(&found);
    if !is_proxy(&found) {
        let real = found.canonicalize().ok()?;
        let toolchain = real.parent().filter(|folder| folder.ends_with("bin"))?.parent()?;
        observe_toolchain(facts, toolchain);
        let is_its_own = real.file_stem() == found.file_stem() && !is_script(&real);
        return (is_its_own && toolchain.join("lib/rustlib").is_dir()).then_some(());
    }
    let home = home()?;
    facts.content(&home.join("settings.toml"));
    facts.content("/etc/rustup/settings.toml".as_ref());
    for toolchain in facts.listing(&home.join("toolchains")) {
        observe_toolchain(facts, &toolchain);
    }
    // A toolchain that is given by its path is none of those.
    if let Ok(name) = std::env::var("RUSTUP_TOOLCHAIN")
        && !name.is_empty()
    {
        return (!name.contains(std::path::is_separator)).then_some(());
    }
    for folder in std::env::current_dir().ok()?.ancestors() {
        for name in ["rust-toolchain", "rust-toolchain.toml"] {
            let text = std::fs::read_to_string(folder.join(name)).ok();
            facts.add(&text);
            if text.is_some_and(|text| text.contains("path") || text.starts_with('/')) {
                return None;
            }
        }
    }
    Some(())
}

fn observe_toolchain(facts: &mut Facts, toolchain: &Path) {
    // The compiler itself is a library, whose name changes with its version.
    for part in [tool_in(toolchain, "rustc"), tool_in(toolchain, "cargo"), toolchain.join("lib")] {
        facts.identity(&part);
    }
}

/// The real tool behind rustup's proxy `program`, or else `program` itself. Below cargo, rustup has
/// already chosen a toolchain, so going through its proxy would only cost time.
pub fn past_proxy(program: &OsStr) -> OsString {
    let chosen = || {
        let name = program.to_str().filter(|name| !name.contains(std::path::is_separator))?;
        let toolchain = home()?.join("toolchains").join(std::env::var_os("RUSTUP_TOOLCHAIN")?);
        let tool = tool_in(&toolchain, name);
        (tool.is_file() && is_proxy(&which::which(program).ok()?)).then_some(tool)
    };
    chosen().map_or_else(|| program.to_owned(), PathBuf::into_os_string)
}

fn home() -> Option<PathBuf> {
    let named = std::env::var_os("RUSTUP_HOME").filter(|folder| !folder.is_empty());
    named.map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(".rustup")))
}

fn tool_in(toolchain: &Path, name: &str) -> PathBuf {
    toolchain.join("bin").join(format!("{name}{EXE_SUFFIX}"))
}

/// Whether a program is one of rustup's proxies, which is a link to the `rustup` beside it, or a copy
/// of that.
fn is_proxy(program: &Path) -> bool {
    let size = |file: &Path| Some(file.metadata().ok()?.len());
    let rustup = program.with_file_name(format!("rustup{EXE_SUFFIX}"));
    size(&rustup).is_some_and(|rustups| size(program) == Some(rustups)) && !is_script(program)
}

fn is_script(program: &Path) -> bool {
    let mut start = [0; 2];
    let file = std::fs::File::open(program);
    file.and_then(|mut file| std::io::Read::read_exact(&mut file, &mut start)).is_err()
        || start == *b"#!"
}
