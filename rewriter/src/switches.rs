//! The globals and the hook table that trampolines and probes share.

use std::collections::BTreeMap;

use walrus::ir::{BinaryOp, UnaryOp};
use walrus::{GlobalId, InstrSeqBuilder, Module, RefType, TableId, ValType};

use crate::abi;
use crate::editing::exported_global;
use crate::ids::Switch;

/// The table of hooks, and the globals that hold the switches that have been declared so far.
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

    /// Adds the global that holds `switch`, unless it exists. Every switch starts off.
    pub fn declare(&mut self, module: &mut Module, switch: Switch) -> Guard {
        let global = *self
            .words
            .entry(switch.word())
            .or_insert_with(|| exported_global(module, &abi::switch_export(switch), ValType::I64));
        Guard { global, mask: switch.mask() }
    }
}

/// The global and the bit of one switch, for emitting code that tests the switch.
#[derive(Clone, Copy)]
pub(crate) struct Guard {
    global: GlobalId,
    mask: i64,
}

impl Guard {
    /// Emits code that runs `body` only while the switch is on. `body` may leave by `br`.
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
