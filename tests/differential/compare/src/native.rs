//! Runs sequences on the Linux of this machine.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use sequences::Name;
use serde_json::Value;
use tempfile::TempDir;

use crate::sandbox;
use crate::verdict::Transcript;

pub struct Native {
    /// Holds a copy of the program where any user can run it, and the mount point of its files.
    folder: TempDir,
}

impl Native {
    pub fn build() -> Result<Native> {
        let built = Command::new("cargo")
            .args(["test", "--locked", "--quiet", "--package", "sequences", "--test", "trials"])
            .args(["--no-run", "--message-format", "json-render-diagnostics"])
            .stderr(Stdio::inherit())
            .output()?;
        ensure!(built.status.success(), "cannot build the sequences natively");
        let messages = serde_json::Deserializer::from_slice(&built.stdout).into_iter::<Value>();
        let program = messages.flatten().find_map(|it| it["executable"].as_str().map(String::from));
        let folder = tempfile::tempdir()?;
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o755))?;
        fs::copy(program.context("cargo has named no program")?, folder.path().join("trials"))?;
        fs::create_dir(folder.path().join("files"))?;
        Ok(Native { folder })
    }

    pub fn run(&self, name: Name) -> Result<Transcript> {
        let files = self.folder.path().join("files");
        let mut command = Command::new(self.folder.path().join("trials"));
        command.args(["--exact", &name.to_string()]).env_clear().env("TMPDIR", &files);
        sandbox::confine(&mut command, &files)?;
        let output = command.output().context(
            "cannot give a sequence its own network and files: run as root, or allow user namespaces",
        )?;
        let errors = String::from_utf8_lossy(&output.stderr);
        let failure = (!output.status.success()).then(|| format!("{} {errors:?}", output.status));
        Ok(Transcript { text: String::from_utf8(output.stdout)?, failure })
    }
}
