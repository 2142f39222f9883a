//! Which of the host's files git ignores. They may hold secrets, so saved cases do not see them.
//!
//! Git itself is asked, since the answer depends on its index and on the user's configuration. A folder
//! that no repository tracks is judged by its own `.gitignore` files, as if it were a new repository.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, ensure};
use molerun_support::{TemporaryPath, lock};

/// The usual name of a file of secrets. Unless git tracks it, it is hidden from the explorer's saved
/// cases as git-ignored files are, and so is `.env.*`.
const DOTENV: &str = ".env";
/// The exit code of `git check-ignore` for a path in a repository that is not ignored.
const NOT_IGNORED: i32 = 1;

/// The git-ignored files and folders in the host folders that a test can see. They may hold secrets,
/// so they are hidden from runs whose results the explorer saves.
pub struct IgnoredFiles {
    /// The folder of the package under test, or the current folder for a WebAssembly file that
    /// belongs to no package.
    project: PathBuf,
    /// The host folders that are visible in the simulated file system, without those that lie inside
    /// another of them.
    shown: Vec<PathBuf>,
    /// The folders of cargo's build output that a test needs. They stay visible in the simulated file
    /// system even when git-ignored files are hidden.
    built: Vec<PathBuf>,
    /// The git-ignored paths beneath each host folder that a test can see, and beneath each nested
    /// repository. None where git has failed.
    listings: Mutex<HashMap<PathBuf, Option<Arc<HashSet<PathBuf>>>>>,
}

impl IgnoredFiles {
    /// Prepares to hide the git-ignored files in the host folders `shown` from a test, except for the
    /// build output in `built`. Git is not run until the test looks into a folder.
    pub fn new(project: &Path, shown: &[PathBuf], built: &[PathBuf]) -> IgnoredFiles {
        let resolved = |paths: &[PathBuf]| -> Vec<_> {
            paths.iter().filter_map(|path| path.canonicalize().ok()).collect()
        };
        let all = resolved(shown);
        let is_outermost =
            |path: &&PathBuf| all.iter().all(|it| it == *path || !path.starts_with(it));
        IgnoredFiles {
            project: project.to_owned(),
            shown: all.iter().filter(is_outermost).cloned().collect(),
            built: resolved(built),
            listings: Mutex::default(),
        }
    }

    /// Lists the git-ignored files now, so that the time does not count against a test. Fails if a
    /// host folder that tests can see has ignore rules and git cannot be asked about them.
    pub fn ask_git_now(&self) -> Result<()> {
        let has_rules =
            |folder: &Path| [".git", ".gitignore"].iter().any(|it| folder.join(it).exists());
        for folder in &self.shown {
            let listing = match self.list(folder) {
                Err(error) if folder.ancestors().any(has_rules) => Err(error).with_context(|| {
                    format!(
                        "cannot keep the files that git ignores in {} out of the cases: install git, or explore with --no-save",
                        folder.display()
                    )
                })?,
                listing => listing.ok().map(Arc::new),
            };
            lock(&self.listings).insert(folder.clone(), listing);
        }
        Ok(())
    }

    /// Whether to hide a host file or folder from a test because it may hold secrets, as git-ignored
    /// files and `.git` may. `path` is absolute and has no symlinks.
    pub fn contains(&self, path: &Path) -> bool {
        if self.built.iter().any(|built| path.starts_with(built) || built.starts_with(path)) {
            return false;
        }
        let Some(shown) = self.shown.iter().find(|shown| path.starts_with(shown)) else {
            return false;
        };
        // A repository's configuration may have a password in a URL.
        if path.ends_with(".git") {
            return true;
        }
        // Git does not look into a submodule, so each repository on the way down is asked.
        let folders = path.ancestors().skip(1).take_while(|folder| folder.starts_with(shown));
        folders.filter(|folder| folder == shown || folder.join(".git").exists()).any(|root| {
            match self.listing(root) {
                Some(ignored) => path.ancestors().any(|path| ignored.contains(path)),
                None => is_dotenv(path),
            }
        })
    }

    fn listing(&self, root: &Path) -> Option<Arc<HashSet<PathBuf>>> {
        let list = || {
            let failed = |error: &anyhow::Error| tracing::debug!(?root, %error, "git has failed");
            self.list(root).inspect_err(failed).ok().map(Arc::new)
        };
        lock(&self.listings).entry(root.to_owned()).or_insert_with(list).clone()
    }

