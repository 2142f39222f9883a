//! Lets a host mole be an async closure.
//!
//! An async call runs the guest on a fiber. Dispatch stays synchronous on it, and only to await a
//! mole does it call one async host function, which suspends the fiber.

use std::pin::Pin;
use std::sync::{Arc, Mutex};

use molerun_support::lock;
use wasmtime::{AsContextMut, Func, FuncType, Val, ValRaw};

use super::closures::{Mole, check, named};
use super::instance::Instance;
use crate::dispatch::Call;
use crate::error::Error;
use crate::features::notes::annotate;
use crate::features::sdk;
use crate::machine::{Callee, Component, Guest, Restart, Scope};
use crate::numbers::{Registers, Values, from_registers, to_registers, value};

/// The future that an async mole's closure returns. Make one with `Box::pin(async move { .. })`.
pub type MoleFuture<'a, R> = Pin<Box<dyn Future<Output = Result<R, Error>> + Send + 'a>>;

/// One call of an async mole's closure, waiting to be awaited. It gives the mole's results.
type Job = Box<dyn for<'a> FnOnce(Guest<'a>) -> MoleFuture<'a, Registers> + Send>;

/// The state through which a guest thread's synchronous dispatch awaits an async mole.
#[derive(Default)]
struct Suspension {
    /// Whether an async mole may await now: the guest runs on the fiber (the separate native stack)
    /// of an async call, and no other mole is awaiting on that fiber.
    is_possible: bool,
    /// The async host function that awaits an async mole's pending `job` and stores its output in
    /// `results`. It is created on first use.
    awaiter: Option<Func>,
    job: Option<Job>,
    results: Registers,
}

impl Component for Suspension {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

impl Instance {
    /// Replaces a function with a closure that may await, as [`Instance::mole`] does with a plain
    /// closure. The guest must then be run by [`Instance::call_async`] or [`Instance::run_async`].
    ///
    /// # Errors
    /// As [`Instance::mole`].
    pub fn mole_async<P: Values, R: Values>(
        &mut self,
        name: &str,
        closure: impl for<'a> FnMut(&'a mut Call<'_>, P) -> MoleFuture<'a, R> + Send + 'static,
    ) -> Result<Mole<P>, Error> {
        let closure = Arc::new(Mutex::new(closure));
        self.attach::<P, R>(name, move |call, args| {
            let (closure, function, layer, mut slots) =
                (Arc::clone(&closure), call.function, call.layer, call.slots.to_vec());
            let name = call.name();
            let results = block_on(
                &mut call.guest,
                &name,
                Box::new(move |guest| {
                    Box::pin(async move {
                        let mut call = Call::new(guest, function, &mut slots);
                        call.layer = layer;
                        let future = lock(&closure)(&mut call, args);
                        future.await.map(to_registers)
                    })
                }),
            )?;
            call.answer(&results)
        })
    }

    /// Calls an export or an internal function by name, as [`Instance::call`] does, in a guest that
    /// has async moles.
    ///
    /// The time that the moles take counts against the time-out, which is noticed when guest code
    /// next runs. If this future is dropped before it completes, the guest is left in the middle of
    /// its call.
    ///
    /// # Errors
    /// As [`Instance::call`].
    pub async fn call_async<P: Values, R: Values>(
        &mut self,
        name: &str,
        args: P,
    ) -> Result<R, Error> {
        let callee = named::<P, R>(&mut self.guest(), name)?;
        let initialisers = self.prepare()?;
        let mut guest = self.guest();
        let called = async {
            for initialiser in initialisers {
                call_on_fiber(&mut guest, initialiser, &[]).await?;
            }
            call_on_fiber(&mut guest, callee, &to_registers(args)).await
        };
        called
            .await
            .map(|results| from_registers(&results))
            .map_err(|error| annotate(&mut guest, error))
    }

