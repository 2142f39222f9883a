//! Probes tell the host that a range of code was reached. An inlined copy of a function has no
//! entry to put a trampoline on, so a probe is how a mole learns that it was bypassed.

use std::ops::Range;

use walrus::ir::{Instr, InstrLocId};
use walrus::{Module, ValType};

use crate::abi;
use crate::editing::sequences;
use crate::ids::Switch;
use crate::rec_groups::hook_type;
use crate::switches::Switches;

/// A watched range of one Wasm function's code: while the host has set its flag, entering the range
/// calls the host. It tells when an inlined copy of a function has bypassed that function's mole.
#[derive(Clone, Debug)]
pub struct Probe {
    /// The range of Wasm code whose execution is reported to the host, as file offsets in the
    /// original module.
    pub code: Range<u32>,
    /// The flag that the host sets to be told when a watched range of code is entered. Its number is
    /// also passed to the host's callback.
    pub switch: Switch,
}

/// Adds a call to the host wherever control can enter one of the watched ranges of a Wasm function's
/// code, such as an inlined copy of a moled function.
pub(crate) fn add(
    module: &mut Module,
    switches: &mut Switches,
    function: walrus::FunctionId,
    probes: &[&Probe],
) {
    let hook = hook_type(module, &[ValType::I32], &[]);
    let guards: Vec<_> = probes.iter().map(|p| switches.declare(module, p.switch)).collect();
    let body = module.funcs.get_mut(function).kind.unwrap_local_mut();
    for sequence in sequences(body) {
        let original = std::mem::take(&mut body.block_mut(sequence).instrs);
        let mut code = body.builder_mut().instr_seq(sequence);
        // The last instruction, if it always runs before this one.
        let mut previous = InstrLocId::default();
        for (instr, location) in original {
            if matches!(instr, Instr::Block(_) | Instr::Loop(_)) {
                previous = InstrLocId::default();
            } else {
                for (probe, guard) in probes.iter().zip(&guards) {
                    if probe.covers(location) && !probe.covers(previous) {
                        guard.around(&mut code, |armed| {
                            armed
                                .i32_const(probe.switch.0 as i32)
                                .i32_const(abi::PROBE_SLOT as i32);
                            armed.call_indirect(hook, switches.hooks);
                        });
                    }
                }
                previous = location;
            }
            code.instrs_mut().push((instr, location));
        }
    }
}

impl Probe {
    fn covers(&self, location: InstrLocId) -> bool {
        !location.is_default() && self.code.contains(&location.data())
    }
}
