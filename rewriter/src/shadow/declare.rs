//! Declares to walrus the memory, the table and the helper functions of the shadow pass, so that
//! they have indices in the module that walrus emits.

use walrus::{FunctionBuilder, GlobalId, IdsToIndices, MemoryId, Module, RefType, TableId, TypeId};

use super::feedback;
use super::helpers::{self, Helper, Indices};
use super::layout::{self, Regions};
use super::map::FeedbackMap;
use super::plan::ShadowPlan;
use crate::Symbols;
use crate::ids::FunctionId;

const WASM_PAGE_SIZE: u64 = 1 << 16;

/// walrus's ids for the memory, table and helper functions that the instrumentation for coverage and
/// the explorer needs. [`Declared::resolve`] turns them into indices when the module is emitted.
#[derive(Clone, Debug)]
pub(crate) struct Declared {
    regions: Regions,
    helpers: Vec<(walrus::FunctionId, TypeId)>,
    memory: MemoryId,
    hooks: TableId,
    guest_memory: Option<MemoryId>,
    stack_pointer: Option<GlobalId>,
}

impl Declared {
    /// Adds to a module what the instrumentation for coverage and the explorer needs: a second memory
    /// for its data, a table of host callbacks, and a stub for each helper function, whose body is
    /// written later.
    pub fn new(
        module: &mut Module,
        symbols: &Symbols,
        plan: &ShadowPlan,
        stack_pointer: Option<GlobalId>,
        feedback: Option<&FeedbackMap>,
    ) -> Self {
        let covered_code =
            plan.covered.iter().map(|&id| symbols.functions[id.index()].body.len() as u32).sum();
        let globals = module.globals.iter().count() as u32;
        let mut regions = Regions::new(plan.labelled_bytes, globals, covered_code);
        if let Some(map) = feedback {
            regions.end = (map.end + layout::feedback::GLOBAL_SIZE * globals).into();
        }
        let guest_memory =
            module.memories.iter().next().filter(|memory| !memory.memory64).map(walrus::Memory::id);
        let (pages, slots) = (regions.end.div_ceil(WASM_PAGE_SIZE), layout::HOOK_COUNT.into());
        let memory = module.memories.add_local(false, false, pages, Some(pages), None);
        let hooks = module.tables.add_local(false, slots, Some(slots), RefType::FUNCREF);
        module.exports.add(layout::MEMORY, memory);
        module.exports.add(layout::HOOKS, hooks);
        if let Some(map) = feedback {
            feedback::add_globals_copiers(module, memory, map.end);
        }
        let declare = |helper: Helper| {
            let (params, results) = helper.signature();
            let args = params.iter().map(|&param| module.locals.add(param)).collect();
            let mut stub = FunctionBuilder::new(&mut module.types, &params, &results);
            stub.func_body().unreachable();
            let function = stub.finish(args, &mut module.funcs);
            (function, crate::rec_groups::hook_type(module, &params, &results))
        };
        Declared {
            regions,
            helpers: helpers::all().map(declare).collect(),
            memory,
            hooks,
            guest_memory,
            stack_pointer,
        }
    }

    pub fn resolve(&self, ids: &IdsToIndices, functions: &[walrus::FunctionId]) -> Indices {
        Indices {
            regions: self.regions,
            helpers: self
                .helpers
                .iter()
                .map(|&(function, ty)| (ids.get_func_index(function), ids.get_type_index(ty)))
                .collect(),
            memory: ids.get_memory_index(self.memory),
            hooks: ids.get_table_index(self.hooks),
            guest_memory: self.guest_memory.map(|memory| ids.get_memory_index(memory)),
            stack_pointer: self.stack_pointer.map(|global| ids.get_global_index(global)),
            originals: functions
                .iter()
                .map(|&function| ids.get_func_index(function))
                .zip(FunctionId::all())
                .collect(),
        }
    }
}
