//! Builds the standard library from `rust-src`, in a workspace of our own, so that the toolchain is
//! only read.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use semver::Version;
use serde_json::Value;
use toml::Table;

use crate::TARGET;
use crate::compiler::{self, Compiler};
use crate::error::{At, Error, Result};
use crate::store::{self, Progress, Site};

const SPECIFICATION: &str = include_str!("target.json");
const MANIFEST: &str = include_str!("std.toml");

/// The compiler flags for every crate of the sysroot.
pub(crate) const FLAGS: [&str; 7] = [
    "-Zunstable-options",
    "-Zforce-unstable-if-unmarked",
    "--cap-lints=warn",
    "-Aexplicit_builtin_cfgs_in_flags",
    // A user's profile may ask for link-time optimisation.
    "-Cembed-bitcode=yes",
    // A mole on one function must not take another that happens to have the same code.
    "-Zmerge-functions=disabled",
    // Without this, the user's crates would call our optimised copies of generic functions instead
    // of their own.
    "-Zshare-generics=no",
];

/// A line that is added to std's copy of the `libc` crate. std gives `futex` a 64-bit `timespec`
/// and other crates give it a 32-bit one, so std must use the number of `futex_time64` for the host
/// to tell them apart. This item shadows the one that the crate imports with a glob.
const LIBC_AMENDMENT: &str = "\npub const SYS_futex: c_long = 422;\n";

/// The oldest `libc` crate that std is built with. Rust 1.95 locks an older one, which has no 64-bit
/// `time_t` for musl.
const OLDEST_LIBC: Version = Version::new(0, 2, 183);

/// The private last field of `timespec` in the version of the `libc` crate that [`OLDEST_LIBC`]
/// names. The std of Rust 1.95 builds that struct from its two public fields, so the field is
/// removed. Alignment keeps the struct's size.
const TIMESPEC_PADDING: &str = "\
        #[cfg(all(musl32_time64, target_endian = \"little\"))]
        __pad0: Padding<u32>,
";

/// Part of the cache key of the built standard library. Increase it when a change to the code that
/// builds it alters the result.
const REVISION: &str = "3";

/// Returns the name of the cache folder for the standard library that `compiler` builds, which
/// includes a hash of all the build's inputs.
pub(crate) fn name(compiler: &Compiler) -> String {
    let toolchain = compiler.toolchain.to_string_lossy();
    let settings = MANIFEST.lines().filter(|line| !line.starts_with('#'));
    let inputs = [REVISION, &compiler.description, &toolchain, SPECIFICATION, LIBC_AMENDMENT]
        .into_iter()
        .chain(FLAGS)
        .chain(settings);
    format!("std-{}-{}", compiler.field("release").unwrap_or_default(), store::key(inputs))
}

/// Returns the path of the JSON specification of molerun's Linux target. Compilers always get this
/// path and never just the target's name, because rustdoc cannot run doctests for a custom target
/// that is given by name, and crates that were built in the two ways do not mix.
pub(crate) fn specification(sysroot: &Path) -> PathBuf {
    sysroot.join(format!("{TARGET}.json"))
}

/// Returns the folder in which `sysroot` keeps the libraries for molerun's Linux target.
pub(crate) fn libraries(sysroot: &Path) -> PathBuf {
    sysroot.join("lib/rustlib").join(TARGET).join("lib")
}

