//! Attaches host closures as moles, and calls guest functions from the host.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use molerun_rewriter::{FunctionId, Signature, Switch};
use molerun_support::lock;

use super::instance::Instance;
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::machine::{Callee, Component, Guest, Restart, Scope};
use crate::module::ModuleInfo;
use crate::numbers::{Values, from_registers, kinds, to_registers};
use crate::scheduler::{LockId, acquire_lock, release_lock};

/// How many of a mole's most recent calls keep their arguments for [`Mole::arguments`].
const MAX_LOGGED: usize = 10_000;

/// A handle to a mole that the host has attached to an [`Instance`]. `P` is the type of the moled
/// function's parameters. Dropping the handle leaves the mole attached.
#[derive(Clone, Debug)]
pub struct Mole<P>(Arc<Log<P>>);

#[derive(Debug)]
struct Log<P> {
    calls: AtomicU64,
    arguments: Mutex<VecDeque<P>>,
    is_attached: AtomicBool,
}

impl<P: Values> Mole<P> {
    /// How many calls the mole has received.
    pub fn calls(&self) -> u64 {
        self.0.calls.load(Ordering::Relaxed)
    }

    /// The arguments of the calls that the mole has received, oldest first. Only the last 10,000
    /// are kept.
    pub fn arguments(&self) -> Vec<P> {
        lock(&self.0.arguments).iter().copied().collect()
    }

    /// Removes the mole, so that calls go to the original function again.
    pub fn detach(&self) {
        self.0.is_attached.store(false, Ordering::Relaxed);
    }
}

/// The host moles whose closures the current thread is running. A call from inside a closure
/// bypasses that closure's mole.
#[derive(Default)]
struct Running(Vec<LockId>);

impl Component for Running {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

struct Closure<P, F> {
    log: Arc<Log<P>>,
    answer: F,
}

impl<P: Values, F: Fn(&mut Call<'_>, P) -> Result<(), Error> + Send + Sync> Handler
    for Closure<P, F>
{
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        _: &[u64],
    ) -> Result<Option<u32>, Error> {
        Ok(self.refuses_inlined_copy(guest, Switch::of(function)).then_some(0))
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        let args = from_registers(&call.args);
        self.log.calls.fetch_add(1, Ordering::Relaxed);
        let mut logged = lock(&self.log.arguments);
        if logged.len() == MAX_LOGGED {
            logged.pop_front();
        }
        logged.push_back(args);
        drop(logged);
        let turn = LockId::HostMole(Arc::as_ptr(&self.log).addr());
        acquire_lock(&mut call.guest, turn)?;
        call.guest.state::<Running>().0.push(turn);
        let answered = (self.answer)(call, args);
        call.guest.state::<Running>().0.pop();
        release_lock(&mut call.guest, turn);
        answered
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        let turn = LockId::HostMole(Arc::as_ptr(&self.log).addr());
        self.log.is_attached.load(Ordering::Relaxed) && !guest.state::<Running>().0.contains(&turn)
    }
}

impl Instance {
    /// Replaces a function with a closure, in place of any earlier closure. While the closure runs,
    /// calls of the function go to the original.
    ///
    /// `name` is an import's `module.name`, an export, or an internal function such as `checksum`
    /// or `db::balance`. `P` and `R` are the function's WebAssembly parameters and results.
    ///
    /// # Errors
    /// When there is no such function, its type does not match `P` and `R`, or its calls may have
    /// been optimised away.
    pub fn mole<P: Values, R: Values>(
        &mut self,
        name: &str,
        closure: impl FnMut(&mut Call<'_>, P) -> Result<R, Error> + Send + 'static,
    ) -> Result<Mole<P>, Error> {
        let closure = Mutex::new(closure);
        self.attach::<P, R>(name, move |call, args| {
            let results = lock(&closure)(call, args)?;
            call.answer(&to_registers(results))
        })
    }

    pub(super) fn attach<P: Values, R: Values>(
        &mut self,
        name: &str,
        answer: impl Fn(&mut Call<'_>, P) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Result<Mole<P>, Error> {
        let mut guest = self.guest();
        let ids = guest.module().moleable(name)?;
        ids.iter().try_for_each(|&id| check::<P, R>(guest.module(), id))?;
        let log = Arc::new(Log {
            calls: 0.into(),
            arguments: Mutex::default(),
            is_attached: true.into(),
        });
        guest.route_copies(
            &ids,
            Layer::HostMole,
            &(Arc::new(Closure { log: Arc::clone(&log), answer }) as _),
        )?;
        Ok(Mole(log))
    }

    /// Calls an export or an internal function of the guest by name. `P` and `R` are the function's
    /// WebAssembly parameters and results.
    ///
    /// # Errors
    /// When there is no such function, its type does not match `P` and `R`, or the guest fails or
    /// exits.
    pub fn call<P: Values, R: Values>(&mut self, name: &str, args: P) -> Result<R, Error> {
        let callee = named::<P, R>(&mut self.guest(), name)?;
        self.enter(|guest| guest.call(callee, &to_registers(args)))
            .map(|results| from_registers(&results))
    }
}

/// Finds the guest function called `name`, and checks that it takes `P` and returns `R`.
pub(super) fn named<P: Values, R: Values>(
    guest: &mut Guest<'_>,
    name: &str,
) -> Result<Callee, Error> {
    let callee = guest.function_named(name)?;
    check::<P, R>(guest.module(), callee.id()).map(|()| callee)
}

/// Checks that the WebAssembly type of the guest function `id` has the parameters `P` and the results
/// `R`.
pub(super) fn check<P: Values, R: Values>(
    module: &ModuleInfo,
    id: FunctionId,
) -> Result<(), Error> {
    let (given, real) =
        (Signature { params: kinds::<P>(), results: kinds::<R>() }, module.symbols().signature(id));
    if given == *real {
        return Ok(());
    }
    Err(Error::mismatch(format!("`{}` is {real}, not {given}", module.catalog().name(id))))
}

impl Call<'_> {
    /// Calls the function that was moled, with these arguments.
    ///
    /// # Errors
    /// When the function's type does not match `P` and `R`, the function fails, or it is an import
    /// that nothing provides.
    pub fn original<P: Values, R: Values>(&mut self, args: P) -> Result<R, Error> {
        check::<P, R>(self.guest.module(), self.function)?;
        self.restart(&to_registers(args))?;
        self.proceed()?;
        Ok(from_registers(&self.results()))
    }

    /// Calls an export or an internal function by name from inside a mole, such as the guest's
    /// allocator or a callback.
    ///
    /// # Errors
    /// As [`Instance::call`].
    pub fn call<P: Values, R: Values>(&mut self, name: &str, args: P) -> Result<R, Error> {
        let callee = named::<P, R>(&mut self.guest, name)?;
        self.guest.call(callee, &to_registers(args)).map(|results| from_registers(&results))
    }
}
