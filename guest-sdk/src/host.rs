//! The functions that the SDK imports from molerun. In a native build each of them panics, and says
//! to use molerun.

pub(crate) type Word = usize;

macro_rules! declare {
    ($module:literal $($(#[$doc:meta])* fn $name:ident($($arg:ident: $ty:ty),*) $(-> $result:ty)?;)*) => {
        #[cfg(any(target_arch = "wasm32", target_arch = "wasm64"))]
        #[link(wasm_import_module = $module)]
        unsafe extern "C-unwind" {
            $(pub(crate) fn $name($($arg: $ty),*) $(-> $result)?;)*
        }

        $(
            #[cfg(not(any(target_arch = "wasm32", target_arch = "wasm64")))]
            pub(crate) unsafe fn $name($(_: $ty),*) $(-> $result)? {
                panic!("this test uses `moles`, which works only under molerun: run `molerun test`")
            }
        )*
    };
}

moles_abi::imports!(declare);

/// Runs `body` and then `finish`, even if `body` unwinds. This helper calls no function that a test
/// could mole.
pub(crate) fn finally<T>(body: impl FnOnce() -> T, finish: impl FnMut()) -> T {
    struct Guard<F: FnMut()>(F);
    impl<F: FnMut()> Drop for Guard<F> {
        fn drop(&mut self) {
            self.0();
        }
    }
    let _guard = Guard(finish);
    body()
}

/// Runs the SDK's own code with moles off, so that a mole on something that it uses, such as
/// `Vec::push`, can neither recurse nor corrupt it.
pub(crate) fn without_moles<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: the import only changes a counter in the host.
    unsafe { suspend() };
    // SAFETY: the import only changes a counter in the host.
    finally(body, || unsafe { resume() })
}

/// Turns moles back on while `body` runs, for calling the user's code from within
/// [`without_moles`].
pub(crate) fn with_moles<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: the import only changes a counter in the host.
    unsafe { resume() };
    // SAFETY: the import only changes a counter in the host.
    finally(body, || unsafe { suspend() })
}

/// Runs `body` while holding the host's reentrant lock that the number `key` identifies.
pub(crate) fn locked<T>(key: Word, body: impl FnOnce() -> T) -> T {
    // SAFETY: the import accepts any key.
    unsafe { lock(key) };
    // SAFETY: the import accepts any key.
    finally(body, || unsafe { unlock(key) })
}

/// A witness of `T`: a pointer to a `fn(*mut T)`, whose debug information tells the host what `T`
/// is.
pub(crate) fn witness<T>() -> Word {
    fn of<T>(_value: *mut T) {}
    of::<T> as fn(*mut T) as Word
}

/// Calls `write` with the address of an uninitialised `T` for the host to fill, and returns that
/// value.
///
/// # Safety
/// `write` must store a valid `T` at the address that it is given, or not return.
pub(crate) unsafe fn receive<T>(write: impl FnOnce(Word)) -> T {
    without_moles(|| {
        let mut value = std::mem::MaybeUninit::<T>::uninit();
        write(value.as_mut_ptr() as Word);
        // SAFETY: the caller's promise.
        unsafe { value.assume_init() }
    })
}