pub(crate) fn build(
    compiler: &Compiler,
    site: &Site,
    progress: &mut dyn FnMut(Progress),
) -> Result<()> {
    compiler.check()?;
    progress(Progress::StandardLibrary);
    let library = compiler.library()?;
    let libraries = libraries(&site.product);
    let target = specification(&site.product);
    store::write(&target, SPECIFICATION)?;
    fs::create_dir_all(&libraries).at(&libraries)?;
    let mut probe = Command::new(&compiler.rustc);
    probe.env("RUSTC_BOOTSTRAP", "1").args(FLAGS);
    probe.args(["--print=cfg", "--target"]).arg(&target);
    compiler.run("describe the target", &mut probe)?;

    let workspace = site.scratch.join("Cargo.toml");
    store::write(&workspace, manifest(compiler, &library, None)?)?;
    store::write(&site.scratch.join("empty.rs"), "#![feature(no_core)]\n#![no_core]\n")?;

    let mut cargo = Cargo { compiler, site, library: &library, vendored: true, remaps: Vec::new() };
    let packages = cargo.resolve().or_else(|_| {
        cargo.vendored = false;
        cargo.resolve()
    })?;
    let libc = amend_libc(compiler, &packages, &site.scratch)?;
    store::write(&workspace, manifest(compiler, &library, Some(&libc))?)?;
    cargo.remaps = remaps(compiler, &library, &site.scratch, &packages);
    let mut files = cargo.build(progress)?;
    files.retain(|file| !is_redundant(file));
    for file in files {
        fs::rename(&file, libraries.join(file.file_name().unwrap_or_default())).at(&file)?;
    }
    build_libm(&cargo)?;
    progress(Progress::Compiled("libm"));
    Ok(())
}

/// Whether a file is an `.rmeta` whose content is also inside the `.rlib` beside it. Whether that
/// is so depends on cargo's version.
fn is_redundant(file: &Path) -> bool {
    let is_held = || {
        let (metadata, library) =
            (fs::read(file).ok()?, fs::read(file.with_extension("rlib")).ok()?);
        Some(memchr::memmem::find(&library, &metadata).is_some())
    };
    file.extension().is_some_and(|extension| extension == "rmeta") && is_held() == Some(true)
}

fn read_manifest(compiler: &Compiler, package: &Path) -> Result<Table> {
    let path = package.join("Cargo.toml");
    let text = fs::read_to_string(&path);
    let table = text
        .map_err(|error| error.to_string())
        .and_then(|text| text.parse().map_err(|e| format!("{e}")));
    table.map_err(|error| {
        compiler.not_understood("read the library's source", format!("{}: {error}", path.display()))
    })
}

/// Returns the `Cargo.toml` that builds std: `std.toml` with the path of the toolchain's `library`,
/// that library's own patches, and molerun's amended `libc` crate if one is given.
fn manifest(compiler: &Compiler, library: &Path, libc: Option<&Path>) -> Result<String> {
    let inside = |path: &Path| toml::Value::from(library.join(path).to_string_lossy().as_ref());
    let mut manifest: Table = MANIFEST.parse().expect("std.toml is TOML");
    let sysroot = manifest["dependencies"]["sysroot"]
        .as_table_mut()
        .expect("std.toml names the sysroot crate");
    sysroot.insert("path".into(), inside(Path::new("sysroot")));

    let theirs = read_manifest(compiler, library)?;
    let theirs = theirs.get("patch").and_then(|patch| patch.get("crates-io")?.as_table());
    let mut patches = theirs.cloned().unwrap_or_default();
    for path in patches.iter_mut().filter_map(|(_, patch)| patch.get_mut("path")) {
        *path = inside(Path::new(path.as_str().unwrap_or_default()));
    }
    let only = |key: &str, value| toml::Value::from(Table::from_iter([(key.to_owned(), value)]));
    patches.extend(libc.map(|libc| ("libc".to_owned(), only("path", inside(libc)))));
    manifest.insert("patch".into(), only("crates-io", patches.into()));
    Ok(manifest.to_string())
}

/// Whether a package, as `cargo metadata` describes it, is a `libc` crate older than
/// [`OLDEST_LIBC`].
fn is_outdated_libc(package: &Value) -> bool {
    let version = package["version"].as_str().and_then(|text| Version::parse(text).ok());
    package["name"] == "libc" && version.is_some_and(|version| version < OLDEST_LIBC)
}

