//! Fails a test when a thread or a task swallows a panic of one of its moles, stubs or fakes.
//!
//! A panic that ends a thread is seen only by code that joins the thread and keeps the result. Any
//! other panic is seen by the code that catches it, unless an executor drops its payload, or the code
//! that awaits a task throws the result away. A payload is matched to its panic by its message.

use std::collections::HashSet;
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Step};

use super::calls;
use crate::catalog::SourceFunction;
use crate::dispatch::{Layer, Observer};
use crate::error::{Error, ErrorKind};
use crate::features::payloads;
use crate::ids::{Address, ThreadId};
use crate::machine::Guest;
use crate::module::ModuleInfo;
use crate::moles::Target;
use crate::scheduler;

/// The async executor crates that drop a task's panic payload when nothing awaits the task's handle,
/// and so can swallow a mole's panic.
const EXECUTORS: [&str; 2] = ["tokio", "async_task"];

/// The Rust path of tokio's error type that holds the panic payload of a task.
const JOIN_ERROR: &str = "tokio::runtime::task::error::JoinError";
/// How the name of tokio's future for a task's result starts.
const JOIN_HANDLE: &str = "tokio::runtime::task::join::JoinHandle<";

/// How DWARF's name for the type of a panic's payload starts.
const PAYLOAD: &str = "dyn core::any::Any + ";

/// The message with which `thread::scope` panics if one of the threads that it has joined has
/// panicked.
const SCOPE_PANIC: &str = "a scoped thread panicked";

pub fn inject_panic(guest: &mut Guest<'_>) -> Result<(), Error> {
    guest.thread_moles_mut().replace_panic_injected(true);
    Ok(())
}

/// Whether a function is the drop glue of a `Box<dyn Any + Send>`.
pub(super) fn drops_payload(source_fn: &SourceFunction) -> bool {
    let boxed = source_fn.dropped_type().and_then(|ty| ty.strip_prefix("alloc::boxed::Box<"));
    boxed.is_some_and(|it| it.trim_start_matches('(').starts_with(PAYLOAD))
}

/// Called as each guest panic starts. If the panic comes from one of the test's closures, such as a
/// mole's, begins to watch whether a thread or a task swallows it.
pub(crate) fn note_panic(guest: &mut Guest<'_>, panic: &Error) -> Result<(), Error> {
    let panics = &guest.moles().panics;
    let is_known = panics.is_caught(panic.message());
    let is_from_scope = panic.message() == SCOPE_PANIC && !panics.of_threads().is_empty();
    let is_in_closure = guest.thread_moles().innermost_closure().is_some();
    let is_injected = is_in_closure && guest.thread_moles_mut().replace_panic_injected(false);
    if is_injected || !(is_known || is_in_closure || is_from_scope) {
        return Ok(());
    }
    let (module, stack) = (guest.module().clone(), guest.stack());
    let Some(sources) = &module.catalog().sources else { return Ok(()) };
    // Up to the SDK's frame, which has called the closure.
    let inner = || frames(&module, &stack).take_while(|(_, _, source_fn)| !source_fn.is_sdk());
    let is_watched = if is_from_scope {
        // Nothing tells which threads were the scope's, so its panic stands for all that have ended.
        guest.moles_mut().panics.forget_threads();
        true
    } else if inner().any(|(_, _, source_fn)| source_fn.own_name() == "resume_unwind") {
        is_known
    } else {
        is_in_closure
            && !inner().any(|(_, id, _)| calls::is_calling_original(guest, Target::of(sources, id)))
    };
    if is_watched { watch(guest, panic) } else { Ok(()) }
}

/// Starts to watch a panic of a mole, a stub or a fake that is about to unwind this thread's stack,
/// so that the test fails if a thread or a task swallows it.
pub(super) fn watch(guest: &mut Guest<'_>, panic: &Error) -> Result<(), Error> {
    let (module, thread) = (guest.module().clone(), guest.thread_id());
    if !guest.is_linux() || module.catalog().obstacle().is_some() {
        return Ok(());
    }
    let (stack, panic) = (guest.stack(), panic.clone().caught());
    if thread != ThreadId::main_of(guest.process_id()) && ends_thread(&module, &stack) {
        scheduler::watch_join(guest, thread);
        guest.limiter().count_record(panic.message().len() + size_of_val(panic.stack()))?;
        guest.moles_mut().panics.add_of_thread(thread, panic);
        return Ok(());
    }
    if !guest.moles_mut().panics.add_caught(panic) {
        return Ok(());
    }
    let glue = module.catalog().source_fns().iter().filter(|source_fn| drops_payload(source_fn));
    (glue.flat_map(|source_fn| &source_fn.members))
        .try_for_each(|&id| guest.route(id, Layer::BuiltIn, Arc::new(Observer(note_drop))))
}

fn note_drop(guest: &mut Guest<'_>, args: &[u64]) -> Result<(), Error> {
    let payload = args.first().and_then(|&boxed| guest.words(Address::of(boxed)).ok());
    let message = payload.and_then(|payload| payloads::message(guest, payload));
    let caught = message.and_then(|message| guest.moles_mut().panics.take_caught(&message));
    let Some(panic) = caught else { return Ok(()) };
    let (module, stack) = (guest.module().clone(), guest.stack());
    let dropper = frames(&module, &stack).find(|(_, _, source_fn)| !source_fn.is_std());
    if dropper.is_some_and(|(_, _, source_fn)| EXECUTORS.contains(&source_fn.crate_name()))
        || discards_task_result(&module, &stack, &panic)
    {
        guest.moles_mut().panics.note_lost_in_task(panic);
    }
    Ok(())
}

