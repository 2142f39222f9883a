//! Ends molerun in good order: no process that it has started goes on, and no temporary file stays.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use molerun_support::remove_temporary_paths;
use sysinfo::{Pid, ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, Signal, System};
use tokio::runtime::Runtime;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

/// The number of SIGINT, which Ctrl-C sends.
const INTERRUPT: i32 = 2;
/// The exit code that a shell reports for a process that Ctrl-C has ended.
pub const INTERRUPTED_EXIT_CODE: i32 = 128 + INTERRUPT;
/// When a signal ends molerun, how long the processes that it has started may clean up after SIGTERM
/// before they are killed.
const GRACE_PERIOD: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Set by the first Ctrl-C after [`defer_first_interrupt`], to tell the explorer to stop and save
/// what it has found.
pub static INTERRUPTED: AtomicBool = AtomicBool::new(false);
static DEFERS_FIRST_INTERRUPT: AtomicBool = AtomicBool::new(false);

/// Makes the next Ctrl-C only set [`INTERRUPTED`], so that the explorer can stop and save what it has
/// found. A second Ctrl-C ends molerun as usual.
pub fn defer_first_interrupt() {
    DEFERS_FIRST_INTERRUPT.store(true, Ordering::Relaxed);
}

/// Whether a Ctrl-C has come that [`defer_first_interrupt`] has put off.
pub fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// Ends the process with this code. Unlike `std::process::exit`, it leaves no temporary file.
pub fn exit(code: i32) -> ! {
    remove_temporary_paths(|| {});
    std::process::exit(code)
}

/// Catches the signals that would end molerun, such as SIGINT and SIGTERM. From its creation on, they
/// are queued until [`Listener::serve`] handles them.
pub struct Listener {
    runtime: Runtime,
    signals: UnboundedReceiver<i32>,
}

impl Listener {
    pub fn new() -> std::io::Result<Listener> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let (sender, signals) = unbounded_channel();
        forward_signals(&runtime, &sender)?;
        Ok(Listener { runtime, signals })
    }

    /// Waits for a terminating signal such as SIGINT, ends molerun's child processes, removes its
    /// temporary files, and then lets the signal end the process.
    pub fn serve(mut self) {
        let mut has_deferred = false;
        while let Some(signal) = self.runtime.block_on(self.signals.recv()) {
            let is_deferred = signal == INTERRUPT
                && DEFERS_FIRST_INTERRUPT.load(Ordering::Relaxed)
                && !std::mem::replace(&mut has_deferred, true);
            tracing::debug!(signal, is_deferred, "received a signal");
            if !is_deferred {
                remove_temporary_paths(end_descendants);
                die_of(signal);
            }
            INTERRUPTED.store(true, Ordering::Relaxed);
        }
    }
}

#[cfg(unix)]
fn forward_signals(runtime: &Runtime, sender: &UnboundedSender<i32>) -> std::io::Result<()> {
    let _context = runtime.enter();
    for number in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM] {
        // SAFETY: `sigaction` is plain data, for which zeros are valid. With a null new action, the
        // call only writes the current one through the pointer, which is to a local of that type.
        let current = unsafe {
            let mut current: libc::sigaction = std::mem::zeroed();
            libc::sigaction(number, std::ptr::null(), &raw mut current);
            current
        };
        // `nohup` and a shell's `&` ignore some signals on purpose.
        if current.sa_sigaction != libc::SIG_IGN {
            let (mut signal, sender) =
                (tokio::signal::unix::signal(number.into())?, sender.clone());
            runtime.spawn(async move {
                while signal.recv().await.is_some() && sender.send(number).is_ok() {}
            });
        }
    }
    Ok(())
}

#[cfg(windows)]
fn forward_signals(runtime: &Runtime, sender: &UnboundedSender<i32>) -> std::io::Result<()> {
    let _context = runtime.enter();
    let (mut ctrl_c, sender) = (tokio::signal::windows::ctrl_c()?, sender.clone());
    runtime.spawn(async move {
        while ctrl_c.recv().await.is_some() && sender.send(INTERRUPT).is_ok() {}
    });
    Ok(())
}

/// Ends this process by raising `signal` with its default action. A shell stops a script or a loop
/// only if its child was ended by the signal, and did not just exit.
fn die_of(signal: i32) -> ! {
    #[cfg(unix)]
    // SAFETY: neither call takes a pointer, and the default action runs no code in this process.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
    std::process::exit(128 + signal)
}

/// Ends this process's children, their children and so on.
///
/// They are found by their parents and not by a process group, since a child in a group of its own
/// could not read from the terminal, and would not be suspended by Ctrl-Z.
fn end_descendants() {
    // Where processes cannot be listed, the runners still end, since they watch their parent's inbox.
    let Ok(mut system) = System::new() else { return };
    let refresh = |system: &mut System| {
        let nothing_else = ProcessRefreshKind::nothing().without_tasks();
        system.refresh_processes_specifics(ProcessesToUpdate::All, true, nothing_else);
    };
    let own = Pid::from_u32(std::process::id());
    let mut descendants = HashSet::new();
    // Each one is stopped as it is found, so that it cannot start another that would be missed.
    loop {
        let known = descendants.len();
        refresh(&mut system);
        for (&pid, process) in system.processes() {
            let is_ours = |parent| parent == own || descendants.contains(&parent);
            if process.parent().is_some_and(is_ours) && descendants.insert(pid) {
                process.kill_with(Signal::Stop);
            }
        }
        if descendants.len() == known {
            break;
        }
    }
    for process in descendants.iter().filter_map(|&pid| system.process(pid)) {
        // Windows can only kill.
        process.kill_with(Signal::Term).unwrap_or_else(|| process.kill());
        process.kill_with(Signal::Continue);
    }
    let started = Instant::now();
    while !descendants.is_empty() && started.elapsed() < GRACE_PERIOD {
        std::thread::sleep(POLL_INTERVAL);
        refresh(&mut system);
        let is_running = |it: &sysinfo::Process| it.status() != ProcessStatus::Zombie;
        descendants.retain(|&pid| system.process(pid).is_some_and(is_running));
    }
    for process in descendants.iter().filter_map(|&pid| system.process(pid)) {
        process.kill();
    }
}
