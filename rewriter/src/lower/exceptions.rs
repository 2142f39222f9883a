//! Replaces WebAssembly exceptions by a global that is tested after each call that may throw.
//!
//! While an exception is in flight, each function returns at once, with zeros for its results. The
//! host reads the same global, so an exception passes through the host's frames too. An `exnref`
//! becomes an `i64` with the tag in its high half and the payload in its low half.
//!
//! Some versions of rustc let a second panic leave a function that is cleaning up after a first
//! panic, where native code aborts. The lowered code traps there, with the exception still in
//! flight.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;
use walrus::ir::{BinaryOp, Block, Instr, InstrSeqId, InstrSeqType, Local, TryTableCatch, UnaryOp};
use walrus::{
    AbstractHeapType, ExportItem, FunctionId, GlobalId, HeapType, InstrSeqBuilder, LocalFunction,
    LocalId, Module, ModuleTypes, TagId, TagKind, TypeId, ValType,
};

use super::common::unrepresentable;
use crate::editing::{exported_global, nested_sequences, sequences, zero_of};
use crate::{Error, abi};

pub(super) struct Lowering {
    /// The Wasm global that stands in for exception handling: it holds the number, counted from one,
    /// of the tag of the exception in flight, or zero if there is none.
    tag: GlobalId,
    payload: GlobalId,
    /// A scratch local for an `exnref`, which the rewriter replaces by an `i64` that packs the
    /// exception's tag and payload.
    packed: LocalId,
    /// The Wasm local that holds the payload of the exception for which a function is running its
    /// clean-up code, or zero. It lets a second panic during clean-up trap.
    cleaning: LocalId,
    numbers: HashMap<TagId, i32>,
    /// Maps each block type that mentions an `exnref` to the same type with an `i64` in its place.
    block_types: HashMap<TypeId, TypeId>,
    /// The functions that an exception can leave. After each call of one, the rewriter adds a test of
    /// the global that says whether an exception is in flight.
    throwing: HashSet<FunctionId>,
}

fn is_exception(ty: ValType) -> bool {
    matches!(ty, ValType::Ref(reference) if reference.heap_type == HeapType::Abstract(AbstractHeapType::Exn))
}

fn lowered(ty: ValType) -> ValType {
    if is_exception(ty) { ValType::I64 } else { ty }
}

impl Lowering {
    pub fn declare(module: &mut Module, throwing: HashSet<FunctionId>) -> Result<Self, Error> {
        let is_plain = |tag: &walrus::Tag| {
            matches!(tag.kind, TagKind::Local) && module.types.params(tag.ty) == [ValType::I32]
        };
        if !module.tags.iter().all(is_plain) {
            return Err(unrepresentable("it has an exception that is not a pointer of its own"));
        }
        let locals = module.locals.iter().filter(|local| is_exception(local.ty()));
        for id in locals.map(Local::id).collect::<Vec<_>>() {
            *module.locals.get_mut(id) = Local::new(id, ValType::I64);
        }
        let used: HashSet<_> = (module.funcs.par_iter_local())
            .flat_map_iter(|(_, body)| {
                sequences(body).into_iter().skip(1).map(|id| body.block(id).ty)
            })
            .filter_map(|ty| if let InstrSeqType::MultiValue(ty) = ty { Some(ty) } else { None })
            .collect();
        let mut block_types = HashMap::new();
        let in_order: Vec<_> = module.types.iter().map(walrus::Type::id).collect();
        for id in in_order.into_iter().filter(|id| used.contains(id)) {
            let (params, results) = module.types.params_results(id);
            if params.iter().chain(results).copied().any(is_exception) {
                let lower =
                    |types: &[ValType]| types.iter().copied().map(lowered).collect::<Vec<_>>();
                let (params, results) = (lower(params), lower(results));
                block_types.insert(id, module.types.add(&params, &results));
            }
        }
        let passes_exnref = |function: &walrus::Function| {
            let (params, results) = module.types.params_results(function.ty());
            params.iter().chain(results).copied().any(is_exception)
        };
        if module.funcs.iter().any(passes_exnref) {
            return Err(unrepresentable("a function takes or returns an `exnref`"));
        }
        Ok(Lowering {
            tag: exported_global(module, abi::threads::EXCEPTION_TAG, ValType::I32),
            payload: exported_global(module, abi::threads::EXCEPTION_PAYLOAD, ValType::I32),
            packed: module.locals.add(ValType::I64),
            cleaning: module.locals.add(ValType::I32),
            numbers: module.tags.iter().map(walrus::Tag::id).zip(1..).collect(),
            block_types,
            throwing,
        })
    }

