//! The platform that a package is built for.

use clap::ValueEnum;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Platform {
    /// Ordinary Linux code, with threads, unwinding and sockets
    #[default]
    Linux,
    /// Rust's own wasm32-wasip1 target
    Wasi,
}

impl Platform {
    /// The platform's name as `--platform` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Platform::Linux => "linux",
            Platform::Wasi => "wasi",
        }
    }
}

impl From<molerun_rewriter::Platform> for Platform {
    fn from(of_module: molerun_rewriter::Platform) -> Self {
        if of_module == molerun_rewriter::Platform::Linux {
            Platform::Linux
        } else {
            Platform::Wasi
        }
    }
}
