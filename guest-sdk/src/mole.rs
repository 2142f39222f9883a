//! Attaching and detaching.

use std::cell::RefCell;
use std::marker::PhantomData;

use moles_abi::flag;

use crate::host::{self, Word};
use crate::shim::Replacement;
use crate::target::{Instance, Target};

/// An attached mole. It lasts until it is detached or replaced, or the test ends: dropping this
/// handle does nothing.
#[derive(Clone, Copy, Debug)]
pub struct Mole(pub(crate) Word);

impl Mole {
    #[doc(hidden)]
    pub fn attach(target: Target, instance: Instance, replacement: Replacement<'static>) -> Mole {
        attach(target, instance, &replacement, 0)
    }

    /// How many calls it has taken.
    pub fn calls(&self) -> usize {
        // SAFETY: the host checks the id.
        unsafe { host::calls(self.0) }
    }

    /// Takes it off its function, and drops its closure once that is not running.
    pub fn detach(&self) {
        // SAFETY: the host checks the id.
        unsafe { host::detach(self.0) };
    }
}

fn attach(target: Target, instance: Instance, replacement: &Replacement<'_>, flags: u32) -> Mole {
    host::quietly(crate::readers::link);
    let request = replacement.request(target, instance, flags);
    // SAFETY: the request's shims have the target's signature, and the host checks that again.
    Mole(unsafe { host::attach(&raw const request as Word) })
}

/// Holds moles that borrow. See [`scope`].
#[derive(Debug)]
pub struct Scope<'env> {
    moles: RefCell<Vec<Mole>>,
    env: PhantomData<&'env mut &'env ()>,
}

impl<'env> Scope<'env> {
    #[doc(hidden)]
    pub fn attach(
        &self,
        target: Target,
        instance: Instance,
        replacement: Replacement<'env>,
    ) -> Mole {
        let mole = attach(target, instance, &replacement, flag::SCOPED);
        host::quietly(|| self.moles.borrow_mut().push(mole));
        mole
    }
}

/// Runs `body`, in which `mole!(in scope, ..)` takes closures that borrow local variables. Those
/// moles end with the scope, and the ones that they hid come back.
///
/// ```
/// # mod log { pub fn write(_: &str) {} }
/// let mut lines = 0;
/// moles::scope(|s| {
///     moles::mole!(in s, log::write, |_| lines += 1);
///     log::write("hello");
/// });
/// assert_eq!(lines, 1);
/// ```
///
/// # Panics
/// If a future that one of its async moles started is still alive at the end.
pub fn scope<'env, T>(body: impl FnOnce(&Scope<'env>) -> T) -> T {
    let scope = host::quietly(|| Scope { moles: RefCell::default(), env: PhantomData });
    let result = body(&scope);
    host::quietly(|| {
        for mole in scope.moles.into_inner() {
            // SAFETY: the host checks the id.
            let in_use = unsafe { host::detach(mole.0) } != 0;
            assert!(
                !in_use,
                "a future of a scoped mole outlives its scope: finish or drop it inside"
            );
        }
    });
    result
}

/// Runs `body` with every mole and behaviour off.
pub fn without_moles<T>(body: impl FnOnce() -> T) -> T {
    host::quietly(body)
}
