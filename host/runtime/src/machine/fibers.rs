//! Runs several suspended calls on one wasmtime store, each on a machine stack of its own.
//!
//! Every guest thread but the test's main thread is such a call, a *fiber*. wasmtime has no public
//! way to do this for a core module, so this module goes beyond wasmtime's written contract. The
//! workspace therefore pins wasmtime to the exact version against which the argument below was
//! checked, 48.0.11. Check each step again before changing that pin.
//!
//! # What wasmtime forbids
//!
//! 1. A future of `Func::call_async` borrows the store until it ends. When the future is pending,
//!    its fiber has suspended with `StoreFiberYield::KeepStore`, which says that the store must not
//!    be used and no other fiber resumed. This module does both.
//! 2. `Func::call_unchecked` must not be called from inside `call_async`. [`suspend`] does that, and
//!    so does every call from the host back into a guest thread.
//!
//! The supported way to release a store, `StoreFiberYield::ReleaseStore`, is private to wasmtime and
//! is used only for async components. A store for each thread would need a shared memory, which
//! wasmtime neither pools nor limits, and an instance for each thread.
//!
//! # Why it works in the pinned version
//!
//! - **`KeepStore` and `ReleaseStore` suspend in the same way.** In wasmtime's `runtime/fiber.rs`,
//!   `resume_fiber` swaps the fiber's state into the store and out again whichever of the two the
//!   fiber yields. That state is the stack limit, the guard range, the suspension and poll
//!   contexts, and the list of activations with the entry and exit registers. The two differ only
//!   in what `FiberFuture::poll` returns. So a suspended fiber leaves nothing of itself in the
//!   store, and async components rely on exactly that to interleave fibers.
//! - **Only one handle on the store is in use at a time.** A fiber runs only inside [`resume`] and
//!   [`discard`]. Both take the caller's handle by `&mut`, so the borrow checker ensures that the
//!   caller holds no reference into the store meanwhile. A suspended fiber is inside [`suspend`],
//!   to which it has lent its handle in the same way. The fiber's future is taken out of the store
//!   while it is polled, so the future is not aliased either.
//! - **The handles may alias.** Each is a `&mut StoreInner`, which contains a `PhantomPinned` so
//!   that the compiler does not treat such a reference as unique. wasmtime puts that marker there
//!   because it keeps pointers to the store itself, and makes a new `&mut` from one of them for each
//!   host call. The compiler therefore assumes that any call may change the store. References to
//!   the store's *data* are unique, but by the previous point none lives across a switch.
//! - **The store outlives its fibers.** `StoreInner` is boxed, so moving a `Store` does not move
//!   it. A fiber is kept in the data of the store that it runs on, so it cannot be resumed on
//!   another store, and `Instance` discards every fiber before it drops the store. If that were
//!   ever missed, dropping [`Fibers`] leaks the fibers and does not run them.
//! - **A nested `call_unchecked` is safe on a fiber.** `EntryStoreContext::enter_wasm` saves and
//!   restores the registers as for any nested call. On a fiber it also starts the stack limit
//!   afresh, which could overrun the fiber's stack; `machine_stack.rs` rules that out. The async
//!   host function that [`suspend`] calls needs a fiber to block, and [`suspend`] asserts that.
//! - **No fiber holds a GC reference.** wasmtime would not find the roots on a suspended fiber. Only
//!   modules of the Linux platform have threads, and its compilers emit no GC types.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use wasmtime::{AsContextMut, Func, FuncType, StoreContextMut, Val, ValRaw, format_err};

use crate::ids::ThreadId;

/// A call into the guest that can be suspended and resumed.
type Fiber = Pin<Box<dyn Future<Output = wasmtime::Result<u32>> + Send>>;

// A handle must be one plain reference, with no state of its own that a copy could get wrong.
const _: () = assert!(size_of::<StoreContextMut<'_, ()>>() == size_of::<&mut ()>());

/// The fibers of one wasmtime store. A fiber is a suspendable call on its own native stack, which
/// runs one guest thread.
#[derive(Default)]
pub(crate) struct Fibers {
    /// The fibers (suspendable calls that each run a guest thread) that are suspended or have not
    /// started.
    suspended: BTreeMap<ThreadId, Fiber>,
    /// Whether one of this wasmtime store's fibers (suspendable calls that each run a guest thread)
    /// is running or is being discarded.
    is_in_fiber: bool,
    /// The async host function that suspends the fiber that calls it. It is made on first use.
    suspender: Option<Func>,
}

/// The data of a wasmtime store that runs guest threads on fibers. It must return the same [`Fibers`]
/// for the store's whole life.
pub(crate) trait HasFibers: Send + 'static {
    fn fibers(&mut self) -> &mut Fibers;
}

