//! Where a file of tests goes, and what is said of it.

use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use cargo_metadata::Target;
use molerun_explorer::emit::{Placement, Tests};
use molerun_host::tooling::{read_text, write_atomically};

use super::check::Check;
use crate::cargo::project::folder_of;
use crate::cargo::{Cargo, manifest};
use crate::report::terminal::{self, one_line, plural, relative};

pub struct Destination {
    path: PathBuf,
    pub file: Tests,
    edition: String,
    check: Option<Check>,
    /// The manifest that must list it as a test, since cargo does not look for any there.
    unlisted_in: Option<PathBuf>,
    /// What runs the tests, if cargo finds them by itself.
    command: String,
}

impl Destination {
    pub fn new(path: &Path) -> Result<Destination> {
        ensure!(
            !path.is_file() || Tests::may_replace(&read_text(path)?),
            "--emit would overwrite {}, which it has not written: name a file of its own",
            path.display()
        );
        let (file, edition) = (Tests::new(Placement::Included), "2021".to_owned());
        Ok(Destination {
            path: path.to_owned(),
            file,
            edition,
            check: None,
            unlisted_in: None,
            command: String::new(),
        })
    }

    /// Finds how the file belongs to a package, if it does.
    pub fn place_in(&mut self, cargo: &Cargo) -> Result<()> {
        let path = resolved(&self.path);
        let owners =
            cargo.metadata.packages.iter().filter(|it| path.starts_with(resolved(folder_of(it))));
        let Some(package) = owners.max_by_key(|it| it.manifest_path.as_str().len()) else {
            return Ok(());
        };
        self.edition = package.edition.to_string();
        let (manifest, name) = (package.manifest_path.as_std_path(), name_of(&path));
        let is_rust = path.extension().is_some_and(|extension| extension == "rs");
        let in_crate = |target: &Target| {
            let root = resolved(target.src_path.as_ref());
            Some((
                Placement::in_crate(&path, &target.name.replace('-', "_"), &root)?,
                target.is_bin(),
            ))
        };
        let is_unit = |target: &&Target| {
            !(target.is_test()
                || target.is_bench()
                || target.is_example()
                || target.is_custom_build())
        };
        if is_rust && path.parent() == Some(&resolved(&folder_of(package).join("tests"))) {
            let known = package.targets.iter().find(|it| resolved(it.src_path.as_ref()) == path);
            let name = known.map_or(name, |target| target.name.clone());
            let is_unlisted = known.is_none() && !manifest::discovers_tests(package)?;
            self.unlisted_in = is_unlisted.then(|| manifest.to_owned());
            self.file.placement = Placement::Target;
            self.check = Some(Check::new(cargo, manifest, &["--test", &name]));
            self.command = format!("cargo test --test {name}");
        } else if let Some((placement, is_bin)) =
            package.targets.iter().filter(is_unit).find_map(in_crate).filter(|_| is_rust)
        {
            if let Placement::Module { parent, .. } = &placement {
                ensure!(
                    !read_text(parent)?.contains(&format!("mod {name} {{")),
                    "{} has a module `{name}` already: give --emit another name",
                    shown(parent)
                );
            }
            let target = if is_bin { "--bins" } else { "--lib" };
            self.file.placement = placement;
            self.check = Some(Check::new(cargo, manifest, &[target, "--profile=test"]));
            self.command = format!("cargo test {target} {name}::");
        }
        Ok(())
    }

    /// `replay` is the command that runs tests under molerun.
    pub fn write(mut self, replay: &str) -> Result<()> {
        // A module must be there before it is declared.
        if self.check.is_some() {
            write_atomically(&self.path, self.file.text().0.as_bytes())?;
        }
        let is_found = self.declare()?;
        if let Some(check) = self.check.as_ref().filter(|_| is_found && !self.file.tests.is_empty())
            && let Err(cause) = check.mend(&self.path, &mut self.file)
        {
            terminal::warn(&format!(
                "the emitted tests have not been checked, since `cargo check` fails: {cause}"
            ));
        }
        let text = self.file.text().0;
        let formatted = self.formatted(&text).unwrap_or_else(|cause| {
            terminal::warn(&format!("the emitted tests are not formatted: {cause:#}"));
            text
        });
        write_atomically(&self.path, formatted.as_bytes())?;
        self.tell(is_found, replay);
        Ok(())
    }

