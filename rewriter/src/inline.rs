//! Copies small functions into their callers. Unoptimised code spends much of its time on calls of
//! functions that do almost nothing, and each of them checks the stack and the time limit.
//!
//! This is the last pass, so a copy has its function's trampoline, and a mole catches it too. Each
//! instruction that can appear in a backtrace gets an [`InlineSite`], from which the frames of the
//! inlined calls are rebuilt.

use std::collections::{HashMap, HashSet};

use walrus::ir::{Block, Br, Instr, InstrLocId, InstrSeqId, InstrSeqType};
use walrus::{FunctionId, FunctionKind, LocalFunction, LocalId, Module};

use crate::editing::{nested_sequences, nested_sequences_mut, sequences, zero_of};
use crate::offsets::{InlineSite, InlineSites, can_be_in_backtrace};
use crate::usage;

/// The size of the largest function that is inlined, in instructions. The size includes whatever
/// has been inlined into that function.
const MAX_CALLEE: usize = 50;
/// The size, in instructions, beyond which nothing more is inlined into a function. This bounds the
/// time to compile it.
const MAX_CALLER: usize = 20_000;

type Code = Vec<(Instr, InstrLocId)>;

/// The code of a small Wasm function, ready to be inlined into its callers. All inlined copies share
/// the function's locals, since no two copies are ever in progress in one stack frame.
struct Template {
    /// The instructions that start an inlined copy of a Wasm function. They move the arguments from
    /// the operand stack to locals, and zero the other locals that need it.
    prologue: Vec<Instr>,
    /// The instruction sequences of a Wasm function to be inlined, outermost first, each with its
    /// walrus id and its block type.
    sequences: Vec<(InstrSeqId, InstrSeqType, Code)>,
    size: usize,
}

/// Inlines small functions throughout the module, and deletes the functions that become unused.
/// `starts` maps each function to the offset of its body in the original module. The module must
/// have no exceptions and no tail calls.
pub(crate) fn run(module: &mut Module, starts: &HashMap<FunctionId, u32>) -> InlineSites {
    let (mut sites, mut templates) = (InlineSites::default(), HashMap::new());
    for id in callees_first(module) {
        let Some(&start) = starts.get(&id) else { continue };
        let function = module.funcs.get_mut(id).kind.unwrap_local_mut();
        let size = copy_into(function, start, &templates, &mut sites);
        if size <= MAX_CALLEE {
            templates.extend(Template::of(module, id, size).map(|template| (id, template)));
        }
    }
    usage::delete_unused(module);
    sites
}

/// Lists the functions that have a body so that each comes after the functions that it calls, as
/// far as recursion allows.
fn callees_first(module: &Module) -> Vec<FunctionId> {
    let (mut order, mut seen) = (Vec::new(), HashSet::new());
    let mut pending: Vec<_> = module.funcs.iter_local().map(|(id, _)| (id, false)).collect();
    while let Some((id, has_callees)) = pending.pop() {
        if has_callees {
            order.push(id);
        } else if let FunctionKind::Local(function) = &module.funcs.get(id).kind
            && seen.insert(id)
        {
            pending.push((id, true));
            pending.extend(usage::named_in(function).into_iter().map(|callee| (callee, false)));
        }
    }
    order
}

/// Inlines into one Wasm function each call of a function that is small enough to have been prepared
/// for that. Returns the caller's new size, in instructions.
fn copy_into(
    function: &mut LocalFunction,
    start: u32,
    templates: &HashMap<FunctionId, Template>,
    sites: &mut InlineSites,
) -> usize {
    let mut size = function.size() as usize;
    // An instruction that the rewriter has added takes the offset of the original one before it.
    let mut pending = vec![(function.entry_block(), start)];
    while let Some((sequence, mut offset)) = pending.pop() {
        let mut original = std::mem::take(&mut function.block_mut(sequence).instrs).into_iter();
        let mut code = Code::with_capacity(original.len());
        while let Some((instr, location)) = original.next() {
            offset = if location.is_default() { offset } else { location.data() };
            pending.extend(nested_sequences(&instr).map(|inner| (inner, offset)));
            let inlined = can_be_in_backtrace(&instr).then(|| sites.add(offset, None));
            // A call that does not return starts a panic, and is not worth inlining.
            let returns = !matches!(original.as_slice(), [(Instr::Unreachable(_), _), ..]);
            if let (Instr::Call(call), Some(site)) = (&instr, inlined)
                && let Some(template) = templates.get(&call.func)
                && returns
                && size < MAX_CALLER
            {
                size += template.size;
                template.copy(function, &mut code, site, sites);
            } else {
                code.push((instr, inlined.map(InlineSite::location).unwrap_or_default()));
            }
        }
        function.block_mut(sequence).instrs = code;
    }
    size
}