    /// After Wasm exceptions have been replaced by plain code, removes the module's exception tags
    /// and its types that mention `exnref`, which a runtime without exceptions would refuse.
    pub fn remove_declarations(self, module: &mut Module) {
        let exports = module.exports.iter().filter(|e| matches!(e.item, ExportItem::Tag(_)));
        for export in exports.map(walrus::Export::id).collect::<Vec<_>>() {
            module.exports.delete(export);
        }
        self.numbers.into_keys().for_each(|tag| module.tags.delete(tag));
        let has_exnref = |ty: &&walrus::Type| {
            ty.as_function().is_some_and(|function| {
                function.params().iter().chain(function.results()).copied().any(is_exception)
            })
        };
        for ty in module.types.iter().filter(has_exnref).map(walrus::Type::id).collect::<Vec<_>>() {
            module.types.delete(ty);
        }
    }

    pub fn lower(&self, function: &mut LocalFunction, types: &ModuleTypes) -> Result<(), Error> {
        let (entry, results) = (function.entry_block(), types.results(function.ty()));
        // A branch to the entry block would need the results, so an exception leaves by a new block.
        let cleans_up = sequences(function).into_iter().any(|id| {
            function.block(id).instrs.iter().any(|(instr, _)| matches!(instr, Instr::ThrowRef(_)))
        });
        let exit = match results {
            [] if !cleans_up => entry,
            _ => function.builder_mut().dangling_instr_seq(None).id(),
        };
        let (mut pending, mut is_exit_used) = (vec![(entry, exit)], false);
        while let Some((sequence, handler)) = pending.pop() {
            let block = function.block_mut(sequence);
            block.ty = match block.ty {
                InstrSeqType::Simple(ty) => ty.map(lowered).into(),
                InstrSeqType::MultiValue(ty) => {
                    self.block_types.get(&ty).map_or(ty, |&new| new).into()
                }
            };
            let calls = block.instrs.iter().filter(|(instr, _)| self.may_throw(instr)).count();
            let room = Vec::with_capacity(block.instrs.len() + 2 * calls);
            let original = std::mem::replace(&mut block.instrs, room);
            for (instr, location) in original {
                let mut code = function.builder_mut().instr_seq(sequence);
                let mut can_leave = true;
                match instr {
                    Instr::TryTable(table) => {
                        code.instrs_mut().push((Block { seq: table.seq }.into(), location));
                        let body =
                            self.catch(function, types, table.seq, &table.catches, handler)?;
                        pending.push((body, body));
                    }
                    Instr::Throw(throw) => {
                        code.global_set(self.payload).i32_const(self.numbers[&throw.tag]);
                        code.global_set(self.tag).br(handler);
                    }
                    Instr::ThrowRef(_) => self.rethrow(&mut code, handler),
                    Instr::RefNull(null) if is_exception(ValType::Ref(null.ty)) => {
                        code.i64_const(0);
                    }
                    instr => {
                        can_leave = self.may_throw(&instr);
                        pending.extend(nested_sequences(&instr).map(|id| (id, handler)));
                        code.instrs_mut().push((instr, location));
                        if can_leave {
                            code.global_get(self.tag).br_if(handler);
                        }
                    }
                }
                is_exit_used |= can_leave && handler == exit;
            }
        }
        if is_exit_used && exit != entry {
            leave_with_zeros(function, exit, cleans_up.then_some(self.cleaning), results)?;
        }
        Ok(())
    }

    fn may_throw(&self, instr: &Instr) -> bool {
        match instr {
            Instr::Call(call) => self.throwing.contains(&call.func),
            other => matches!(other, Instr::CallIndirect(_)),
        }
    }