    /// Asks git for the ignored paths beneath a folder. An ignored folder stands for all that it
    /// holds.
    fn list(&self, root: &Path) -> Result<HashSet<PathBuf>> {
        let check = |folder| git(folder).args(["check-ignore", "--quiet", "."]).status();
        let status = check(root).context("cannot run git")?;
        // If a repository ignores the whole project, that says nothing of the project's own files.
        if status.success() && !check(&self.project)?.success() {
            return Ok(HashSet::from([root.to_owned()]));
        }
        let mut command = git(root);
        let empty_repository;
        if status.code() != Some(NOT_IGNORED) {
            empty_repository = TemporaryPath::folder()?;
            let made =
                git(empty_repository.path()).args(["init", "--bare", "--template="]).output()?;
            ensure!(made.status.success(), "`git init` has failed");
            command.arg("--git-dir").arg(empty_repository.path()).arg("--work-tree=.");
        }
        command.args([
            "ls-files",
            "-z",
            "--others",
            "--ignored",
            "--exclude-standard",
            "--directory",
        ]);
        let listed =
            command.args([DOTENV, ".env.*"].map(|it| format!("--exclude={it}"))).output()?;
        ensure!(listed.status.success(), "`git ls-files` has failed");
        let names = listed.stdout.split(|&byte| byte == 0).filter(|name| !name.is_empty());
        Ok(names.map(|name| root.join(path_from_bytes(name))).collect())
    }
}

fn is_dotenv(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.strip_prefix(DOTENV).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn git(folder: &Path) -> Command {
    let mut git = Command::new("git");
    // A repository's `fsmonitor` is a program, and a git hook's variables name another repository.
    git.current_dir(folder).args(["-c", "core.fsmonitor=false"]);
    git.env_remove("GIT_DIR").env_remove("GIT_WORK_TREE").env_remove("GIT_INDEX_FILE");
    git.stdin(Stdio::null()).stderr(Stdio::null());
    git
}

#[cfg(unix)]
fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

/// Converts a path in git's output, which is UTF-8 on Windows.
#[cfg(not(unix))]
fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Creates a temporary folder with these files. Each holds the `.gitignore` rules `*.key` and
    /// `target/`.
    fn tree(files: &[&str]) -> (tempfile::TempDir, PathBuf) {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        for file in files {
            std::fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            std::fs::write(root.join(file), "*.key\ntarget/\n").unwrap();
        }
        (folder, root)
    }

    fn run_git(folder: &Path, args: &[&str]) {
        assert!(git(folder).args(args).output().unwrap().status.success());
    }

    fn hidden<'a>(ignored: &IgnoredFiles, root: &Path, files: &[&'a str]) -> Vec<&'a str> {
        files.iter().copied().filter(|file| ignored.contains(&root.join(file))).collect()
    }

    #[test]
    fn tracked_files_and_build_output_stay_visible() {
        let files = [
            ".env",
            ".env.example",
            ".gitignore",
            "a/b.key",
            "a/c",
            "target/other",
            "target/out/d.key",
        ];
        let (_folder, root) = tree(&files);
        let ignored = || IgnoredFiles::new(&root, &[root.join(".")], &[root.join("target/out")]);
        let without_repository = hidden(&ignored(), &root, &files);
        assert_eq!(without_repository, [".env", ".env.example", "a/b.key", "target/other"]);

        run_git(&root, &["init"]);
        run_git(&root, &["add", "--force", ".env.example", "a/b.key"]);
        assert_eq!(hidden(&ignored(), &root, &files), [".env", "target/other"]);
        assert_eq!(hidden(&ignored(), &root, &[".git", "target", "a"]), [".git"]);
    }

    #[test]
    fn a_nested_repository_has_its_own_rules() {
        let files = ["a.key", "inner/.gitignore", "inner/b.key"];
        let (_folder, root) = tree(&files);
        [&root, &root.join("inner")].into_iter().for_each(|folder| run_git(folder, &["init"]));
        let ignored = IgnoredFiles::new(&root, &[root.join(".")], &[]);
        assert_eq!(hidden(&ignored, &root, &files), ["inner/b.key"]);
    }

    #[test]
    fn an_ignored_folder_is_hidden_unless_the_project_is_in_it() {
        let files = ["target/p/.env", "target/p/data"];
        let (_folder, root) = tree(&[&files[..], &[".gitignore"]].concat());
        run_git(&root, &["init"]);
        let shown = [root.join("target/p")];
        assert_eq!(hidden(&IgnoredFiles::new(&root, &shown, &[]), &root, &files), files);
        assert_eq!(hidden(&IgnoredFiles::new(&shown[0], &shown, &[]), &root, &files), [files[0]]);
    }
}
