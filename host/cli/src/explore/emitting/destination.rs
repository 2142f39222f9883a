//! Works out how the file of `--emit` belongs to its package, writes it, and reports on it.

use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use cargo_metadata::Target;
use molerun_explorer::emit::{Omission, Placement, Tests};

use super::check::{Check, Checked};
use super::test_file::TestFile;
use crate::cargo::project::folder_of;
use crate::cargo::{Cargo, manifest};
use crate::report::terminal::{self, one_line, plural, relative};
use crate::signals;

/// The file that `--emit` names, and the tests that have been collected for it.
pub struct Destination {
    path: PathBuf,
    pub file: Tests,
    /// The edition of the file's package, for rustfmt.
    edition: String,
    /// The check that compiles the file. None if the user has to `include!` the file.
    check: Option<Check>,
    /// The manifest that needs a `[[test]]` for the file, because cargo's search for tests is off there.
    unlisted_in: Option<PathBuf>,
    /// The cargo command that runs the emitted tests. Empty if the user has to `include!` the file.
    command: String,
}

impl Destination {
    /// Fails if the file may not be updated, so that the user learns that before a long search.
    pub fn new(path: &Path) -> Result<Destination> {
        TestFile::open(path)?;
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

    /// Works out whether the file is an integration test or a module of one of the workspace's packages.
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
                    !placement.is_taken(),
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

    /// Adds the tests to the file, checked and formatted. `replay` is the command that runs tests under
    /// molerun, which the report mentions.
    pub fn write(mut self, replay: &str) -> Result<()> {
        // The user may have edited the file during the search.
        let mut target = TestFile::open(&self.path)?;
        self.file.fit_into(&target.existing, signals::is_interrupted());
        // A module must be there before it is declared.
        if self.check.is_some() {
            target.write(&self.file.text(&target.existing).0)?;
        }
        let is_found = self.declare()?;
        if let Some(check) = self.check.as_ref().filter(|_| is_found && !self.file.tests.is_empty())
        {
            match check.mend(&mut target, &mut self.file)? {
                Checked::Compiles => {}
                Checked::Broken(cause) => terminal::warn(&format!(
                    "the emitted tests have not been checked, since `cargo check` fails: {cause}"
                )),
                // A test that does not compile would keep all the crate's other tests from running.
                Checked::Interrupted => self.file.leave_out(Omission::Interrupted, |_| true),
            }
        }
        let text = self.file.text(&target.existing).0;
        let formatted = self.formatted(&text).unwrap_or_else(|cause| {
            terminal::warn(&format!("the emitted tests are not formatted: {cause:#}"));
            text
        });
        target.write(&formatted)?;
        self.report(is_found, replay);
        if target.existing.lacks_digests {
            terminal::note(&format!(
                "the tests that an earlier molerun wrote to {} may have been edited, so they are kept at its top as your own; delete those that you do not need",
                self.path.display()
            ));
        }
        Ok(())
    }

    /// Adds the `[[test]]` or the `mod` that the file needs, and returns whether cargo now compiles it.
    fn declare(&self) -> Result<bool> {
        let name = name_of(&self.path);
        if let Some(manifest) = &self.unlisted_in {
            append(manifest, &manifest::test_declaration(&name))?;
        }
        let Placement::Module { parent, .. } = &self.file.placement else {
            return Ok(matches!(self.file.placement, Placement::Target));
        };
        if self.file.placement.is_declared(&self.path) {
            return Ok(true);
        } else if self.file.has_parameterized || self.file.tests.is_empty() {
            return Ok(false);
        }
        append(parent, &format!("#[cfg(test)]\nmod {name};")).map(|()| true)
    }

    /// Formats Rust code with rustfmt, under the settings that apply in the file's folder.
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
            output.status.success() && formatted.lines().next() == text.lines().next(),
            "rustfmt says: {}",
            said.lines().next().unwrap_or("nothing")
        );
        Ok(formatted)
    }

    fn report(&self, is_found: bool, replay: &str) {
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

/// Adds lines to the end of one of the user's files, and tells the user.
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

/// Makes a path absolute and resolves its symlinks. Unlike `canonicalize`, this allows a missing file.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let existing =
        |start: &Path| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?));
    let found = path.ancestors().find_map(existing);
    found.unwrap_or(path).components().collect()
}
