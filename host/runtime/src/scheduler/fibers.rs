//! Gives each thread but the test's main one a machine stack of its own, on its process's store.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use wasmtime::{AsContextMut, Caller, Func, FuncType, StoreContextMut, Val, ValRaw};

use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Callee, Component, Guest, Restart, Scope, State};

/// A call of the guest that can be left and resumed.
type Fiber = Pin<Box<dyn Future<Output = wasmtime::Result<u32>> + Send>>;

#[derive(Default)]
pub(super) struct Fibers {
    /// Those that are not running.
    suspended: BTreeMap<ThreadId, Fiber>,
    /// The host function that suspends the fiber that calls it.
    suspender: Option<Func>,
}

impl Component for Fibers {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Prepares a call of a `fn(i32, i32) -> i32`. [`discard`] must come before the store is dropped.
pub(super) fn create(guest: &mut Guest<'_>, id: ThreadId, entry: Callee, args: [u32; 2]) {
    create_for(guest, id, entry.func(), args);
}

/// The same for the main thread of an instance that has not run, which starts in the host. No other
/// may: wasmtime would keep the frames of the call in progress as this fiber's, and walk them later.
pub(super) fn create_main(
    guest: &mut Guest<'_>,
    body: impl Fn(&mut Guest<'_>) -> Result<u32, Error> + Send + Sync + 'static,
) {
    let entry = Func::wrap(&mut guest.0, move |mut caller: Caller<'_, State>, _: u32, _: u32| {
        wasmtime::Result::<u32>::Ok(body(&mut Guest(caller.as_context_mut()))?)
    });
    create_for(guest, guest.thread_id(), entry, [0; 2]);
}

fn create_for(guest: &mut Guest<'_>, id: ThreadId, entry: Func, args: [u32; 2]) {
    // SAFETY: the store's data is boxed, so it stays where it is, and `Instance` discards every fiber
    // before it drops the store. A fiber uses this handle only inside `resume` and `discard`, which
    // borrow the store mutably for that long, while every other holder of one is suspended in a call
    // to which it has lent its own. That is how a guest's call of the host reaches the store too.
    let mut store = unsafe {
        std::mem::transmute::<StoreContextMut<'_, State>, StoreContextMut<'static, State>>(
            guest.as_context_mut(),
        )
    };
    let fiber = async move {
        let (args, mut results) = (args.map(|arg| Val::I32(arg as i32)), [Val::I32(0)]);
        entry.call_async(&mut store, &args, &mut results).await?;
        Ok(results[0].i32().unwrap_or_default() as u32)
    };
    guest.state::<Fibers>().suspended.insert(id, Box::pin(fiber));
}

/// Runs a fiber until it suspends itself, or ends with this result.
pub(super) fn resume(guest: &mut Guest<'_>, id: ThreadId) -> Poll<Result<u32, Error>> {
    let Some(mut fiber) = guest.state::<Fibers>().suspended.remove(&id) else {
        return Poll::Ready(Err(Error::trap("a thread was resumed after it had failed")));
    };
    let polled = lending(guest, || fiber.as_mut().poll(&mut Context::from_waker(Waker::noop())));
    if polled.is_pending() {
        guest.state::<Fibers>().suspended.insert(id, fiber);
    }
    polled.map_err(|error| guest.explain(error))
}

/// Goes back to whoever resumed this fiber. Fails if it is discarded and not resumed.
pub(super) fn suspend(guest: &mut Guest<'_>) -> Result<(), Error> {
    let suspender = guest.state::<Fibers>().suspender.unwrap_or_else(|| {
        let ty = FuncType::new(guest.0.engine(), [], []);
        Func::new_async(&mut guest.0, ty, |_, _, _| {
            let mut has_waited = false;
            Box::new(std::future::poll_fn(move |_| {
                match std::mem::replace(&mut has_waited, true) {
                    true => Poll::Ready(Ok(())),
                    false => Poll::Pending,
                }
            }))
        })
    });
    guest.state::<Fibers>().suspender = Some(suspender);
    // SAFETY: it takes and returns nothing, and only a fiber calls it.
    let resumed = unsafe { suspender.call_unchecked(&mut guest.0, &mut [] as &mut [ValRaw]) };
    resumed.map_err(|_| Error::trap("its test has ended"))
}

/// Ends a fiber. The host's frames on it return an error, and no guest code runs.
pub(super) fn discard(guest: &mut Guest<'_>, id: ThreadId) {
    let fiber = guest.state::<Fibers>().suspended.remove(&id);
    lending(guest, || drop(fiber));
}

/// Ends the fibers that no thread is known to have.
pub(super) fn discard_rest(guest: &mut Guest<'_>) {
    while let Some(&id) = guest.peek::<Fibers>().and_then(|fibers| fibers.suspended.keys().next()) {
        discard(guest, id);
    }
}

/// Runs `body`, which reaches the store by a handle of its own. The compiler is shown that this one
/// has escaped, so that it keeps nothing that it has read through it.
fn lending<T>(guest: &mut Guest<'_>, body: impl FnOnce() -> T) -> T {
    std::hint::black_box(&mut *guest);
    let result = body();
    std::hint::black_box(guest);
    result
}
