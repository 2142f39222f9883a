//! The globals and the hook table that trampolines and probes share.

use std::collections::BTreeMap;

use walrus::ir::{BinaryOp, UnaryOp};
use walrus::{GlobalId, InstrSeqBuilder, Module, RefType, TableId, ValType};

use crate::abi;
use crate::editing::exported_global;
use crate::ids::Switch;

/// The Wasm table of host callbacks that a rewritten module calls, and the globals declared so far
/// for the flags by which the host turns those calls on.
pub(crate) struct Switches {
    pub hooks: TableId,
    words: BTreeMap<u32, GlobalId>,
}

impl Switches {
    pub fn new(module: &mut Module, type_count: u32) -> Self {
        let slots = u64::from(abi::ask_slot(type_count));
        let hooks = module.tables.add_local(false, slots, Some(slots), RefType::FUNCREF);
        module.exports.add(abi::HOOKS, hooks);
        Switches { hooks, words: BTreeMap::new() }
    }

    /// Adds the Wasm global that holds `switch`, a flag by which the host turns on a piece of added
    /// code, unless that global exists. Every flag starts off.
    pub fn declare(&mut self, module: &mut Module, switch: Switch) -> Guard {
        let global = *self
            .words
            .entry(switch.word())
            .or_insert_with(|| exported_global(module, &abi::switch_export(switch), ValType::I64));
        Guard { global, mask: switch.mask() }
    }
}

/// The Wasm global and the bit of one flag by which the host turns on a piece of added code, for
/// emitting the test of that flag.
#[derive(Clone, Copy)]
pub(crate) struct Guard {
    global: GlobalId,
    mask: i64,
}

impl Guard {
    /// Emits the Wasm code that the closure `body` builds, inside a test that runs it only while the
    /// host has set an instrumentation flag. That code may leave by `br`.
    pub fn around(
        self,
        code: &mut InstrSeqBuilder<'_>,
        body: impl FnOnce(&mut InstrSeqBuilder<'_>),
    ) {
        code.block(None, |block| {
            let skip = block.id();
            block.global_get(self.global).i64_const(self.mask).binop(BinaryOp::I64And);
            block.unop(UnaryOp::I64Eqz).br_if(skip);
            body(block);
        });
    }
}
