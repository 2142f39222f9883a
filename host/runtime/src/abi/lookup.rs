//! Finds the host function for an import of WASI or of Linux's C library.

use molerun_rewriter::{Import, Platform, Signature};

use super::linux::{self, Row, process};
use super::system_call::SystemCall;
use super::wasi;
use crate::error::{Error, ErrorKind};

/// An imported function of WASI or of Linux's C library, which the host provides.
#[derive(Clone, Copy)]
pub(crate) struct Function {
    /// The handler that answers from the world. None if the function always acts on the process.
    pub on_world: Option<&'static dyn SystemCall>,
    /// The function's row in Linux's table. None for a function of WASI.
    row: Option<&'static Row>,
}

impl Function {
    /// Looks up an import whose signature is `found`. Returns None if it belongs to no system interface.
    pub fn find(
        import: &Import,
        found: &Signature,
        platform: Platform,
    ) -> Result<Option<Self>, Error> {
        let Import { module, name, .. } = import;
        if let Some(function) = wasi::Function::find(name).filter(|_| module == wasi::MODULE) {
            let wanted = function.signature();
            if wanted != *found {
                let message =
                    format!("it imports `{module}.{name}` as {found}, but WASI says {wanted}");
                return Err(Error::new(ErrorKind::InvalidModule, message));
            }
            return Ok(Some(Function { on_world: Some(function), row: None }));
        }
        // With another signature, the import is some other library's function of the same name.
        let row = (platform == Platform::Linux).then(|| linux::by_import(module, name)).flatten();
        let row = row.filter(|row| row.signature() == *found);
        Ok(row.map(|row| Function { on_world: row.world_handler(), row: Some(row) }))
    }

    /// Returns the handler of a call with these arguments, if that call acts on the process and is not
    /// the world's to answer.
    pub fn on_process(&self, args: &[u64]) -> Option<&'static process::Function> {
        self.row?.process_handler(args)
    }
}
