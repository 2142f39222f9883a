//! Copies small functions into their callers. Unoptimised code spends much of its time on calls of
//! functions that do almost nothing, and each of them checks the stack and the time limit.
//!
//! This is the last pass, so a copy has its function's trampoline, and a mole takes on it too. Each
//! instruction that a backtrace can name gets a [`Place`], from which the lost frames are made again.

use std::collections::{HashMap, HashSet};

use walrus::ir::{Block, Br, Instr, InstrLocId, InstrSeqId, InstrSeqType};
use walrus::{FunctionId, FunctionKind, LocalFunction, LocalId, Module};

use crate::editing::{nested_sequences, nested_sequences_mut, sequences, zero_of};
use crate::offsets::{Place, Places, can_be_in_backtrace};
use crate::usage;

/// In instructions, with the copies that it holds.
const MAX_CALLEE: usize = 50;
const MAX_CALLER: usize = 20_000;

type Code = Vec<(Instr, InstrLocId)>;

/// A function that is copied. Its copies share its locals, since no two of them are ever in progress
/// in one frame.
struct Template {
    /// What takes the arguments from the stack, and clears the locals.
    prologue: Vec<Instr>,
    /// The outermost is first.
    sequences: Vec<(InstrSeqId, InstrSeqType, Code)>,
    size: usize,
}

/// `starts` has the original offset of each function that has one. The module must have no
/// exceptions and no tail calls.
pub(crate) fn run(module: &mut Module, starts: &HashMap<FunctionId, u32>) -> Places {
    let (mut places, mut templates) = (Places::default(), HashMap::new());
    for id in callees_first(module) {
        let Some(&start) = starts.get(&id) else { continue };
        let function = module.funcs.get_mut(id).kind.unwrap_local_mut();
        let size = copy_into(function, start, &templates, &mut places);
        if size <= MAX_CALLEE {
            templates.extend(Template::of(module, id, size).map(|template| (id, template)));
        }
    }
    usage::delete_unused(module);
    places
}

/// Each function with a body, after those that it calls, as far as recursion allows.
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

/// Gives the function's new size.
fn copy_into(
    function: &mut LocalFunction,
    start: u32,
    templates: &HashMap<FunctionId, Template>,
    places: &mut Places,
) -> usize {
    let mut size = function.size() as usize;
    // What the rewriter has added counts as the code before it.
    let mut pending = vec![(function.entry_block(), start)];
    while let Some((sequence, mut offset)) = pending.pop() {
        let mut original = std::mem::take(&mut function.block_mut(sequence).instrs).into_iter();
        let mut code = Code::with_capacity(original.len());
        while let Some((instr, location)) = original.next() {
            offset = if location.is_default() { offset } else { location.data() };
            pending.extend(nested_sequences(&instr).map(|inner| (inner, offset)));
            let place = can_be_in_backtrace(&instr).then(|| places.add(offset, None));
            // A call that does not return is a panic's.
            let returns = !matches!(original.as_slice(), [(Instr::Unreachable(_), _), ..]);
            if let (Instr::Call(call), Some(site)) = (&instr, place)
                && let Some(template) = templates.get(&call.func)
                && returns
                && size < MAX_CALLER
            {
                size += template.size;
                template.copy(function, &mut code, site, places);
            } else {
                code.push((instr, place.map(Place::location).unwrap_or_default()));
            }
        }
        function.block_mut(sequence).instrs = code;
    }
    size
}

impl Template {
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

    fn copy(&self, caller: &mut LocalFunction, code: &mut Code, site: Place, places: &mut Places) {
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
                if let Some(place) = Place::at(*location) {
                    *location = places.called_from(place, site, &mut moved).location();
                }
            }
            caller.block_mut(id).instrs = copy;
        }
        let instrs = self.prologue.iter().cloned().chain([Block { seq: outermost }.into()]);
        code.extend(instrs.map(|instr| (instr, InstrLocId::default())));
    }
}

/// The locals that may be read while they still have their first value, zero.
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
