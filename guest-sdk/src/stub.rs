//! What `#[moles::stub]` builds on.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use crate::Behavior;
use crate::futures::Boxed;
use crate::guarded::{Guarded, GuardedAsync};
use crate::host::{self, Word};

/// The closure for one method of a stub, which clones of the stub share.
pub struct Method<F: ?Sized>(Option<Arc<Guarded<F>>>);

// SAFETY: only `Method::new` stores a closure, and it returns only under molerun. There, threads run
// one at a time, and the host keeps a second thread out of a closure that is not `Sync`.
unsafe impl<F: ?Sized> Send for Method<F> {}
// SAFETY: as for `Send`.
unsafe impl<F: ?Sized> Sync for Method<F> {}

impl<F: ?Sized> Method<F> {
    /// A method without a closure.
    pub const UNSET: Self = Method(None);

    /// A method with one.
    pub fn new(closure: impl FnOnce() -> Arc<Guarded<F>>) -> Self {
        Method(Some(host::without_moles(closure)))
    }

    /// Whether it has a closure.
    pub fn is_set(&self) -> bool {
        self.0.is_some()
    }

    /// Lends the closure out.
    pub fn call<R>(&self, name: &str, body: impl FnOnce(&mut F) -> R) -> R {
        let Some(closure) = &self.0 else { panic!("the stub has no closure for `{name}`") };
        closure.call(name, body)
    }
}

impl<F: ?Sized> Clone for Method<F> {
    fn clone(&self) -> Self {
        Method(host::without_moles(|| self.0.clone()))
    }
}

/// The async closure for one method. No `dyn` type says that a future borrows from the arguments,
/// so they and the result pass through a [`Slot`] whose type is erased.
pub type AsyncMethod = Method<Box<dyn Fn(*mut ()) -> Boxed<'static, ()>>>;

struct Slot<Args, R>(Option<Args>, Option<R>);

impl AsyncMethod {
    /// A method whose closure `call` calls with a tuple of arguments.
    #[expect(clippy::arc_with_non_send_sync, reason = "the host guards it: see `Method`")]
    pub fn new_async<M: 'static, Args, F: Future>(
        closure: M,
        call: fn(&'static mut M, Args) -> F,
    ) -> Self {
        Method::new(|| {
            let closure = Arc::new(GuardedAsync::new(closure));
            let start: Box<dyn Fn(*mut ()) -> Boxed<'static, ()> + '_> = Box::new(move |slot| {
                // SAFETY: the `Call` that owns the future also keeps this method, and a slot of these
                // types.
                let (closure, slot) =
                    unsafe { (&*Arc::as_ptr(&closure), slot.cast::<Slot<Args, F::Output>>()) };
                let future: Boxed<'_, ()> = Box::pin(async move {
                    // SAFETY: as above.
                    let Slot(args, result) = unsafe { &mut *slot };
                    let Some(args) = args.take() else { return };
                    *result = Some(closure.call(|closure| call(closure, args)).await);
                });
                // SAFETY: as above.
                unsafe { std::mem::transmute::<Boxed<'_, ()>, Boxed<'static, ()>>(future) }
            });
            // SAFETY: it holds an `M` and a function, and no value of the other types.
            let start = unsafe {
                std::mem::transmute::<Box<dyn Fn(_) -> _ + '_>, Box<dyn Fn(_) -> _>>(start)
            };
            Arc::new(Guarded::new(start))
        })
    }

    /// Calls the closure. The macro sees to it that the types are those of `new_async`.
    pub fn call_async<Args, R>(&self, name: &str, args: Args) -> Call<Args, R> {
        host::without_moles(|| {
            let slot = Box::into_raw(Box::new(Slot(Some(args), None)));
            let future = Some(self.call(name, |start| host::without_moles(|| start(slot.cast()))));
            Call { future, slot, _method: self.clone() }
        })
    }
}

/// One call of an [`AsyncMethod`].
pub struct Call<Args, R> {
    future: Option<Boxed<'static, ()>>,
    slot: *mut Slot<Args, R>,
    /// Keeps alive the closure that the future borrows.
    _method: AsyncMethod,
}

// SAFETY: threads run one at a time, and each poll enters the guarded closure: see `Method`.
unsafe impl<Args, R> Send for Call<Args, R> {}
// SAFETY: nothing can be done through a reference to it.
unsafe impl<Args, R> Sync for Call<Args, R> {}

impl<Args, R> Future for Call<Args, R> {
    type Output = R;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<R> {
        let Call { future, slot, .. } = self.get_mut();
        let future = future.as_mut().expect("it is taken only when it is dropped");
        ready!(future.as_mut().poll(context));
        // SAFETY: the future has finished with the slot.
        Poll::Ready(unsafe { &mut **slot }.1.take().expect("it has stored its result"))
    }
}

impl<Args, R> Drop for Call<Args, R> {
    fn drop(&mut self) {
        self.future = None;
        // SAFETY: `call_async` made this box, and the future that used it is gone.
        drop(unsafe { Box::from_raw(self.slot) });
    }
}

/// The result of a stub's method that has no closure and no body to fall through to.
#[track_caller]
pub fn unhandled<R>(behavior: Behavior, name: &str, fix: &str) -> R {
    if let Behavior::NotImplemented | Behavior::Fallthrough = behavior {
        // Inside a guarded closure, a panic fails the test if a thread swallows it.
        let guarded = Guarded::new(());
        let _entered = guarded.enter(0);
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
