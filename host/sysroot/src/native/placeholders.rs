//! Empty archives that take the place of static libraries which are missing for WebAssembly. rustc
//! copies a static library into the crate that names it, so rustc fails long before the linker
//! could leave the library out.

use std::collections::HashSet;
use std::env;
use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, ExitStatus};

use tempfile::TempDir;

use super::archive::{Contents, EMPTY, contents};
use crate::arguments::Arguments;
use crate::compiler::{for_each_stderr_line, forward_to_stderr};
use crate::error::{At, Result};
use crate::store;

const MISSING_LIBRARY: &str = "could not find native static library `";

#[derive(Debug, Default)]
pub(crate) struct Placeholders(Option<TempDir>);

impl Placeholders {
    /// Makes an empty archive for each missing static library that the rustc arguments in `call`
    /// name, and adds their folder to `command`. Returns None unless cargo is running rustc to
    /// compile a library.
    pub(crate) fn of(call: &Arguments, command: &mut Command) -> Result<Option<Self>> {
        if call.links() || call.value("--error-format") != Some("json") {
            return Ok(None);
        }
        let folders = call.values("-L").map(|it| it.split_once('=').map_or(it, |(_, path)| path));
        let folders: Vec<_> = folders.map(Path::new).collect();
        let mut placeholders = Self::default();
        for library in call.values("-l").filter(|library| library.starts_with("static")) {
            let Some((kind, names)) = library.split_once('=') else { continue };
            let name = names.rsplit(':').next().unwrap_or(names);
            let file =
                if kind.contains("+verbatim") { name.into() } else { format!("lib{name}.a") };
            let first = folders.iter().map(|folder| folder.join(&file)).find(|file| file.is_file());
            if first.is_none_or(|file| contents(&file) == Contents::Unusable) {
                placeholders.add(name, command)?;
            }
        }
        Ok(Some(placeholders))
    }

    fn add(&mut self, name: &str, command: &mut Command) -> Result<()> {
        let folder = match &self.0 {
            Some(folder) => folder,
            None => {
                let folder = self.0.insert(tempfile::tempdir().at(&env::temp_dir())?);
                command.arg(OsString::from_iter(["-Lnative=".as_ref(), folder.path().as_os_str()]));
                folder
            }
        };
        let is_plain = |file: &&String| !file.contains(std::path::is_separator);
        let files = [format!("lib{name}.a"), name.to_owned()];
        files
            .iter()
            .filter(is_plain)
            .try_for_each(|it| store::write(&folder.path().join(it), EMPTY))
    }

    /// Runs rustc. If it misses a library that only a `#[link]` in the source names, this adds an
    /// empty archive and runs rustc again.
    pub(crate) fn run(
        mut self,
        command: &mut Command,
        watch: &mut dyn FnMut(&[u8]),
    ) -> Result<ExitStatus> {
        // Cargo must hear only once that the crate's metadata is ready.
        let (mut told, mut added) = (HashSet::new(), HashSet::new());
        loop {
            let (mut missing, mut lines) = (None, Vec::new());
            let status = for_each_stderr_line(command, |line| {
                missing = missing
                    .take()
                    .or_else(|| missed_in(&line).filter(|it| added.insert(it.clone())));
                if missing.is_none() && !told.contains(&line) {
                    forward_to_stderr(&line);
                    watch(&line);
                    lines.push(line);
                }
            })?;
            let Some(name) = missing else { return Ok(status) };
            told.extend(lines);
            self.add(&name, command)?;
        }
    }
}

fn missed_in(line: &[u8]) -> Option<String> {
    memchr::memmem::find(line, MISSING_LIBRARY.as_bytes())?;
    let diagnostic: serde_json::Value = serde_json::from_slice(line).ok()?;
    let rest = diagnostic["message"].as_str()?.strip_prefix(MISSING_LIBRARY)?;
    Some(rest.split_once('`')?.0.to_owned())
}