    /// Whether cargo compiles the file. One that nothing declares would be tests that never run.
    fn declare(&self) -> Result<bool> {
        let name = name_of(&self.path);
        if let Some(manifest) = &self.unlisted_in {
            append(manifest, &manifest::test_declaration(&name))?;
        }
        let Placement::Module { parent, .. } = &self.file.placement else {
            return Ok(matches!(self.file.placement, Placement::Target));
        };
        let text = read_text(parent)?;
        let mut code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        if code.any(|line| {
            line.contains(&format!("mod {name};"))
                || line.contains(&format!("include!(\"{name}.rs\")"))
        }) {
            return Ok(true);
        } else if self.file.has_parameterized || self.file.tests.is_empty() {
            return Ok(false);
        }
        append(parent, &format!("#[cfg(test)]\nmod {name};")).map(|()| true)
    }

    /// rustfmt takes the settings of the folder that it runs in.
    fn formatted(&self, text: &str) -> Result<String> {
        let mut input = tempfile::tempfile()?;
        input.write_all(text.as_bytes())?;
        input.rewind()?;
        let mut rustfmt = Command::new("rustfmt");
        rustfmt.args(["--edition", &self.edition]).stdin(input);
        rustfmt.current_dir(resolved(&self.path).parent().unwrap_or(Path::new(".")));
        let output = rustfmt.output().context("install rustfmt")?;
        let said = String::from_utf8_lossy(&output.stderr);
        let formatted = String::from_utf8(output.stdout)?;
        ensure!(
            output.status.success() && !formatted.is_empty() && Tests::may_replace(&formatted),
            "rustfmt says: {}",
            said.lines().next().unwrap_or("nothing")
        );
        Ok(formatted)
    }

    fn tell(&self, is_found: bool, replay: &str) {
        let Tests { tests, omitted, refusals, .. } = &self.file;
        let left_out: usize = omitted.values().sum();
        let all = plural(tests.len() + left_out, "case");
        let mut said =
            format!("wrote {} of {all} to {} as tests", tests.len(), self.path.display());
        if !tests.is_empty() && is_found {
            said += &format!("; `{}` runs them", self.command);
        } else if !tests.is_empty() {
            said += "; `include!` that file in the module of what they test";
        }
        let mut lines = vec![said];
        let failing = tests.iter().filter(|test| test.fails).count();
        lines.extend((failing > 0).then(|| {
            format!("{failing} of them fail, until the code is mended or they are accepted")
        }));
        let ignored = tests.iter().filter(|test| test.runs.reason().is_some()).count();
        lines.extend(
            (ignored > 0)
                .then(|| format!("{ignored} are ignored natively, and `{replay}` runs those too")),
        );
        lines.extend(
            omitted
                .iter()
                .map(|(omission, count)| format!("{count} left out: {}", omission.reason())),
        );
        lines.extend(refusals.last().map(|refusal| format!("such as {}", one_line(refusal))));
        terminal::note(&lines.join("\n      "));
    }
}

/// Adds lines to a file of the user's, and says so.
fn append(path: &Path, lines: &str) -> Result<()> {
    manifest::append(path, lines)?;
    terminal::note(&format!("added `{}` to {}", lines.replace('\n', " "), shown(path)));
    Ok(())
}

fn name_of(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn shown(path: &Path) -> String {
    relative(&path.to_string_lossy())
}

/// A path with no symlink and no `..`, although its end may not exist.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let existing =
        |start: &Path| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?));
    let found = path.ancestors().find_map(existing);
    found.unwrap_or(path).components().collect()
}