impl Template {
    /// Prepares Wasm function `id` for being inlined into its callers. `None` if it has several
    /// results, or reads a local of a reference type before setting it.
    fn of(module: &Module, id: FunctionId, size: usize) -> Option<Template> {
        let function = module.funcs.get(id).kind.unwrap_local();
        let result = match module.types.results(function.ty()) {
            [] => None,
            &[result] => Some(result),
            _ => return None,
        };
        let set = |local| Instr::from(walrus::ir::LocalSet { local });
        let mut prologue: Vec<_> = function.args.iter().copied().rev().map(set).collect();
        for local in read_before_set(function) {
            let value = zero_of(module.locals.get(local).ty())?;
            prologue.extend([walrus::ir::Const { value }.into(), set(local)]);
        }
        let copy = |id| (id, function.block(id).ty, function.block(id).instrs.clone());
        let mut sequences: Vec<_> = sequences(function).into_iter().map(copy).collect();
        sequences[0].1 = result.into();
        Some(Template { prologue, sequences, size })
    }

    /// Appends an inlined copy of a small Wasm function to its caller's code, in place of one call.
    fn copy(
        &self,
        caller: &mut LocalFunction,
        code: &mut Code,
        site: InlineSite,
        sites: &mut InlineSites,
    ) {
        let fresh =
            |&(id, ty, _): &(_, _, Code)| (id, caller.builder_mut().dangling_instr_seq(ty).id());
        let ids: Vec<(InstrSeqId, _)> = self.sequences.iter().map(fresh).collect();
        let rename = |id: &mut InstrSeqId| {
            *id = ids.iter().find(|(old, _)| old == id).map_or(*id, |&(_, new)| new);
        };
        let (outermost, mut moved) = (ids[0].1, HashMap::new());
        for ((_, _, original), &(_, id)) in self.sequences.iter().zip(&ids) {
            let mut copy = original.clone();
            for (instr, location) in &mut copy {
                match instr {
                    Instr::Return(_) => *instr = Br { block: outermost }.into(),
                    Instr::Br(branch) => rename(&mut branch.block),
                    Instr::BrIf(branch) => rename(&mut branch.block),
                    Instr::BrTable(table) => {
                        table.blocks.iter_mut().chain([&mut table.default]).for_each(rename);
                    }
                    _ => nested_sequences_mut(instr).for_each(rename),
                }
                if let Some(inlined) = InlineSite::at(*location) {
                    *location = sites.called_from(inlined, site, &mut moved).location();
                }
            }
            caller.block_mut(id).instrs = copy;
        }
        let instrs = self.prologue.iter().cloned().chain([Block { seq: outermost }.into()]);
        code.extend(instrs.map(|instr| (instr, InstrLocId::default())));
    }
}

/// The locals that a function may read before it sets them. An inlined copy must zero these itself.
fn read_before_set(function: &LocalFunction) -> Vec<LocalId> {
    let mut found = Vec::new();
    let mut pending = vec![(function.entry_block(), function.args.clone())];
    while let Some((sequence, mut set)) = pending.pop() {
        for (instr, _) in &function.block(sequence).instrs {
            match instr {
                Instr::LocalSet(it) => set.push(it.local),
                Instr::LocalTee(it) => set.push(it.local),
                Instr::LocalGet(it) if !set.contains(&it.local) && !found.contains(&it.local) => {
                    found.push(it.local);
                }
                _ => pending.extend(nested_sequences(instr).map(|inner| (inner, set.clone()))),
            }
        }
    }
    found
}
