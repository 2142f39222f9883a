//! Tells what each thread did in a run, in terms of the user's code.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use molerun_rewriter::names::without_generics;

use super::events::{Access, Target};
use super::places::is_own;
use crate::frame::{Frame, Symbolize};
use crate::ids::ThreadId;
use crate::machine::{Guest, Wait};
use crate::module::ModuleInfo;
use crate::scheduler::chooser::Pause;
use crate::scheduler::deadlock::{describe, describe_wait};

/// How many of a run's latest time slices (periods in which one thread runs) are kept for the report
/// of what each thread did.
const MAX_KEPT: usize = 2_000;
/// The most time slices (periods in which one thread runs) that the report of what each thread did
/// shows.
const MAX_LINES: usize = 30;
/// If a run has more time slices than this, the report of what each thread did shows only those
/// around its interruptions and at its end.
const SHORT: usize = 12;
/// The most atomic writes to a zero word, which may be a mutex being locked, for which a backtrace is
/// taken to report who holds the mutex. Backtraces are slow.
const MAX_LOCKINGS: u32 = 50_000;

/// Collects what each thread does in a run, in order to tell a user the story of a failure.
#[derive(Default)]
pub(super) struct Narrator {
    steps: VecDeque<Step>,
    /// How many of the run's earliest time slices have been dropped from the report of what each
    /// thread did, to bound its size.
    forgotten: usize,
    /// The name that the running thread had when its time slice began, since a thread has no name
    /// once it has ended. `None` before the first thread switch and after a deadlock.
    running: Option<String>,
    /// For each word of memory, the thread that last wrote to it while it was zero, and that thread's
    /// backtrace. That is how std's mutex is locked, so this tells who holds a mutex.
    lockers: HashMap<Target, (String, Backtrace)>,
    lockings: u32,
}

/// A thread's frames, as offsets in the thread's module.
#[derive(Clone)]
struct Backtrace(Arc<ModuleInfo>, Vec<u32>);

/// How one thread's period of running ended, which is one line in the report of what each thread did
/// before a failure.
struct Step {
    thread: ThreadId,
    name: String,
    pause: Pause,
    /// The words for what the thread waits for. They are empty if the thread does not wait.
    awaited: String,
    backtrace: Backtrace,
    /// The thread that has locked the futex on which this thread waits, and where, if that is
    /// known.
    locker: Option<(String, Backtrace)>,
}

impl Narrator {
    pub fn note_access(&mut self, guest: &Guest<'_>, access: Access) {
        if !access.may_write || access.word(guest) != Some(0) {
            return;
        }
        self.lockings = self.lockings.saturating_add(1);
        let stack = if self.lockings < MAX_LOCKINGS { guest.stack() } else { Vec::new() };
        let backtrace = Backtrace(guest.module().clone(), stack);
        self.lockers.insert(access.target, (describe(guest, guest.thread_id()), backtrace));
    }

    /// Forgets which thread has locked each mutex, because some atomic accesses have gone unseen.
    pub fn forget_lockers(&mut self) {
        self.lockers.clear();
    }

    pub fn end_slice(
        &mut self,
        guest: &Guest<'_>,
        thread: ThreadId,
        pause: Pause,
        next: Option<ThreadId>,
    ) {
        let began_as = std::mem::replace(&mut self.running, next.map(|id| describe(guest, id)));
        let (name, stack) = match began_as {
            Some(name) if pause == Pause::End => (name, Vec::new()),
            _ => (describe(guest, thread), guest.stack()),
        };
        let (awaited, locker) = match pause {
            Pause::Wait(Wait::Time) => ("for time to pass".to_owned(), None),
            Pause::Wait(wait @ Wait::Futex(word, _)) => {
                let locker = self.lockers.get(&Target::Memory(guest.process_id().0, word));
                (describe_wait(guest, wait), locker.cloned())
            }
            Pause::Wait(wait) => (describe_wait(guest, wait), None),
            _ => (String::new(), None),
        };
        let backtrace = Backtrace(guest.module().clone(), stack);
        self.steps.push_back(Step { thread, name, pause, awaited, backtrace, locker });
        if self.steps.len() > MAX_KEPT {
            self.steps.pop_front();
            self.forgotten += 1;
        }
    }

    /// The report of what each thread did in the run, as a numbered line for each time slice that
    /// helps to explain how the run ended.
    pub fn tell(&self, guest: &Guest<'_>) -> Vec<String> {
        let count = self.steps.len();
        let is_live = |id| guest.scheduler().thread(id).is_some();
        let last_of: HashMap<_, _> = (self.steps.iter().zip(0..))
            .filter(|(step, _)| self.running.is_none() && is_live(step.thread))
            .map(|(step, index)| (step.thread.0, index))
            .collect();
        let matters = |&index: &usize| {
            let mut latest = self.steps.range(index.saturating_sub(1)..=index);
            count <= SHORT
                || index + 2 >= count
                || latest.any(|step| step.pause.interrupts())
                || last_of.get(&self.steps[index].thread.0) == Some(&index)
        };
        let told: Vec<_> = (0..count).filter(matters).collect();
        let (mut lines, mut expected) = (Vec::new(), 1);
        for &index in &told[told.len().saturating_sub(MAX_LINES)..] {
            let number = self.forgotten + index + 1;
            if number != std::mem::replace(&mut expected, number + 1) {
                lines.push("      ...".to_owned());
            }
            lines.push(format!("{number:4}. {}", self.steps[index].tell()));
        }
        let last = self.running.as_ref();
        lines.extend(last.map(|name| format!("{expected:4}. {name} runs until the test ends")));
        lines
    }
}

