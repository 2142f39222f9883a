//! molerun as pkg-config, which reports every library as installed. It gives the host's answer if
//! the host has the library, for its headers and its version, and otherwise makes one up.

use std::env;
use std::ffi::OsString;
use std::io::{self, Write};
use std::process::Command;

use crate::compiler::output;
use crate::error::Result;
use crate::store;

/// The name of an environment variable that is set for the first run of a build script that uses
/// pkg-config. While it is set, molerun's pkg-config finds no library, and creates the file that the
/// variable names to show that it was asked.
pub(super) const REFUSAL: &str = "__MOLERUN_PKG_CONFIG_REFUSAL";

/// The version that molerun's pkg-config reports for a library that is not installed, when the build
/// script asks for none in particular.
const SOME_VERSION: &str = "1.0.0";
/// The version of pkg-config that molerun claims to be.
const OWN_VERSION: &str = "0.29.2";

/// Acts as pkg-config: prints the answer to its `arguments`, and returns the exit code.
pub(crate) fn pkg_config(arguments: &[OsString]) -> Result<i32> {
    let question: Vec<_> = arguments.iter().map(|argument| argument.to_string_lossy()).collect();
    let question = question.join(" ");
    if let Some(file) = env::var_os(REFUSAL).filter(|_| question != "--version") {
        store::write(file.as_ref(), "")?;
        eprintln!("no library is installed for WebAssembly");
        return Ok(1);
    }
    let real = env::var_os("PKG_CONFIG").unwrap_or("pkg-config".into());
    let hosts = output(Command::new(real).args(arguments)).ok().filter(|ran| ran.status.success());
    let answer = hosts.map_or_else(|| invent(&question).into_bytes(), |ran| ran.stdout);
    Ok(io::stdout().write_all(&answer).is_err().into())
}

/// Cancels the retry of a build script that uses pkg-config, after it has failed for want of clang or
/// musl. The retry would leave the library's functions as imports, and cargo would keep that result
/// even after the tool is installed.
pub(super) fn forget_refusal() {
    // There is no file if nothing was refused.
    let _ = env::var_os(REFUSAL).map(std::fs::remove_file);
}

/// Makes up pkg-config's answer for libraries that the host lacks. Their version is the lowest that
/// the command line in `question` accepts.
fn invent(question: &str) -> String {
    let mut words = question.split([' ', ',']).filter(|word| !word.is_empty());
    let (mut names, mut version, mut options) = (Vec::new(), None, Vec::new());
    while let Some(word) = words.next() {
        match word {
            ">=" | "=" => version = words.next().map(str::to_owned),
            ">" => version = words.next().map(|bound| format!("{bound}.1")),
            "<" | "<=" | "!=" | "--variable" => drop(words.next()),
            _ if word.starts_with('-') => options.push(word),
            _ if !names.contains(&word) => names.push(word),
            _ => {}
        }
    }
    let answer = if options.contains(&"--version") {
        OWN_VERSION.to_owned()
    } else if options.contains(&"--modversion") {
        version.unwrap_or(SOME_VERSION.into())
    } else if options.contains(&"--libs") || options.contains(&"--libs-only-l") {
        let flag = |name: &&str| format!("-l{}", name.strip_prefix("lib").unwrap_or(name));
        names.iter().map(flag).collect::<Vec<_>>().join(" ")
    } else {
        String::new()
    };
    answer + "\n"
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_absent_library_has_a_name_and_the_version_that_is_asked_for() {
        for (question, answer) in [
            ("--static --libs --cflags libpq libpq >= 9.1", "-lpq\n"),
            ("--modversion dbus-1 dbus-1 >= 1.6 dbus-1 < 2", "1.6\n"),
            ("--modversion alsa", "1.0.0\n"),
            ("--variable=includedir alsa", "\n"),
        ] {
            assert_eq!(super::invent(question), answer, "{question}");
        }
    }
}