impl Fibers {
    /// Any guest thread whose fiber (its suspendable call into the guest) has not ended, if there is
    /// such a thread.
    pub fn any_suspended(&self) -> Option<ThreadId> {
        self.suspended.keys().next().copied()
    }
}

impl Drop for Fibers {
    fn drop(&mut self) {
        // Dropping a fiber resumes it, which must not happen on a store that is half destroyed.
        let left = std::mem::ManuallyDrop::new(std::mem::take(&mut self.suspended));
        match left.is_empty() {
            true => drop(std::mem::ManuallyDrop::into_inner(left)),
            false => debug_assert!(std::thread::panicking(), "a store was dropped with its fibers"),
        }
    }
}

/// Creates the fiber (a suspendable call on its own native stack) for a guest thread, which will call
/// the given `fn(i32, i32) -> i32`. The fiber must end or be discarded before the store is dropped.
///
/// The function may be a host function only if no call is in progress on the store. Otherwise
/// wasmtime would take the frames of that call for this fiber's, and walk them after they have gone.
pub(crate) fn create<T: HasFibers>(
    store: &mut StoreContextMut<'_, T>,
    id: ThreadId,
    entry: Func,
    args: [u32; 2],
) {
    // SAFETY: this makes a second handle on the store. The module's documentation shows that the
    // store outlives the handle, and that no other handle is in use while this one is.
    let mut own_handle = unsafe {
        std::mem::transmute::<StoreContextMut<'_, T>, StoreContextMut<'static, T>>(
            store.as_context_mut(),
        )
    };
    let fiber = async move {
        let (args, mut results) = (args.map(|arg| Val::I32(arg as i32)), [Val::I32(0)]);
        entry.call_async(&mut own_handle, &args, &mut results).await?;
        let result = results[0].i32().ok_or_else(|| format_err!("a thread returned no i32"))?;
        Ok(result as u32)
    };
    let fibers = store.data_mut().fibers();
    assert!(!fibers.suspended.contains_key(&id), "thread {} has a fiber already", id.0);
    fibers.suspended.insert(id, Box::pin(fiber));
}

/// Runs a guest thread's fiber (its suspendable call into the guest) until it suspends itself or
/// ends. No fiber may call this.
pub(crate) fn resume<T: HasFibers>(
    store: &mut StoreContextMut<'_, T>,
    id: ThreadId,
) -> Poll<wasmtime::Result<u32>> {
    let mut lent = LentStore::new(store);
    let Some(mut fiber) = lent.fibers().suspended.remove(&id) else {
        return Poll::Ready(Err(format_err!("a thread was resumed after it had failed")));
    };
    let polled = fiber.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    if polled.is_pending() {
        lent.fibers().suspended.insert(id, fiber);
    }
    polled
}

/// Suspends the running guest thread's fiber, and gives control back to the caller of [`resume`].
/// Only a fiber may call this. It returns when the fiber is resumed, and fails when the fiber is
/// discarded.
pub(crate) fn suspend<T: HasFibers>(store: &mut StoreContextMut<'_, T>) -> wasmtime::Result<()> {
    let fibers = store.data_mut().fibers();
    assert!(fibers.is_in_fiber, "only a fiber can be suspended");
    let suspender = fibers.suspender.unwrap_or_else(|| {
        let ty = FuncType::new(store.engine(), [], []);
        Func::new_async(&mut *store, ty, |_, _, _| Box::new(pending_once()))
    });
    store.data_mut().fibers().suspender = Some(suspender);
    // SAFETY: the function belongs to this store, and has no parameters and no results. The module's
    // documentation shows why it may be called from inside `call_async`.
    unsafe { suspender.call_unchecked(store, &mut [] as &mut [ValRaw]) }
}

