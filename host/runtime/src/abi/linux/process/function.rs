//! The handler of a function that acts on the process, and the handlers that end the process.

use molerun_rewriter::{Signature, ValKind};
use smallvec::SmallVec;

use super::status::{Status, Stop};
use crate::abi::linux::calls::Returns;
use crate::dispatch::Call;
use crate::error::Error;
use crate::machine::Guest;

/// A C library function that acts on the guest's own threads, signals or child processes, and so
/// needs more than the simulated files, network and clock. All its parameters have 32 bits.
#[derive(Clone, Copy)]
pub(crate) struct Function {
    pub name: &'static str,
    params: usize,
    returns: Returns,
    run: fn(&mut Guest<'_>, &[u32]) -> Status,
}

/// Describes a C library function that acts on the guest's own threads, signals or child processes,
/// by its name, its count of parameters, its return convention (`Int`, `ErrorNumber` or `Nothing`)
/// and its implementation.
pub(crate) fn on_process(
    name: &'static str,
    params: usize,
    returns: Returns,
    run: fn(&mut Guest<'_>, &[u32]) -> Status,
) -> Function {
    debug_assert!(matches!(returns, Returns::Int | Returns::ErrorNumber | Returns::Nothing));
    Function { name, params, returns, run }
}

impl Function {
    pub fn signature(&self) -> Signature {
        let words = |count| vec![ValKind::I32; count];
        let results = words((self.returns != Returns::Nothing).into());
        Signature { params: words(self.params), results }
    }

    pub fn run(&self, call: &mut Call<'_>) -> Result<(), Error> {
        call.guest.check_argument_escape(call.args.len());
        let args: SmallVec<[u32; 4]> = call.args.iter().map(|&arg| arg as u32).collect();
        let result = match (self.run)(&mut call.guest, &args) {
            Ok(result) => result,
            Err(Stop::Errno(code)) if self.returns == Returns::ErrorNumber => code.into(),
            Err(Stop::Errno(code)) => call.guest.set_errno(code).map(|()| u32::MAX)?,
            Err(Stop::Halt(error)) => return Err(error),
        };
        call.answer(&[result.into()])
    }
}

pub(crate) fn exit(_: &mut Guest<'_>, args: &[u32]) -> Status {
    Err(Error::exit(args[0] as i32).into())
}

pub(crate) fn abort(guest: &mut Guest<'_>, _: &[u32]) -> Status {
    Err(guest.limiter().refusal().map_or_else(|| Error::killed(6, "aborted"), Error::limit).into())
}
