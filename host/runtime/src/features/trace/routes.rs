//! Decides which functions are recorded or replayed.

use std::sync::Arc;

use molerun_rewriter::ItemKind;

use crate::dispatch::{Handler, Layer};
use crate::error::{Error, ErrorKind};
use crate::machine::Guest;

/// Installs the interceptor that records or replays a trace. It goes on every Wasm import except
/// those of the `moles` crate, and on the guest's own functions that the user has named for
/// recording.
pub(super) fn route(
    guest: &mut Guest<'_>,
    boundaries: &[String],
    handler: &Arc<dyn Handler>,
) -> Result<(), Error> {
    let module = guest.module().clone();
    for import in &module.symbols().imports {
        let ItemKind::Function(id) = import.kind else { continue };
        if import.module.starts_with(moles_abi::MODULE_PREFIX) {
            continue;
        }
        guest.route(id, Layer::Trace, Arc::clone(handler))?;
    }
    for name in boundaries {
        let ids = match guest.module().moleable(name) {
            // A module that no longer has the function diverges only if the trace has a call of it.
            Err(error) if error.kind() == ErrorKind::UnknownName => continue,
            ids => ids?,
        };
        guest.route_copies(&ids, Layer::Trace, handler)?;
    }
    Ok(())
}