/// Ends the fiber of thread `id`, if it has one. Its [`suspend`] fails, and the error unwinds the
/// host's frames on the fiber. No fiber may call this.
pub(crate) fn discard<T: HasFibers>(store: &mut StoreContextMut<'_, T>, id: ThreadId) {
    let mut lent = LentStore::new(store);
    let fiber = lent.fibers().suspended.remove(&id);
    drop(fiber);
}

fn pending_once() -> impl Future<Output = wasmtime::Result<()>> {
    let mut has_waited = false;
    std::future::poll_fn(move |_| match std::mem::replace(&mut has_waited, true) {
        true => Poll::Ready(Ok(())),
        false => Poll::Pending,
    })
}

/// Holds the resuming code's handle on a wasmtime store while a guest thread's fiber uses that store,
/// and keeps the `is_in_fiber` flag right even if the fiber panics.
struct LentStore<'a, 's, T: HasFibers>(&'a mut StoreContextMut<'s, T>);

impl<'a, 's, T: HasFibers> LentStore<'a, 's, T> {
    fn new(store: &'a mut StoreContextMut<'s, T>) -> Self {
        let was_in_fiber = std::mem::replace(&mut store.data_mut().fibers().is_in_fiber, true);
        assert!(!was_in_fiber, "a fiber cannot run another fiber of its store");
        LentStore(store)
    }

    fn fibers(&mut self) -> &mut Fibers {
        self.0.data_mut().fibers()
    }
}

impl<T: HasFibers> Drop for LentStore<'_, '_, T> {
    fn drop(&mut self) {
        self.fibers().is_in_fiber = false;
    }
}

#[cfg(test)]
mod tests {
    use wasmtime::{Caller, Engine, Instance, Module, Store, WasmBacktrace};

    use super::*;

    #[derive(Default)]
    struct Data {
        fibers: Fibers,
        /// For each return from `suspend` in these tests: the id of the fiber, its depth in Wasm
        /// frames, and whether it was resumed rather than discarded.
        log: Vec<(u32, usize, bool)>,
    }

    impl HasFibers for Data {
        fn fibers(&mut self) -> &mut Fibers {
            &mut self.fibers
        }
    }

    /// A wasmtime store for tests, with a Wasm function of `(id, depth)` that recurses `depth` times,
    /// suspends its fiber twice, and returns `id`.
    fn store() -> (Store<Data>, Func) {
        let text = r#"(module (import "" "" (func $pause (param i32)))
            (func $entry (export "entry") (param $id i32) (param $depth i32) (result i32)
                (if (local.get $depth) (then
                    (return (call $entry (local.get $id) (i32.sub (local.get $depth) (i32.const 1))))))
                (call $pause (local.get $id)) (call $pause (local.get $id)) (local.get $id)))"#;
        let mut store = Store::new(&Engine::default(), Data::default());
        let module = Module::new(store.engine(), wat::parse_str(text).unwrap()).unwrap();
        let pause = Func::wrap(&mut store, |mut caller: Caller<'_, Data>, id: u32| {
            let resumed = suspend(&mut caller.as_context_mut());
            let depth = WasmBacktrace::capture(&caller).frames().len();
            caller.data_mut().log.push((id, depth, resumed.is_ok()));
            resumed
        });
        let instance = Instance::new(&mut store, &module, &[pause.into()]).unwrap();
        let entry = instance.get_func(&mut store, "entry").unwrap();
        (store, entry)
    }

    #[test]
    fn fibers_interleave_and_end_in_any_order_with_their_own_frames() {
        let (mut store, entry) = store();
        let store = &mut store.as_context_mut();
        for id in 1..=3 {
            create(store, ThreadId(id), entry, [id, 5 * id]);
        }
        let polled = [1, 2, 3, 2, 1, 1].map(|id| resume(store, ThreadId(id)).map(Result::unwrap));
        assert!(polled[..5].iter().all(Poll::is_pending) && polled[5] == Poll::Ready(1));
        discard(store, ThreadId(2));
        discard(store, ThreadId(3));
        let log = [(2, 11, true), (1, 6, true), (1, 6, true), (2, 11, false), (3, 16, false)];
        assert_eq!(store.data().log, log);
        assert!(matches!(resume(store, ThreadId(2)), Poll::Ready(Err(_))));
    }

    #[test]
    #[should_panic(expected = "only a fiber can be suspended")]
    fn the_main_stack_cannot_be_suspended() {
        suspend(&mut store().0.as_context_mut()).unwrap();
    }
}
