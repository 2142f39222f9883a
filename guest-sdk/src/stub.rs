//! What `#[moles::stub]` builds on.

use std::cell::RefCell;
use std::rc::Rc;

use crate::Behavior;
use crate::host::{self, Word};

/// The closure for one method of a stub, which clones of the stub share.
pub struct Method<F: ?Sized>(Option<Rc<RefCell<Box<F>>>>);

// SAFETY: only `Method::new` stores a closure, and it returns only under molerun, which refuses
// modules that could have threads.
unsafe impl<F: ?Sized> Send for Method<F> {}
// SAFETY: as for `Send`.
unsafe impl<F: ?Sized> Sync for Method<F> {}

impl<F: ?Sized> Method<F> {
    /// A method without a closure.
    pub const UNSET: Self = Method(None);

    /// A method with one.
    pub fn new(closure: impl FnOnce() -> Box<F>) -> Self {
        Method(Some(host::quietly(|| Rc::new(RefCell::new(closure())))))
    }

    /// Whether it has a closure.
    pub fn is_set(&self) -> bool {
        self.0.is_some()
    }

    /// Lends the closure out.
    pub fn call<R>(&self, name: &str, body: impl FnOnce(&mut F) -> R) -> R {
        host::quietly(|| {
            let Some(Ok(mut closure)) = self.0.as_deref().map(RefCell::try_borrow_mut) else {
                panic!("the stub's closure for `{name}` called that method again");
            };
            let closure = &mut **closure;
            host::aloud(|| body(closure))
        })
    }
}

impl<F: ?Sized> Clone for Method<F> {
    fn clone(&self) -> Self {
        Method(host::quietly(|| self.0.clone()))
    }
}

/// The result of a stub's method that has no closure and no body to fall through to.
#[track_caller]
pub fn unhandled<R>(behavior: Behavior, name: &str, fix: &str) -> R {
    if let Behavior::NotImplemented | Behavior::Fallthrough = behavior {
        panic!("`{name}` is not implemented: {fix}");
    }
    // SAFETY: the host writes a valid `R`, or fails the test.
    unsafe {
        host::receive(|out| {
            host::behaved_value(
                host::witness::<R>(),
                out,
                behavior.code(),
                name.as_ptr() as Word,
                name.len(),
            );
        })
    }
}
