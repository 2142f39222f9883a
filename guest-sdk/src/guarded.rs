//! Calls a test's closure from any thread, with the host deciding which threads may be in it at once.

use std::cell::{Cell, UnsafeCell};

use crate::host::{self, Word};

/// A test's closure, which threads enter only with the host's permission. The host admits any
/// number of threads if the closure is `Sync` and changes none of its captures, and otherwise one
/// at a time.
pub struct Guarded<M: ?Sized> {
    /// A function pointer from which the host learns the type of a test's closure, even after a
    /// coercion to `dyn`. It is 0 for a closure without captures, which threads share even in a build
    /// without debug information.
    witness: Word,
    closure: UnsafeCell<M>,
}

impl<M> Guarded<M> {
    /// Wraps a test's closure so that the host can decide how many threads may run it at once.
    pub fn new(closure: M) -> Self {
        let witness = if const { size_of::<M>() == 0 } { 0 } else { host::witness::<M>() };
        Guarded { witness, closure: UnsafeCell::new(closure) }
    }
}

impl<M: ?Sized> Guarded<M> {
    /// Waits until the host lets this thread into the wrapped closure of the test, and lends that
    /// closure to `body`. `name` is the function that the closure replaces, for the panic on a
    /// recursive call.
    pub(crate) fn call<R>(&self, name: &str, body: impl FnOnce(&mut M) -> R) -> R {
        let entered = self.enter(0);
        assert!(!entered.is_nested, "the closure for `{name}` called that function again");
        // SAFETY: this thread has no other borrow of the closure, and the host admits a second
        // thread only if the closure has no captures, or if its code is unoptimised and never
        // writes to them. Such borrows are unique in name alone, and no optimiser relies on that.
        body(unsafe { &mut *self.closure.get() })
    }

    /// Waits until the host lets this thread into the wrapped closure of the test. For an async
    /// closure, `future` is a function pointer from [`host::witness`] that tells the host its
    /// future's type; otherwise it is 0.
    pub(crate) fn enter(&self, future: Word) -> Entered {
        let key = &raw const self.witness as Word;
        // SAFETY: the host takes any key, and checks the witnesses.
        Entered { key, is_nested: unsafe { host::enter_closure(key, self.witness, future) } != 0 }
    }
}

/// A guard that keeps a thread registered as inside a closure until the guard is dropped.
pub(crate) struct Entered {
    key: Word,
    /// Whether the thread was already inside the test's closure when it entered again, as in a
    /// recursive call.
    is_nested: bool,
}

impl Drop for Entered {
    fn drop(&mut self) {
        // SAFETY: the host takes any key.
        unsafe { host::leave_closure(self.key) }
    }
}

/// An async closure, which may have several futures at once unless they change its state.
pub(crate) struct GuardedAsync<M> {
    guarded: Guarded<M>,
    /// Whether a future that mutably borrows the state of the test's async closure is alive.
    is_borrowed: Cell<bool>,
}

/// A guard that clears an async closure's `is_borrowed` flag when the future that holds the guard
/// ends.
struct Borrow<'a>(&'a Cell<bool>);

impl Drop for Borrow<'_> {
    fn drop(&mut self) {
        host::without_moles(|| self.0.set(false));
    }
}

impl<M> GuardedAsync<M> {
    pub fn new(closure: M) -> Self {
        GuardedAsync { guarded: Guarded::new(closure), is_borrowed: Cell::new(false) }
    }

    /// Lends the test's wrapped async closure to `call`, and awaits the future that `call` returns.
    /// Each poll waits until the host lets this thread into the closure.
    pub async fn call<'a, F: Future>(&'a self, call: impl FnOnce(&'a mut M) -> F) -> F::Output {
        let witness = host::witness::<F>();
        let mut future = std::pin::pin!(async {
            let _borrow = self.borrow(witness);
            // SAFETY: `borrow` has returned, so another future of the closure is alive only if neither
            // changes it. The borrow is unique in name alone then, and no optimiser relies on that:
            // moles refuse optimised builds.
            call(unsafe { &mut *self.guarded.closure.get() }).await
        });
        std::future::poll_fn(|context| {
            let _entered = self.guarded.enter(witness);
            future.as_mut().poll(context)
        })
        .await
    }

    /// Notes that a new future borrows the test's async closure, and fails the test if an earlier
    /// future still borrows it mutably. Queueing the new future instead would hide from the test that
    /// its calls overlap.
    fn borrow(&self, future: Word) -> Borrow<'_> {
        host::without_moles(|| {
            if self.is_borrowed.get() {
                // SAFETY: the host checks the witness.
                unsafe { host::refuse_overlap(self.guarded.witness) };
            }
            // SAFETY: the host checks the witness.
            self.is_borrowed.set(unsafe { host::borrows_mutably(future) } != 0);
        });
        Borrow(&self.is_borrowed)
    }
}