/// Copies std's `libc` crate, adds [`LIBC_AMENDMENT`] to it, removes [`TIMESPEC_PADDING`] from it,
/// and returns the copy's folder.
fn amend_libc(compiler: &Compiler, packages: &[Value], scratch: &Path) -> Result<PathBuf> {
    let package = packages.iter().find(|package| package["name"] == "libc");
    let original =
        package.and_then(|package| Path::new(package["manifest_path"].as_str()?).parent());
    let original = original
        .ok_or_else(|| compiler.not_understood("read the library's source", "std has no `libc`"))?;
    // The copy must be outside the workspace, or it would become a member.
    let copy = scratch.with_file_name("deps").join(original.file_name().unwrap_or_default());
    store::copy_folder(original, &copy)?;
    let root = copy.join("src/lib.rs");
    store::write(&root, fs::read_to_string(&root).at(&root)? + LIBC_AMENDMENT)?;
    let structs = copy.join("src/unix/mod.rs");
    let text = fs::read_to_string(&structs).at(&structs)?;
    store::write(&structs, text.replace(TIMESPEC_PADDING, ""))?;
    Ok(copy)
}

/// Returns the `--remap-path-prefix` flags that give std's sources the paths which they have in
/// official builds. rustc uses the last flag that matches.
fn remaps(compiler: &Compiler, library: &Path, scratch: &Path, packages: &[Value]) -> Vec<String> {
    let hash = compiler.field("commit-hash").unwrap_or("unknown");
    let remap = |from: &Path, to: &str| format!("--remap-path-prefix={}={to}", from.display());
    let amended = scratch.with_file_name("deps");
    let registries: BTreeSet<_> = (packages.iter())
        .filter(|package| !package["source"].is_null())
        .filter_map(|package| Path::new(package["manifest_path"].as_str()?).ancestors().nth(2))
        .chain([amended.as_path()])
        .collect();
    let mut remaps = vec![
        remap(scratch, &format!("/rustc/{hash}/build")),
        remap(library, &format!("/rustc/{hash}/library")),
    ];
    remaps.extend(registries.into_iter().map(|folder| remap(folder, "/rust/deps")));
    remaps
}

/// Builds the libm crate, which gives the C library its maths. The toolchain has that source for
/// `compiler_builtins`, which exports few of its functions on Unix.
fn build_libm(cargo: &Cargo) -> Result<()> {
    let Cargo { compiler, site, library, .. } = cargo;
    let package = library.join("compiler-builtins/libm");
    let manifest = read_manifest(compiler, &package)?;
    let edition = manifest
        .get("package")
        .and_then(|package| package.get("edition")?.as_str())
        .unwrap_or("2024");
    let mut command = Command::new(&compiler.rustc);
    command.env("RUSTC_BOOTSTRAP", "1").current_dir(&package).args(FLAGS).args(&cargo.remaps);
    command.args(["--crate-name=molerun_libm", "--crate-type=rlib", "--edition", edition]);
    command.arg("--target").arg(specification(&site.product));
    command
        .args(["-Copt-level=2", "-Ccodegen-units=1", "-Cdebuginfo=1", "--sysroot"])
        .arg(&site.product);
    command.arg(package.join("src/lib.rs")).arg("--out-dir").arg(libraries(&site.product));
    compiler.run("build the maths library", &mut command)
}

struct Cargo<'a> {
    compiler: &'a Compiler,
    site: &'a Site,
    library: &'a Path,
    /// Whether std's dependencies come from the toolchain's `vendor` folder, which not every
    /// toolchain has, or else from the registry.
    vendored: bool,
    remaps: Vec<String>,
}

