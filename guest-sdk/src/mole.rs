//! The handle of an attached mole, and scopes for moles that borrow local variables.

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

    /// How many calls the mole has taken so far.
    pub fn calls(&self) -> usize {
        // SAFETY: the host checks the id.
        unsafe { host::calls(self.0) }
    }

    /// Removes the mole from its function. The closure is dropped once no call of it is in
    /// progress.
    pub fn detach(&self) {
        // SAFETY: the host checks the id.
        unsafe { host::detach(self.0) };
    }
}

fn attach(target: Target, instance: Instance, replacement: &Replacement<'_>, flags: u32) -> Mole {
    host::without_moles(crate::readers::link);
    let request = replacement.request(target, instance, flags);
    // SAFETY: the request's shims have the target's signature, and the host checks that again.
    Mole(unsafe { host::attach(&raw const request as Word) })
}

/// Holds moles whose closures borrow local variables, and detaches them when the call of [`scope`]
/// ends.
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
        host::without_moles(|| self.moles.borrow_mut().push(mole));
        mole
    }

    /// Detaches each mole of the scope, and goes on even if dropping one mole's closure panics.
    fn end(&self) {
        let end_each = || {
            for mole in std::iter::from_fn(|| self.moles.borrow_mut().pop()) {
                // SAFETY: the host checks the id.
                unsafe { host::end_scoped(mole.0) };
            }
        };
        host::finally(end_each, end_each);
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
/// The end of the scope waits for any other thread that is inside one of its moles. It fails the
/// test if a future that such a mole started is still alive.
pub fn scope<'env, T>(body: impl FnOnce(&Scope<'env>) -> T) -> T {
    let scope = host::without_moles(|| Scope { moles: RefCell::default(), env: PhantomData });
    host::finally(|| body(&scope), || host::without_moles(|| scope.end()))
}

/// Runs `body` with every mole, and every rule set by `moles::behave`, turned off on this thread.
pub fn without_moles<T>(body: impl FnOnce() -> T) -> T {
    host::without_moles(body)
}