/// For each frame of a guest call stack that DWARF describes: its code offset in the module, its Wasm
/// function, and the function of the source that it was compiled from.
fn frames<'a>(
    module: &'a ModuleInfo,
    stack: &'a [u32],
) -> impl Iterator<Item = (u32, FunctionId, &'a SourceFunction)> {
    stack.iter().filter_map(|&offset| {
        let id = module.symbols().function_at(offset)?;
        Some((offset, id, module.catalog().source_fn(id)?))
    })
}

/// Whether the innermost `catch_unwind` on a thread's stack is the one with which std runs the thread.
fn ends_thread(module: &ModuleInfo, stack: &[u32]) -> bool {
    let catches =
        |it: &SourceFunction| it.path.starts_with("std::panicking::") && it.own_name() == "do_call";
    let source_fns = frames(module, stack).map(|(_, _, source_fn)| source_fn);
    source_fns.skip_while(|source_fn| !catches(source_fn)).all(SourceFunction::is_std)
}

/// Whether the code that has joined a thread throws away the result, as `let _ = thread.join()` does.
fn discards_result(module: &ModuleInfo, stack: &[u32]) -> bool {
    let joiner = frames(module, stack).find(|(_, _, source_fn)| !source_fn.is_std());
    let next = joiner.and_then(|(at, id, _)| module.symbols().call_after(module.wasm(), id, at));
    next.and_then(|id| module.catalog().source_fn(id)).is_some_and(|next| {
        let is_drop = next.dropped_type().is_some() || matches!(next.own_name(), "drop" | "ok");
        next.is_std() && is_drop && next.path.contains(PAYLOAD)
    })
}

/// Whether the guest call stack `stack`, which is dropping the payload of `panic`, throws away an
/// async task's result without looking at it.
fn discards_task_result(module: &ModuleInfo, stack: &[u32], panic: &Error) -> bool {
    let frames: Vec<_> = frames(module, stack).collect();
    let Some([(_, _, callee), (at, caller, _)]) =
        frames.array_windows().find(|[_, (_, _, outer)]| !outer.is_std())
    else {
        return false;
    };
    let is_discarding_call = matches!(callee.own_name(), "drop" | "ok");
    // Code that holds the error itself has looked inside the result.
    let drops_whole_result = callee.dropped_type().is_some_and(|ty| ty != JOIN_ERROR);
    // Whether other code has looked at the result cannot be told. A failed check of the test's own is
    // then taken to be lost, and a plain `panic!` to be meant.
    let is_failed_check = panic.message().starts_with("assertion ")
        || panic.message().contains("` is not implemented: ");
    callee.path.contains(JOIN_ERROR)
        && (is_discarding_call
            || drops_whole_result && (is_failed_check || follows_await(module, *caller, *at)))
}

/// Whether the call at `offset` in function `id` comes straight after the await of a task, with no
/// branch or other call between that could look at the result.
fn follows_await(module: &ModuleInfo, id: FunctionId, offset: u32) -> bool {
    let flow = module.symbols().control_flow(module.wasm(), id);
    let ends_await = |step: &Step| {
        let Step::Call(Some(callee)) = *step else { return false };
        let dropped = module.catalog().source_fn(callee).and_then(SourceFunction::dropped_type);
        dropped.is_some_and(|ty| ty.starts_with(JOIN_HANDLE))
    };
    (0..flow.0.len()).filter(|&index| ends_await(&flow.0[index].step)).any(|index| {
        let mut later = flow.follow(index + 1).take(flow.0.len());
        later.find(|it| matches!(it.step, Step::Call(_))).is_some_and(|it| it.offset == offset)
    })
}

/// Fails the test if a thread or an async task has swallowed the panic of a mole, a stub or a fake
/// value.
pub(super) fn verify(guest: &Guest<'_>) -> Result<(), Error> {
    let panics = &guest.moles().panics;
    let is_seen = |&&(thread, _): &&(ThreadId, Error)| {
        let joiner = scheduler::joiner_of(guest, thread);
        joiner.is_some_and(|stack| !discards_result(guest.module(), stack))
    };
    // Code often stops at the first of several workers that have all panicked in the same way.
    let seen: HashSet<_> =
        panics.of_threads().iter().filter(is_seen).map(|(_, it)| it.message()).collect();
    let of_thread =
        panics.of_threads().iter().map(|(_, panic)| panic).find(|it| !seen.contains(it.message()));
    let Some(panic) = of_thread.or(panics.lost_in_task()) else { return Ok(()) };
    let message = format!(
        "a thread or a task swallowed the panic of a mole, a stub or a fake: {}",
        panic.message()
    );
    Err(panic.clone().recast(ErrorKind::Trap, message).with_note(
        "if the panic is meant, match on the result of the join, which `.ok()` does not do, or inject it with `expect!(..).panics(..)`",
    ))
}