impl Cargo<'_> {
    /// Returns a cargo command for the workspace that builds std. The user's settings for
    /// registries and for the host's linker apply, and those for compiling are overridden.
    fn command(&self, subcommand: &str) -> Command {
        let sysroot = format!("--sysroot={}", self.site.product.display());
        let flags: Vec<_> = FLAGS
            .into_iter()
            .chain(self.remaps.iter().chain([&sysroot]).map(String::as_str))
            .collect();
        let target = self.site.scratch.join("target");
        let mut command = Command::new(self.compiler.tool("cargo"));
        command.arg(subcommand).arg("--manifest-path").arg(self.site.scratch.join("Cargo.toml"));
        command.args(["--quiet", "--color=never"]).current_dir(self.library);
        if self.vendored {
            let vendor = toml::Value::from(self.library.join("vendor").to_string_lossy().as_ref());
            command.args([
                "--offline",
                "--config",
                "source.crates-io.replace-with='vendored-sources'",
            ]);
            command.arg("--config").arg(format!("source.vendored-sources.directory={vendor}"));
        }
        command.env("RUSTC", &self.compiler.rustc).env("RUSTC_BOOTSTRAP", "1");
        command.env("RUSTC_WRAPPER", "").env("RUSTC_WORKSPACE_WRAPPER", "");
        command.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f")).env("CARGO_INCREMENTAL", "0");
        command.env("CARGO_TARGET_DIR", &target).env("CARGO_BUILD_BUILD_DIR", &target);
        // Keeps the symbols of std's `libc` and `hashbrown` apart from those of the user's copies.
        command.env("__CARGO_DEFAULT_LIB_METADATA", "molerun");
        command.env("CARGO_UNSTABLE_JSON_TARGET_SPEC", "true");
        command
    }

    /// Fetches the packages that std depends on, and lists them. They have the versions of the
    /// standard library's lock file, but `libc` is at least [`OLDEST_LIBC`].
    fn resolve(&self) -> Result<Vec<Value>> {
        let lock = self.library.join("Cargo.lock");
        store::write(&self.site.scratch.join("Cargo.lock"), fs::read(&lock).at(&lock)?)?;
        let packages = self.packages()?;
        if !packages.iter().any(is_outdated_libc) {
            return Ok(packages);
        }
        self.fetch(self.command("update").args(["libc", "--precise", &OLDEST_LIBC.to_string()]))?;
        self.packages()
    }

    fn packages(&self) -> Result<Vec<Value>> {
        let mut command = self.command("metadata");
        command
            .args(["--format-version=1", "--filter-platform"])
            .arg(specification(&self.site.product));
        let metadata: Value =
            serde_json::from_slice(&self.fetch(&mut command)?).unwrap_or_default();
        let packages = metadata["packages"].as_array().cloned();
        packages.ok_or_else(|| self.compiler.not_understood("list std's packages", metadata))
    }

    /// Runs a cargo command that may need the registry, and returns its standard output.
    fn fetch(&self, command: &mut Command) -> Result<Vec<u8>> {
        let output = compiler::output(command)?;
        if output.status.success() {
            return Ok(output.stdout);
        }
        Err(Error::NoDependencies {
            version: self.compiler.version().to_owned(),
            output: compiler::last_lines(&output.stderr),
        })
    }

    /// Builds the standard library, and returns the files that were made for molerun's Linux target.
    fn build(&self, progress: &mut dyn FnMut(Progress)) -> Result<Vec<PathBuf>> {
        let log = self.site.scratch.join("log");
        let mut command = self.command("build");
        command.args(["--profile=molerun", "--message-format=json-render-diagnostics", "--target"]);
        command.arg(specification(&self.site.product));
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(File::create(&log).at(&log)?);
        let mut child = command.spawn().map_err(|cause| compiler::no_tool(&command, cause))?;

        let built = self.site.scratch.join("target").join(TARGET);
        let mut files = BTreeSet::new();
        for line in BufReader::new(child.stdout.take().expect("it is piped"))
            .lines()
            .map_while(|line| line.ok())
        {
            let message: Value = serde_json::from_str(&line).unwrap_or_default();
            let Some(name) =
                message["target"]["name"].as_str().filter(|name| *name != "molerun_std")
            else {
                continue;
            };
            let names =
                message["filenames"].as_array().into_iter().flatten().filter_map(Value::as_str);
            let before = files.len();
            files.extend(names.map(PathBuf::from).filter(|file| file.starts_with(&built)));
            if files.len() > before {
                progress(Progress::Compiled(name));
            }
        }
        if !child.wait().map_err(|cause| compiler::no_tool(&command, cause))?.success() {
            let output = compiler::last_lines(&fs::read(&log).at(&log)?);
            return Err(self.compiler.not_understood("build the standard library", output));
        }
        Ok(files.into_iter().collect())
    }
}

#[cfg(test)]
mod tests;
