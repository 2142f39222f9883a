//! Finds the functions that the host may put a mole on.

use std::sync::Arc;

use molerun_rewriter::FunctionId;

use super::info::ModuleInfo;
use crate::catalog::Obstacle;
use crate::error::{Error, ErrorKind};

#[expect(clippy::missing_errors_doc, reason = "each says why it finds none")]
impl ModuleInfo {
    /// Finds the functions with this name for a host mole. Fails if there are none, or if
    /// optimisation may have inlined their calls so that the mole would miss them.
    pub fn moleable(&self, name: &str) -> Result<Vec<FunctionId>, Error> {
        let catalog = self.catalog();
        let mut ids = catalog.find(name)?;
        // A shim calls the function itself.
        ids.retain(|&id| !catalog.is_shim(id));
        let obstacle = catalog.obstacle();
        for &id in ids.iter().filter(|&&id| !catalog.is_import(id)) {
            let is_rust = catalog.symbols.symbol(id).is_some_and(molerun_rewriter::names::is_rust);
            if let Some(obstacle @ (Obstacle::Optimised(_) | Obstacle::UnknownCompiler(_))) =
                obstacle.filter(|_| is_rust)
            {
                return Err(obstacle.refuse(&format!("mole `{name}`")));
            }
            if !is_rust && self.is_optimised(id) && !self.has_callers(id) {
                return Err(Error::unmoleable(format!(
                    "cannot mole `{name}`: it is optimised and nothing in the module calls it, so it has been inlined. Build with -O0"
                )));
            }
        }
        Ok(ids)
    }

    /// The functions whose names match `glob`. Fails if there are none.
    pub fn matching_some(&self, glob: &str) -> Result<Arc<[FunctionId]>, Error> {
        match self.matching(glob) {
            found if !found.is_empty() => Ok(found),
            _ if glob.contains('*') => Err(Error::new(
                ErrorKind::UnknownName,
                format!("no function matches `{glob}`; `molerun inspect` lists them"),
            )),
            _ => self.catalog().find(glob).map(Into::into),
        }
    }
}
