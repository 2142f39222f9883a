//! Which system a module was built for.

use serde::{Deserialize, Serialize};
use wasmparser::{Parser, Payload};

/// Starts the name of the export that marks a module of the Linux platform, before its version.
const MARKER: &str = "molerun_linux_abi_";
const VERSION: &str = "1";

/// What a module expects of its host.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Platform {
    /// WASI preview 1, or nothing but imports of its own.
    #[default]
    Wasi,
    /// Linux's C library, with threads and unwinding.
    Linux,
}

/// What each thread's own variables start as.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ThreadLocals {
    /// Where the main thread has them.
    pub address: u32,
    /// Their first values.
    pub bytes: Vec<u8>,
}

impl Platform {
    /// That of a module which may be damaged.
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
