//! The host's functions. Natively there is no host, and each of them says so.

pub(crate) type Word = usize;

macro_rules! declare {
    ($module:literal $($(#[$doc:meta])* fn $name:ident($($arg:ident: $ty:ty),*) $(-> $result:ty)?;)*) => {
        #[cfg(target_arch = "wasm32")]
        #[link(wasm_import_module = $module)]
        unsafe extern "C" {
            $(pub(crate) fn $name($($arg: $ty),*) $(-> $result)?;)*
        }

        $(
            #[cfg(not(target_arch = "wasm32"))]
            pub(crate) unsafe fn $name($(_: $ty),*) $(-> $result)? {
                panic!("this test uses `moles`, which works only under molerun: run `molerun test`")
            }
        )*
    };
}

moles_abi::imports!(declare);

/// Runs the SDK's own code with moles off, so that a mole on something that it uses, such as
/// `Vec::push`, can neither recurse nor corrupt it.
pub(crate) fn quietly<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: it only counts.
    unsafe { suspend() };
    let result = body();
    // SAFETY: it only counts. A panic ends the test, so the count cannot be left wrong.
    unsafe { resume() };
    result
}

/// Runs the user's code from within [`quietly`].
pub(crate) fn aloud<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: it only counts.
    unsafe { resume() };
    let result = body();
    // SAFETY: it only counts.
    unsafe { suspend() };
    result
}

/// A pointer to a function whose DWARF tells the host what `T` is.
pub(crate) fn witness<T>() -> Word {
    fn of<T>(_value: *mut T) {}
    of::<T> as fn(*mut T) as Word
}

/// A value that the host writes.
///
/// # Safety
/// `write` must store a valid `T` at the address that it is given, or not return.
pub(crate) unsafe fn receive<T>(write: impl FnOnce(Word)) -> T {
    quietly(|| {
        let mut value = std::mem::MaybeUninit::<T>::uninit();
        write(value.as_mut_ptr() as Word);
        // SAFETY: the caller's promise.
        unsafe { value.assume_init() }
    })
}
