//! `exec`, and `fork` as far as std's `Command` needs it.
//!
//! std forks when `posix_spawn` cannot do what a command asks, as with a changed `PATH` or with
//! `pre_exec`. A WebAssembly stack cannot be copied, so `fork` cannot return twice. Instead the
//! host calls the function that std's child would call next, with the child's descriptors, until
//! that function reaches `exec`. Then the host puts memory back, and `fork` returns to the parent
//! alone.

use molerun_world::{ProcessId, System};

use super::programs::Request;
use super::status::{INVALID, Status, Stop, unsupported};
use crate::catalog::KnownFunction;
use crate::error::Error;
use crate::machine::{ChildProcess, Component, Guest, Restart, Scope};
use crate::scheduler;
use crate::scheduler::signals::{Inherited, with_forked_signals};

/// The guest addresses of a `std::process::Command`, its pipes and its environment, from std's latest
/// attempt to use `posix_spawn` on this thread. molerun's `fork` needs them if std falls back to
/// forking.
#[derive(Default)]
pub(crate) struct Spawning(pub Option<[u64; 3]>);

impl Component for Spawning {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// How far a guest thread has come in acting as the child of a `fork`. molerun runs the child's code
/// on the parent's thread, up to the child's `exec`.
#[derive(Default)]
enum Forked {
    /// The thread is not inside `fork`.
    #[default]
    No,
    /// The guest thread is running the code of a `fork`'s child, which has not reached a successful
    /// `exec` yet.
    BeforeExec,
    /// The child of a `fork` has called `exec` and loaded this program, which `fork` will start
    /// before it returns to the parent.
    Loaded(ChildProcess),
}

impl Component for Forked {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

pub(crate) fn fork(guest: &mut Guest<'_>, _: &[u32]) -> Status {
    let next = guest.module().catalog().known(KnownFunction::ExecInChild);
    let Some((next, [command, pipes, variables])) = next.zip(guest.state::<Spawning>().0.take())
    else {
        return Err(unsupported("`fork` other than through `Command`"));
    };
    let id = scheduler::reserve_process(guest)?;
    let child = guest.outside().system.fork(id)?;
    let parent = std::mem::replace(guest.outside().system.process, child);
    let before = std::mem::replace(guest.state(), Forked::BeforeExec);
    let as_child = |guest: &mut Guest<'_>| {
        guest.with_scratch(16, |guest, error| {
            guest.call_function(next, &[error.into(), command, pipes, variables])?;
            guest.words(error)
        })
    };
    let returned = with_forked_signals(guest, |guest| guest.with_forked_memory(as_child));
    let mut child = std::mem::replace(guest.outside().system.process, parent);
    if let Forked::Loaded(program) = std::mem::replace(guest.state(), before) {
        scheduler::start_process(guest, program)?;
        return Ok(id.0);
    }
    System { world: guest.world(), process: &mut child }.abandon();
    Err(match returned {
        // An `io::Error` starts with a tag, which is zero for an error of the OS, and then has the
        // error's code.
        Ok([tag, code]) if tag as u8 == 0 => Stop::Errno(code as u16),
        Ok(_) => INVALID,
        Err(error) => {
            error.caught().with_note("this happened in a child, before its `exec`").into()
        }
    })
}

/// `execve`, or with `searches` `execvpe`, which looks for the program in `PATH`.
pub(crate) fn exec(guest: &mut Guest<'_>, args: &[u32], searches: bool) -> Status {
    let request = Request::read(guest, [args[0], args[1], args[2]], searches)?;
    let (inherited, is_first) = (Inherited::of(guest), guest.process_id() == ProcessId::FIRST);
    let id = guest.process_id();
    let mut process = std::mem::replace(guest.outside().system.process, id.into());
    let loaded = request.load(guest, &mut process, inherited);
    *guest.outside().system.process = process;
    let program = loaded?;
    Err(match guest.state() {
        forked @ Forked::BeforeExec => {
            *forked = Forked::Loaded(program);
            Error::exit(0).into()
        }
        _ if is_first => unsupported("`exec` in the process that molerun has started"),
        _ => scheduler::replace_process(guest, program).into(),
    })
}
