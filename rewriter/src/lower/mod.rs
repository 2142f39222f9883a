//! Turns a module of the Linux platform into one that needs neither threads nor exceptions.
//!
//! All its threads run on one instance, one at a time, and the host moves between them by setting
//! the globals in [`abi::threads`](crate::abi::threads). What is left is plain WebAssembly, which the
//! baseline compiler takes and the shadow pass can instrument.

mod atomics;
mod common;
mod exceptions;
mod frames;
mod switch_points;
mod threads;
mod throwing;

use std::collections::HashSet;

use rayon::prelude::*;
use walrus::{FunctionId, GlobalId, Module, TableId};

use crate::Error;

/// Replaces the exceptions and atomics of a module for the simulated Linux by plain Wasm, and adds
/// the checks that threads need.
///
/// The functions in the parameter `moleable` count as throwing, since a mole may panic. In those in
/// `switching`, the host may switch threads before each atomic access.
pub(crate) fn run(
    module: &mut Module,
    hooks: TableId,
    stack_pointer: Option<GlobalId>,
    moleable: HashSet<FunctionId>,
    switching: &HashSet<FunctionId>,
) -> Result<(), Error> {
    if module.memories.iter().any(|memory| memory.shared) {
        return Err(common::unrepresentable("its memory is shared"));
    }
    let throwing = throwing::functions(module, moleable);
    let exceptions = exceptions::Lowering::declare(module, throwing)?;
    let atomics = atomics::Lowering::declare(module);
    let threads = threads::ThreadChecks::declare(module, hooks, stack_pointer)?;
    let points =
        (!switching.is_empty()).then(|| switch_points::SwitchPoints::declare(module, &threads));
    let frames = frames::MinimumFrames::new(module, hooks, threads.stack_pointer);
    let types = &module.types;
    module.funcs.par_iter_local_mut().try_for_each(|(id, function)| {
        if let Some(frames) = &frames {
            frames.add(function);
        }
        // This precedes the passes that add calls of hooks, which it would take for calls that throw.
        exceptions.lower(function, types)?;
        if let Some(points) = points.as_ref().filter(|_| switching.contains(&id)) {
            points.add(function);
        }
        atomics.lower(function);
        threads.add(function);
        Ok::<_, Error>(())
    })?;
    exceptions.remove_declarations(module);
    Ok(())
}
