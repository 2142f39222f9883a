//! Finds the host function for an import of WASI or of Linux's C library.

use molerun_rewriter::{Import, Platform, Signature};

use super::linux::{self, Row, process};
use super::system_call::SystemCall;
use super::wasi;
use crate::error::{Error, ErrorKind};

/// An imported function of WASI or of Linux's C library, which the host provides.
#[derive(Clone, Copy)]
pub(crate) struct Function {
    /// The implementation that carries out an imported system call on the simulated machine. None if
    /// the import always acts on the guest's own threads, signals or child processes.
    pub on_world: Option<&'static dyn SystemCall>,
    /// An imported function's entry in the table of Linux's C library functions. None for a function
    /// of WASI.
    row: Option<&'static Row>,
}

impl Function {
    /// Looks up the host function for a module's import, given the signature that the module
    /// declares. Returns None if the import belongs to neither WASI nor Linux's C library.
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

    /// Returns the implementation for a call of this import with `args`, if that call acts on the
    /// guest's own threads, signals or child processes. None for any other call.
    pub fn on_process(&self, args: &[u64]) -> Option<&'static process::Function> {
        self.row?.process_handler(args)
    }
}