impl Step {
    fn tell(&self) -> String {
        let Step { name, awaited, .. } = self;
        let frames = self.backtrace.frames();
        let (callee, at) = locate(&frames);
        let inside = callee.as_ref().map(|callee| format!(" in `{callee}`")).unwrap_or_default();
        match self.pause {
            Pause::Point | Pause::Quantum => format!("{name} is interrupted{inside}{at}"),
            Pause::Spin => format!("{name} spins{inside}{at}"),
            Pause::Yield => format!("{name} yields{inside}{at}"),
            Pause::End => format!("{name} runs to its end"),
            Pause::Wait(Wait::Futex(..))
                if let Some((holder, backtrace)) = self.holder(&frames) =>
            {
                let since = locate(&backtrace.frames()).1;
                format!("{name} waits{at} for a mutex that {holder} has locked{since}")
            }
            Pause::Wait(Wait::Futex(..)) if !at.is_empty() => format!("{name} waits{inside}{at}"),
            Pause::Wait(_) => format!("{name} waits {awaited}{at}"),
        }
    }

    fn holder(&self, frames: &[Frame]) -> Option<&(String, Backtrace)> {
        let is_mutex = |frame: &Frame| {
            frame.in_std.as_ref().is_some_and(|file| file.ends_with("sync/mutex/futex.rs"))
        };
        self.locker.as_ref().filter(|_| frames.iter().any(is_mutex))
    }
}

impl Backtrace {
    fn frames(&self) -> Vec<Frame> {
        self.0.frames(&self.1)
    }
}

/// The name of the function that the user's code has called in `frames`, and the words for the
/// place of that call. If no frame is in the user's code, a dependency's frame is used.
fn locate(frames: &[Frame]) -> (Option<String>, String) {
    let is_outside_std = |frame: &Frame| !frame.is_library() && frame.function.contains("::");
    let found = frames.iter().position(is_own).or_else(|| frames.iter().position(is_outside_std));
    let Some(index) = found else { return (None, String::new()) };
    let callee = index.checked_sub(1).map(|inner| short_name(&frames[inner].function));
    let at = match frames[index].location().filter(|_| is_own(&frames[index])) {
        Some(location) => format!(" at {location}"),
        None => format!(" under `{}`", without_generics(&frames[index].function)),
    };
    (callee, at)
}

/// Shortens a function's full name to the function with its type or its module, such as
/// `Mutex::lock`.
fn short_name(function: &str) -> String {
    let dropped = function.split_once("drop_in_place").map(|(_, ty)| ty.trim_start_matches(':'));
    let dropped = dropped.and_then(|ty| ty.strip_prefix('<')?.split(['<', '>']).next());
    if let Some(ty) = dropped.and_then(|ty| ty.rsplit("::").next())
        && ty.starts_with(char::is_uppercase)
        && ty.chars().all(char::is_alphanumeric)
    {
        return format!("{ty}::drop");
    }
    let plain = without_generics(function);
    let plain = match molerun_rewriter::names::split_trait_impl(&plain) {
        Some((owner, _, rest)) => format!("{owner}::{}", rest.trim_start_matches(':')),
        None => plain.replace(['<', '>'], ""),
    };
    let parts: Vec<_> = plain.split("::").filter(|part| !part.starts_with('{')).collect();
    match parts[..] {
        [.., "drop_in_place"] => "drop".to_owned(),
        [.., owner, name] if owner.starts_with(char::is_uppercase) => format!("{owner}::{name}"),
        // The modules between the outermost module and the function are mostly private.
        ["std" | "core" | "alloc", outer, .., name] | [outer, .., name] => {
            format!("{outer}::{name}")
        }
        _ => plain,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_are_short() {
        for (function, short) in [
            ("<std::sync::poison::mutex::Mutex<u8>>::lock", "Mutex::lock"),
            ("<alloc::sync::Arc<a::B> as core::clone::Clone>::clone", "Arc::clone"),
            ("<tokio::sync::Notify>::wait::{closure#0}", "Notify::wait"),
            ("std::thread::scoped::scope::<a::f::{closure#0}, ()>", "thread::scope"),
            ("tokio::task::spawn::spawn::<a::F>", "tokio::spawn"),
            ("core::ptr::drop_in_place::<std::sync::MutexGuard<a::B>>", "MutexGuard::drop"),
            ("core::ptr::drop_in_place::<[a::B; 2]>", "drop"),
            ("write", "write"),
        ] {
            assert_eq!(super::short_name(function), short);
        }
    }
}
