//! Carries out a system call: reads its request from guest memory, has it answered, and writes the
//! reply back.

use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_world::{ClockId, Errno};

use super::exchange::Exchange;
use super::linux::process;
use super::lookup::Function;
use super::system_call::{Context, Progress, Returned, SystemCall};
use crate::dispatch::Call;
use crate::error::Error;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::scheduler::{self, Wait};

/// The system call behind each of a process's imported functions, by the function's id. `None` for
/// an import that is no system call.
#[derive(Clone, Default)]
pub(crate) struct SystemCalls(pub Arc<[Option<Function>]>);

impl Component for SystemCalls {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Keep(Self::clone);
}

impl SystemCalls {
    pub fn of(guest: &Guest<'_>, function: FunctionId) -> Option<&'static dyn SystemCall> {
        guest.peek::<SystemCalls>()?.0.get(function.index())?.as_ref()?.on_world
    }

    /// Whether calling the import `function` with `args` acts on the guest's process itself, as
    /// starting a thread does, and not only on the simulated files, network and clock.
    pub fn acts_on_process(guest: &Guest<'_>, function: FunctionId, args: &[u64]) -> bool {
        let found = guest.peek::<SystemCalls>().and_then(|calls| *calls.0.get(function.index())?);
        found.is_some_and(|found| found.on_process(args).is_some())
    }
}

/// The request and the reply of the system call that returned last. The next system call, on any
/// thread, reuses their buffers.
#[derive(Default)]
pub(crate) struct LastExchange(pub Exchange);

impl Component for LastExchange {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

impl Function {
    pub fn run(&self, call: &mut Call<'_>) -> Result<(), Error> {
        match (self.on_process(&call.args), self.on_world) {
            (Some(function), _) => function.run(call),
            (None, Some(function)) => {
                carry_out(call, function, |guest, exchange| answer(guest, function, exchange))
            }
            (None, None) => call.answer(&[]),
        }
    }
}

/// Carries out a system call on the test's simulated machine, and lets other threads run for as long
/// as the call blocks.
fn answer(
    guest: &mut Guest<'_>,
    function: &dyn SystemCall,
    exchange: &mut Exchange,
) -> Result<(), Error> {
    let reserved = exchange.reserve_data(guest.world())?;
    scheduler::before_system_call(guest, function.name())?;
    drop(reserved);
    // Reading a live clock is a system call of the host, and WASI's calls never block.
    let started = if guest.is_linux() { guest.world().clock.peek(ClockId::Monotonic) } else { 0 };
    while let Progress::Blocked { until } = attempt(guest, function, exchange, started)? {
        exchange.free_spare_capacity();
        let _reserved = exchange.reserve_data(guest.world())?;
        scheduler::block(guest, Wait::World { call: function.name() }, until)?;
    }
    if exchange.errno == Errno::BrokenPipe as u16 && function.name().starts_with("write") {
        process::notice_broken_pipe(guest)?;
    }
    Ok(())
}

/// Tries once to carry out a system call on the test's simulated machine, and returns whether it has
/// finished or must wait.
fn attempt(
    guest: &mut Guest<'_>,
    function: &dyn SystemCall,
    exchange: &mut Exchange,
    started: u64,
) -> Result<Progress, Error> {
    guest.world().waiters.begin_attempt();
    let progress = function.answer(&mut context(guest, started), exchange)?;
    guest.count_buffers().map(|()| progress)
}

/// Answers a system call with a reply that a closure fills in, such as one recorded earlier, in place
/// of carrying it out on the simulated machine.
pub(crate) fn reply_with(
    call: &mut Call<'_>,
    function: &dyn SystemCall,
    reply: impl FnOnce(&mut Exchange) -> Result<(), Error>,
) -> Result<(), Error> {
    carry_out(call, function, |guest, exchange| {
        reply(exchange).and_then(|()| function.repeat_effect(&mut context(guest, 0), exchange))
    })
}

fn carry_out(
    call: &mut Call<'_>,
    function: &dyn SystemCall,
    answer: impl FnOnce(&mut Guest<'_>, &mut Exchange) -> Result<(), Error>,
) -> Result<(), Error> {
    let (guest, args) = (&mut call.guest, &call.args);
    guest.check_argument_escape(args.len());
    let mut exchange = std::mem::take(&mut guest.state::<LastExchange>().0);
    guest.with_memory(|memory| function.lift(args, memory, &mut exchange));
    let returned = answer(guest, &mut exchange)
        .map(|()| guest.with_memory(|memory| function.lower(args, memory, &exchange)));
    guest.state::<LastExchange>().0 = exchange;
    let Returned { value, errno } = returned?;
    errno.map_or(Ok(()), |errno| guest.set_errno(errno))?;
    call.answer(&[value])
}

fn context<'a>(guest: &'a mut Guest<'_>, started: u64) -> Context<'a> {
    let outside = guest.outside();
    let (system, settings, deadline) = (outside.system, outside.settings, outside.deadline);
    Context { system, settings, deadline, started, components: outside.components }
}
