//! Reads the moles of `--mole` and `--moles`, and remembers where each was written for error
//! messages.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use molerun_host::tooling::attachments::Problem;
use molerun_host::tooling::modules::Catalog;
use molerun_support::{Entries, read_text};
use serde_json::Value as Json;

use super::layers::line_at;

/// The version of the format of mole files that this molerun reads.
const VERSION: u64 = 1;

/// A mole with a fixed result, from `--mole` or a `--moles` file: a function's name and a JSON value,
/// not yet checked against a WebAssembly module.
#[derive(Clone)]
pub struct MoleSpec {
    pub name: String,
    pub json: Json,
    /// The name and the whole text of the `--moles` file that defines a mole, for locating errors.
    /// None for a mole from `--mole`.
    file: Option<Arc<(String, String)>>,
}

impl MoleSpec {
    pub fn from_argument(argument: &str) -> Result<MoleSpec> {
        // A name may have a `=` among its type arguments, and JSON may have one in a string.
        let splits =
            argument.match_indices('=').map(|(at, _)| (argument[..at].trim(), &argument[at + 1..]));
        let parsed =
            splits.clone().find_map(|(name, json)| Some((name, serde_json::from_str(json).ok()?)));
        match (parsed, splits.clone().next()) {
            (Some((name, json)), _) => Ok(MoleSpec { name: name.to_owned(), json, file: None }),
            (None, Some((name, text))) => bail!(
                "--mole {name}: `{text}` is not JSON; a string needs its quotes, as in '{name}=\"text\"'"
            ),
            (None, None) => bail!("--mole {argument}: expected NAME=JSON"),
        }
    }

    pub fn from_file(path: &Path) -> Result<Vec<MoleSpec>> {
        let (name, text) = (path.display().to_string(), read_text(path)?);
        let is_json = text.trim_start().starts_with(['{', '/'])
            || path.extension().is_some_and(|found| found == "json");
        let entries = if is_json { parse_json(&text) } else { parse_toml(&text) };
        let entries = entries.map_err(|(line, message)| anyhow!("{name}:{line}: {message}"))?;
        let file = Some(Arc::new((name, text)));
        let (mut moles, mut names) = (Vec::new(), HashSet::new());
        for (name, json) in entries {
            let mole = MoleSpec { name, json, file: file.clone() };
            let complain = |message: String| mole.locate(Problem { key: None, message });
            if mole.name == "$version" {
                mole.json.as_u64().filter(|&version| version == VERSION).with_context(|| {
                    complain(format!(
                        "this molerun reads version {VERSION} of mole files: install a newer one"
                    ))
                })?;
            } else if !names.insert(mole.name.clone()) {
                return Err(complain("it is given twice".to_owned()));
            } else {
                moles.push(mole);
            }
        }
        Ok(moles)
    }

    /// In moles read from a file, replaces each entry that is named after a WebAssembly import
    /// module, such as `env`, by one entry for each of its keys. This is needed because TOML reads
    /// `env.get = 5` as the table `env` with the key `get`.
    pub fn expand(specs: &[MoleSpec], catalog: &Catalog) -> Vec<MoleSpec> {
        let modules: HashSet<_> = catalog.symbols.imports.iter().map(|it| &it.module).collect();
        let expand = |spec: &MoleSpec| match &spec.json {
            Json::Object(table)
                if !table.is_empty()
                    && spec.file.is_some()
                    && modules.contains(&spec.name)
                    && !catalog.has_function(&spec.name) =>
            {
                let entry = |(key, json): (&String, &Json)| MoleSpec {
                    name: format!("{}.{key}", spec.name),
                    json: json.clone(),
                    file: spec.file.clone(),
                };
                table.iter().map(entry).collect()
            }
            _ => vec![spec.clone()],
        };
        specs.iter().flat_map(expand).collect()
    }

    /// Turns a problem with a mole's definition into an error that gives the file and line that
    /// define the mole, or its `--mole` argument.
    pub fn locate(&self, Problem { key, message }: Problem) -> anyhow::Error {
        let Some((file, text)) = self.file.as_deref() else {
            return anyhow!("--mole {}: {message}", self.name);
        };
        let find = |key: &str, from: usize| {
            let is_key = |&(at, _): &(usize, &str)| {
                let (line, after) =
                    (text[..at].rsplit('\n').next().unwrap_or_default(), &text[at + key.len()..]);
                !line.trim_start().starts_with('#')
                    && after.trim_start_matches(['"', '\'', ' ']).starts_with([':', '=', ']', '.'])
            };
            text.match_indices(key).filter(|&(at, _)| at >= from).find(is_key).map(|(at, _)| at)
        };
        let start =
            find(&self.name, 0).or_else(|| find(self.name.rsplit('.').next()?, 0)).unwrap_or(0);
        let line = line_at(text, key.and_then(|key| find(&key, start)).unwrap_or(start));
        anyhow!("{file}:{line}: `{}`: {message}", self.name)
    }
}

/// The entries of a mole file, or else the number of a line and what is wrong on it.
type Parsed = Result<Vec<(String, Json)>, (usize, String)>;

fn parse_json(text: &str) -> Parsed {
    let entries = serde_json::from_str(text).map(|Entries(entries)| entries);
    entries.map_err(|error| {
        let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
        // The parser stops at the first character that cannot be JSON.
        let rest = line.get(error.column().saturating_sub(1)..).unwrap_or_default();
        let message =
            if error.is_syntax() && ["//", "/*", "#"].iter().any(|mark| rest.starts_with(mark)) {
                "JSON has no comments: remove this one, or write the moles in TOML".to_owned()
            } else {
                error.to_string().split(" at line ").next().unwrap_or_default().to_owned()
            };
        (error.line(), message)
    })
}

fn parse_toml(text: &str) -> Parsed {
    let entries = toml::from_str(text).map(|Entries(entries)| entries);
    entries.map_err(|error| {
        (line_at(text, error.span().unwrap_or_default().start), error.message().to_owned())
    })
}