    /// Runs a WASI command's `_start` and returns its exit code, as [`Instance::run`] does, in a
    /// guest that has async moles.
    ///
    /// # Errors
    /// As [`Instance::run`].
    pub async fn run_async(&mut self) -> Result<i32, Error> {
        match self.call_async("_start", ()).await {
            Ok(()) => self.enter(sdk::finish).map(|()| 0),
            Err(error) => error.into_exit_code(),
        }
    }
}

impl Call<'_> {
    /// Calls the function that was moled, as [`Call::original`] does. Use this from an async mole
    /// if the original may reach another async mole.
    ///
    /// # Errors
    /// As [`Call::original`].
    pub async fn original_async<P: Values, R: Values>(&mut self, args: P) -> Result<R, Error> {
        if self.guest.module().catalog().is_import(self.function) {
            return self.original(args);
        }
        check::<P, R>(self.guest.module(), self.function)?;
        let callee = self.guest.callable(self.function)?;
        self.guest.thread_moles_mut().replace_bypassed(Some(self.function));
        call_on_fiber(&mut self.guest, callee, &to_registers(args))
            .await
            .map(|results| from_registers(&results))
    }
}

/// A guard for a call that runs on a new fiber. It restores the thread's state for the previous
/// machine stack when the call ends, and also when the call's future is dropped.
struct OnFiber<'a, 'g> {
    guest: &'a mut Guest<'g>,
    could_suspend: bool,
    outermost_call: Option<usize>,
}

impl<'a, 'g> OnFiber<'a, 'g> {
    fn new(guest: &'a mut Guest<'g>) -> Self {
        let could_suspend = std::mem::replace(&mut guest.state::<Suspension>().is_possible, true);
        let outermost_call = guest.replace_outermost_call(None);
        OnFiber { guest, could_suspend, outermost_call }
    }
}

impl Drop for OnFiber<'_, '_> {
    fn drop(&mut self) {
        self.guest.state::<Suspension>().is_possible = self.could_suspend;
        self.guest.replace_outermost_call(self.outermost_call);
    }
}

async fn call_on_fiber(
    guest: &mut Guest<'_>,
    callee: Callee,
    args: &[u64],
) -> Result<Registers, Error> {
    let signature = guest.module().symbols().signature(callee.id());
    let args: Vec<_> =
        signature.params.iter().zip(args).map(|(&kind, &bits)| value(kind, bits)).collect();
    let mut results = vec![Val::I32(0); signature.results.len()];
    let fiber = OnFiber::new(guest);
    let called = callee.func().call_async(&mut fiber.guest.0, &args, &mut results).await;
    called.map_err(|error| fiber.guest.explain(error))?;
    fiber.guest.catch_exception()?;
    let bits = |value: &Val| match *value {
        Val::I32(value) => (value as u32).into(),
        Val::F32(bits) => bits.into(),
        Val::F64(bits) => bits,
        _ => value.i64().unwrap_or_default() as u64,
    };
    Ok(results.iter().map(bits).collect())
}

/// Awaits one call of an async mole's closure from synchronous code, by calling an async host
/// function that suspends the guest's current fiber. `name` is the moled function, for the error when
/// there is no fiber to suspend.
fn block_on(guest: &mut Guest<'_>, name: &str, job: Job) -> Result<Registers, Error> {
    if !std::mem::take(&mut guest.state::<Suspension>().is_possible) {
        return Err(Error::mismatch(format!(
            "the mole on `{name}` is async: reach it through `call_async`, `run_async` or `original_async`"
        )));
    }
    let awaiter = guest.state::<Suspension>().awaiter.unwrap_or_else(|| {
        let ty = FuncType::new(guest.0.engine(), [], []);
        Func::new_async(&mut guest.0, ty, |mut caller, _, _| {
            Box::new(async move {
                let mut guest = Guest(caller.as_context_mut());
                if let Some(job) = guest.state::<Suspension>().job.take() {
                    let results = job(Guest(guest.as_context_mut())).await?;
                    guest.state::<Suspension>().results = results;
                }
                Ok(())
            })
        })
    });
    let suspension = guest.state::<Suspension>();
    (suspension.awaiter, suspension.job) = (Some(awaiter), Some(job));
    // SAFETY: `awaiter` was created above, in this store, with no parameters and no results, so the
    // empty buffer has room for all of its values. wasmtime also forbids this call inside `call_async`.
    // `machine/fibers.rs` argues why it is sound in the pinned version, given that the caller is on a fiber.
    let awaited = unsafe { awaiter.call_unchecked(&mut guest.0, &mut [] as &mut [ValRaw]) };
    guest.state::<Suspension>().is_possible = true;
    awaited.map_err(|error| guest.explain(error))?;
    Ok(std::mem::take(&mut guest.state::<Suspension>().results))
}
