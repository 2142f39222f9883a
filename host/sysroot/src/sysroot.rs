//! The libraries of the target for one compiler.

use std::path::{Path, PathBuf};

use crate::adapter::Adapter;
use crate::compiler::Compiler;
use crate::error::{At, Result};
use crate::native::{self, COptions, Native};
use crate::store::{self, Progress};
use crate::{c_library, flags, standard, tool_alias};

/// The standard library and the C library of molerun's simulated Linux, built for one Rust compiler.
#[derive(Debug, Clone)]
pub struct Sysroot {
    compiler: Compiler,
    store: PathBuf,
    standard: String,
    c_library: String,
}

impl Sysroot {
    /// Finds a compiler's standard library and C library for molerun's simulated Linux, in the
    /// `sysroots` folder of a given cache, and builds whichever is missing.
    ///
    /// # Errors
    /// If the toolchain lacks a part, a step of the build fails, or the cache cannot be written.
    pub fn ensure(
        compiler: &Compiler,
        cache: &Path,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Self> {
        let sysroot = Self::locate(compiler, cache)?;
        let standard =
            store::ensure(&sysroot.store, &sysroot.standard, progress, |site, progress| {
                standard::build(compiler, site, progress)
            })?;
        store::ensure(&sysroot.store, &sysroot.c_library, progress, |site, progress| {
            c_library::build(compiler, &standard, site, progress)
        })?;
        Ok(sysroot)
    }

    /// Returns the sysroot of `compiler` if all of it is in the cache already. It builds nothing.
    pub fn cached(compiler: &Compiler, cache: &Path) -> Option<Self> {
        Self::locate(compiler, cache)
            .ok()
            .filter(|sysroot| sysroot.path().is_dir() && sysroot.c_library().is_dir())
    }

    fn locate(compiler: &Compiler, cache: &Path) -> Result<Self> {
        let standard = standard::name(compiler);
        let store = std::path::absolute(cache.join("sysroots")).at(cache)?;
        Ok(Self {
            compiler: compiler.clone(),
            store,
            c_library: c_library::name(&standard),
            standard,
        })
    }

    /// Returns the folder that rustc gets as `--sysroot`.
    pub fn path(&self) -> PathBuf {
        self.store.join(&self.standard)
    }

    fn c_library(&self) -> PathBuf {
        self.store.join(&self.c_library)
    }

    /// Returns the settings that make rustc use this sysroot when it compiles for [`crate::TARGET`].
    /// `wrapper` is the compiler wrapper that applies them, and must act as each build tool
    /// ([`crate::ToolAlias`]) under whose name it is started.
    ///
    /// # Errors
    /// If `wrapper` does not exist, or the cache cannot be written.
    pub fn adapter(&self, wrapper: &Path, c: COptions) -> Result<Adapter> {
        let compile_key = store::key([&self.standard, flags::SOURCE]);
        let answers = format!("{compile_key} {}", native::compile_key());
        let tools = tool_alias::ensure(&self.store, wrapper, &answers)?;
        Ok(Adapter {
            rustc: self.compiler.rustc.clone(),
            native: Native::new(&self.compiler, &self.store, tools, c),
            sysroot: self.path(),
            c_library: self.c_library(),
            nightly: self.compiler.is_nightly(),
            compile_key,
            link_key: store::key([&self.c_library, &native::link_key()]),
        })
    }
}
