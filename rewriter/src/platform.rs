//! Which system a module was built for.

use serde::{Deserialize, Serialize};
use wasmparser::{Parser, Payload};

/// A module built for molerun's simulated Linux has an export whose name is this prefix followed by
/// the version of that system's ABI.
const MARKER: &str = "molerun_linux_abi_";
/// The version of the simulated Linux's ABI that this molerun supports.
const VERSION: &str = "1";

/// The system interface that a module was built for, and that its host must provide.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Platform {
    /// WASI preview 1. A module that imports no system calls at all counts as this too.
    #[default]
    Wasi,
    /// molerun's simulated Linux, which has Linux's C library, threads and unwinding.
    Linux,
}

/// The initial image of a module's thread-local variables, of which each new thread gets a copy.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ThreadLocals {
    /// The address of the main thread's thread-local variables.
    pub address: u32,
    /// The initial bytes of a module's thread-local variables, of which each new thread gets a copy.
    pub bytes: Vec<u8>,
}

impl Platform {
    /// Detects from a module's exports whether it was built for WASI or for the simulated Linux. This
    /// runs before validation, so the module may be damaged.
    pub(crate) fn of(wasm: &[u8]) -> Result<Platform, crate::Error> {
        let exports = Parser::new(0).parse_all(wasm).map_while(Result::ok).find_map(|payload| {
            if let Payload::ExportSection(exports) = payload { Some(exports) } else { None }
        });
        let mut exports = exports.into_iter().flatten().map_while(Result::ok);
        match exports.find_map(|export| export.name.strip_prefix(MARKER)) {
            None => Ok(Platform::Wasi),
            Some(VERSION) => Ok(Platform::Linux),
            Some(_) => Err(crate::Error::Refused {
                proposal: "another version of the Linux platform",
                fix: "build it with this molerun",
            }),
        }
    }
}
