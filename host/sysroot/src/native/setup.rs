//! The configuration that molerun needs when it acts as a C tool, and the variables that make build
//! scripts call it.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::clang::{self, TARGET_FLAGS};
use super::musl::{self, Musl};
use crate::compiler::Compiler;
use crate::error::Result;
use crate::tool_alias::ToolAlias;
use crate::{TARGET, store};

/// The user's options for compiling the C of a build.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct COptions {
    /// The C compiler that the user has chosen, as an absolute path or a name on `PATH`.
    pub clang: Option<PathBuf>,
    /// The cargo packages whose C code is not compiled (`--without-c`), so that their C functions
    /// become WebAssembly imports.
    pub without: Vec<String>,
    /// Whether cargo must not reach its registry.
    pub offline: bool,
}

impl COptions {
    /// Returns a short hash of the options for compiling C that change what is built. None if those
    /// options have their defaults.
    pub fn digest(&self) -> Option<String> {
        let mut without = self.without.clone();
        without.sort();
        let is_usual = self.clang.is_none() && without.is_empty();
        (!is_usual).then(|| store::key([format!("{:?} {without:?}", self.clang)]))
    }
}

/// Returns a cache key that changes whenever compiled C must be compiled again.
pub(crate) fn compile_key() -> String {
    store::key([musl::headers_name(), TARGET_FLAGS.concat()])
}

/// Returns a cache key that changes whenever WebAssembly modules with C in them must be linked again.
pub(crate) fn link_key() -> String {
    musl::library_name()
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Native {
    pub options: COptions,
    /// The folder of the links to molerun's executable that act as rustc, the C compiler, the linker
    /// and pkg-config.
    pub tools: PathBuf,
    /// Where the toolchain keeps `rust-lld`, unless that is on the PATH.
    pub(super) linkers: PathBuf,
    pub(super) musl: Musl,
}

impl Native {
    pub(crate) fn new(
        compiler: &Compiler,
        store: &Path,
        tools: PathBuf,
        options: COptions,
    ) -> Self {
        let musl = Musl {
            store: store.into(),
            cargo: compiler.tool("cargo"),
            rustc: compiler.rustc.clone(),
            toolchain: compiler.toolchain.clone(),
            offline: options.offline,
        };
        Self { options, tools, linkers: compiler.linkers(), musl }
    }

    /// Returns the environment variables, such as `CC`, that make build scripts use molerun as their
    /// C tools. Each name ends in the compilation target, so that C for the build scripts themselves
    /// stays native.
    pub(crate) fn variables(&self) -> impl Iterator<Item = (String, OsString)> {
        let for_target = |name: &str| format!("{name}_{}", TARGET.replace('-', "_"));
        let bindgen = "BINDGEN_EXTRA_CLANG_ARGS";
        let users = env::var(for_target(bindgen)).or_else(|_| env::var(bindgen));
        let values = [
            ("CC", ToolAlias::C.path(&self.tools).into()),
            ("CXX", ToolAlias::Cxx.path(&self.tools).into()),
            ("AR", clang::archiving_tool("ar").into()),
            ("RANLIB", clang::archiving_tool("ranlib").into()),
            ("PKG_CONFIG", ToolAlias::PkgConfig.path(&self.tools).into()),
            (bindgen, format!("{} {}", self.bindgen_flags(), users.unwrap_or_default()).into()),
        ];
        values.into_iter().map(move |(name, value)| (for_target(name), value))
    }

    /// Returns the clang flags for bindgen. They make functions visible, since bindgen skips hidden
    /// ones and on WebAssembly functions are hidden by default.
    fn bindgen_flags(&self) -> String {
        let includes = clang::include_flags(&self.musl.store.join(musl::headers_name()));
        let includes: Vec<_> = includes.iter().map(|flag| flag.to_string_lossy()).collect();
        let flags = TARGET_FLAGS.into_iter().chain(["-fvisibility=default"]);
        shlex::try_join(flags.chain(includes.iter().map(AsRef::as_ref))).unwrap_or_default()
    }

    /// Installs musl's headers ahead of a build script that uses bindgen. bindgen reads headers
    /// through libclang and never runs molerun as a C compiler, so nothing else would notice that
    /// they are needed.
    pub(crate) fn prepare_for_bindgen(&self) -> Result<()> {
        self.musl.headers().map(drop)
    }
}