    /// Replaces a Wasm `try_table` by plain blocks, as `block { code; br table }; catch clauses; br
    /// outer`. Returns the new inner block, which an exception in `code` branches out of to reach the
    /// clauses.
    fn catch(
        &self,
        function: &mut LocalFunction,
        types: &ModuleTypes,
        table: InstrSeqId,
        catches: &[TryTableCatch],
        outer: InstrSeqId,
    ) -> Result<InstrSeqId, Error> {
        let block = function.block_mut(table);
        block.ty = match block.ty {
            InstrSeqType::Simple(ty) => ty.map(lowered).into(),
            InstrSeqType::MultiValue(ty) if types.params(ty).is_empty() => {
                self.block_types.get(&ty).map_or(ty, |&new| new).into()
            }
            InstrSeqType::MultiValue(_) => {
                return Err(unrepresentable("a `try_table` takes values"));
            }
        };
        let original = std::mem::take(&mut block.instrs);
        let mut body = function.builder_mut().dangling_instr_seq(None);
        *body.instrs_mut() = original;
        let body = body.br(table).id();

        let mut code = function.builder_mut().instr_seq(table);
        code.instr(Block { seq: body });
        for catch in catches {
            let (tag, keeps_reference, label) = match *catch {
                TryTableCatch::Catch { tag, label } => (Some(tag), false, label),
                TryTableCatch::CatchRef { tag, label } => (Some(tag), true, label),
                TryTableCatch::CatchAll { label } => (None, false, label),
                TryTableCatch::CatchAllRef { label } => (None, true, label),
            };
            code.block(None, |clause| {
                if let Some(tag) = tag {
                    let next = clause.id();
                    clause.global_get(self.tag).i32_const(self.numbers[&tag]);
                    clause.binop(BinaryOp::I32Ne).br_if(next).global_get(self.payload);
                }
                if tag.is_none() && keeps_reference {
                    clause
                        .local_get(self.cleaning)
                        .global_get(self.payload)
                        .local_get(self.cleaning);
                    clause.select(None).local_set(self.cleaning);
                }
                if keeps_reference {
                    clause.global_get(self.tag).unop(UnaryOp::I64ExtendUI32).i64_const(32);
                    clause.binop(BinaryOp::I64Shl).global_get(self.payload);
                    clause.unop(UnaryOp::I64ExtendUI32).binop(BinaryOp::I64Or);
                }
                clause.i32_const(0).global_set(self.tag).br(label);
            });
        }
        code.br(outer);
        Ok(body)
    }

    fn rethrow(&self, code: &mut InstrSeqBuilder<'_>, handler: InstrSeqId) {
        code.local_tee(self.packed).unop(UnaryOp::I32WrapI64).global_set(self.payload);
        code.local_get(self.packed).i64_const(32).binop(BinaryOp::I64ShrU);
        code.unop(UnaryOp::I32WrapI64).global_set(self.tag);
        code.local_get(self.cleaning)
            .i32_const(0)
            .local_get(self.cleaning)
            .global_get(self.payload);
        code.binop(BinaryOp::I32Ne).select(None).local_set(self.cleaning);
        // A null reference traps.
        code.global_get(self.tag).br_if(handler).unreachable();
    }
}

/// Gives a Wasm function a way out for an exception in flight, by rewriting it as `block $exit {
/// code; return }; zeros`, so that a branch to `$exit` returns zeros. If the function is then still
/// cleaning up after an earlier panic, it traps instead.
fn leave_with_zeros(
    function: &mut LocalFunction,
    exit: InstrSeqId,
    cleaning: Option<LocalId>,
    results: &[ValType],
) -> Result<(), Error> {
    let entry = function.entry_block();
    function.block_mut(exit).instrs = std::mem::take(&mut function.block_mut(entry).instrs);
    function.builder_mut().instr_seq(exit).return_();
    let mut code = function.builder_mut().func_body();
    code.instr(Block { seq: exit });
    if let Some(cleaning) = cleaning {
        code.block(None, |check| {
            let is_done = check.id();
            check.local_get(cleaning).unop(UnaryOp::I32Eqz).br_if(is_done).unreachable();
        });
    }
    for &ty in results {
        let zero = zero_of(ty).ok_or_else(|| unrepresentable("a function returns a reference"))?;
        code.const_(zero);
    }
    Ok(())
}
