//! The functions that the SDK imports.

use molerun_rewriter::{Import, Signature, Symbols, ValKind};

use crate::dispatch::Call;
use crate::error::{Error, ErrorKind};
use crate::ids::Address;
use crate::machine::Guest;

/// The host's implementation of one function that the SDK imports.
#[derive(Clone, Copy)]
pub(crate) struct Function(fn(&mut Guest<'_>, &[u64]) -> Result<u64, Error>);

type Word = u32;

/// A Rust type that an import of the SDK takes or returns as one WebAssembly value, or for `()` as
/// none.
trait AbiType: Sized {
    const KIND: Option<ValKind>;
    fn from_bits(bits: u64) -> Self;
    fn into_bits(self) -> u64;
}

macro_rules! abi_types {
    ($($ty:ty => $kind:expr, $from:expr, $into:expr;)*) => {$(
        impl AbiType for $ty {
            const KIND: Option<ValKind> = $kind;

            fn from_bits(bits: u64) -> Self {
                $from(bits)
            }

            fn into_bits(self) -> u64 {
                $into(self)
            }
        }
    )*};
}

abi_types! {
    u32 => Some(ValKind::I32), |bits| bits as u32, u64::from;
    Address => Some(ValKind::I32), Address::of, u64::from;
    u64 => Some(ValKind::I64), u64::from, u64::from;
    () => None, |_| (), |()| 0;
}

macro_rules! define {
    ($module:literal $($(#[$doc:meta])* fn $name:ident($($arg:ident: $ty:ty),*) $(-> $result:ty)?;)*) => {
        pub(super) const MODULE: &str = $module;

        fn find(name: &str) -> Option<(Signature, Function)> {
            $(if name == stringify!($name) {
                let params = <[Option<ValKind>]>::iter(&[$(<$ty>::KIND),*]).flatten().copied().collect();
                let results = <[Option<ValKind>]>::iter(&[$(<$result>::KIND)?]).flatten().copied().collect();
                let function = Function(|guest, _args| {
                    let mut _args = _args.iter().copied();
                    $(let $arg = AbiType::from_bits(_args.next().unwrap_or_default());)*
                    imports::$name(guest, $($arg),*).map(AbiType::into_bits)
                });
                return Some((Signature { params, results }, function));
            })*
            None
        }
    };
}

moles_abi::imports!(define);

/// The host's implementation of each function that the `moles` crate imports, under the name that
/// `moles-abi` gives it. `moles-abi` documents what each does.
mod imports {
    use crate::error::Error;
    pub(super) use crate::features::sdk::attach::{
        attach, attached, calls, closure, detach, end_scoped,
    };
    pub(super) use crate::features::sdk::behaviors::{
        behave_fake, behave_path, behaved_value, fake,
    };
    pub(super) use crate::features::sdk::captures::{borrows_mutably, check_borrow};
    pub(super) use crate::features::sdk::choices::*;
    pub(super) use crate::features::sdk::describe::describe_call;
    pub(super) use crate::features::sdk::faults::{
        choose_faults, limit_disk, script_fault, set_latency, stop_faults,
    };
    pub(super) use crate::features::sdk::finish::{expectation_broken, on_finish};
    pub(super) use crate::features::sdk::network::route;
    pub(super) use crate::features::sdk::process::{printed, read_printed, set_args, set_stdin};
    pub(super) use crate::features::sdk::prohibitions::forbid;
    pub(super) use crate::features::sdk::sharing::{enter_closure, leave_closure, refuse_overlap};
    pub(super) use crate::features::sdk::stand_ins::*;
    pub(super) use crate::features::sdk::swallowed::inject_panic;
    use crate::machine::Guest;
    use crate::scheduler::{LockId, acquire_lock, release_lock};

    pub fn suspend(guest: &mut Guest<'_>) -> Result<(), Error> {
        guest.thread_moles_mut().suspend();
        Ok(())
    }

    pub fn resume(guest: &mut Guest<'_>) -> Result<(), Error> {
        guest.thread_moles_mut().resume();
        Ok(())
    }

    pub fn lock(guest: &mut Guest<'_>, key: u32) -> Result<(), Error> {
        guest.thread_moles_mut().add_lock(key)?;
        acquire_lock(guest, LockId::Sdk(key))
    }

    pub fn unlock(guest: &mut Guest<'_>, key: u32) -> Result<(), Error> {
        if guest.thread_moles_mut().remove_lock(key) {
            release_lock(guest, LockId::Sdk(key));
        }
        Ok(())
    }

    pub fn clock_set(guest: &mut Guest<'_>, nanos: u64) -> Result<(), Error> {
        guest.world().clock.set_wall(nanos);
        Ok(())
    }

    pub fn clock_advance(guest: &mut Guest<'_>, nanos: u64) -> Result<(), Error> {
        guest.world().clock.advance(nanos);
        Ok(())
    }
}

impl Function {
    /// The host's implementation of a Wasm import of the `moles` crate. None if `import` is not one
    /// of that crate's, and an error if it is from another version of the crate.
    pub fn of(import: &Import, signature: &Signature) -> Result<Option<Function>, Error> {
        if !import.module.starts_with(moles_abi::MODULE_PREFIX) {
            return Ok(None);
        }
        match find(&import.name) {
            Some((known, function)) if import.module == MODULE && known == *signature => {
                Ok(Some(function))
            }
            _ => Err(Error::new(
                ErrorKind::InvalidModule,
                format!(
                    "its `moles` SDK needs `{}.{}`, which is not in this molerun's ABI ({MODULE}): install the molerun that goes with that SDK",
                    import.module, import.name
                ),
            )),
        }
    }

    pub fn run(self, call: &mut Call<'_>) -> Result<(), Error> {
        let result = self.0(&mut call.guest, &call.args)?;
        call.answer(&[result])
    }
}

/// Whether a module uses the `moles` SDK.
pub(crate) fn is_linked(symbols: &Symbols) -> bool {
    symbols.imports.iter().any(|import| import.module == MODULE)
}
