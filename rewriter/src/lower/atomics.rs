//! Replaces atomic instructions by plain ones. That is sound because only one thread runs at a
//! time, and threads never switch in the middle of an instruction.

use walrus::ir::{
    AtomicOp, AtomicWidth, BinaryOp, ExtendedLoad, Instr, LoadKind, MemArg, StoreKind,
};
use walrus::{InstrSeqBuilder, LocalFunction, LocalId, MemoryId, Module, ValType};

use crate::editing::replace_instructions;

/// The scratch locals for the code that replaces atomic Wasm instructions by plain ones: `narrow` for
/// `i32` operands and `wide` for `i64`.
pub(super) struct Lowering {
    address: LocalId,
    narrow: Operands,
    wide: Operands,
}

struct Operands {
    value: LocalId,
    expected: LocalId,
    old: LocalId,
}

/// The plain load and store that access as many bytes as an atomic instruction does.
struct Plain {
    is_wide: bool,
    load: LoadKind,
    store: StoreKind,
}

impl Plain {
    fn of(width: AtomicWidth) -> Plain {
        let (kind, atomic) = (ExtendedLoad::ZeroExtend, false);
        let (is_wide, load, store) = match width {
            AtomicWidth::I32 => (false, LoadKind::I32 { atomic }, StoreKind::I32 { atomic }),
            AtomicWidth::I32_8 => (false, LoadKind::I32_8 { kind }, StoreKind::I32_8 { atomic }),
            AtomicWidth::I32_16 => (false, LoadKind::I32_16 { kind }, StoreKind::I32_16 { atomic }),
            AtomicWidth::I64 => (true, LoadKind::I64 { atomic }, StoreKind::I64 { atomic }),
            AtomicWidth::I64_8 => (true, LoadKind::I64_8 { kind }, StoreKind::I64_8 { atomic }),
            AtomicWidth::I64_16 => (true, LoadKind::I64_16 { kind }, StoreKind::I64_16 { atomic }),
            AtomicWidth::I64_32 => (true, LoadKind::I64_32 { kind }, StoreKind::I64_32 { atomic }),
        };
        Plain { is_wide, load, store }
    }
}

impl Lowering {
    /// Declares, once for the whole module, the scratch locals for replacing atomic instructions by
    /// plain ones. When walrus emits a function, it gives the function its own copy of each local
    /// that it uses.
    pub fn declare(module: &mut Module) -> Self {
        let address = module.locals.add(ValType::I32);
        let [narrow, wide] = [ValType::I32, ValType::I64].map(|ty| {
            let [value, expected, old] = [(); 3].map(|()| module.locals.add(ty));
            Operands { value, expected, old }
        });
        Lowering { address, narrow, wide }
    }

    pub fn lower(&self, function: &mut LocalFunction) {
        let select = |instr: &Instr| is_atomic(instr).then_some(());
        replace_instructions(function, select, |code, (), instr, location| {
            let first = code.instrs().len();
            self.replace(code, instr);
            code.instrs_mut().iter_mut().skip(first).take(1).for_each(|new| new.1 = location);
        });
    }

    fn replace(&self, code: &mut InstrSeqBuilder<'_>, instr: Instr) {
        match instr {
            Instr::Load(load) if load.kind.atomic() => {
                let is_wide = !matches!(
                    load.kind,
                    LoadKind::I32 { .. } | LoadKind::I32_8 { .. } | LoadKind::I32_16 { .. }
                );
                code.load(load.memory, Plain::of(width(is_wide, load.kind.width())).load, load.arg);
            }
            Instr::Store(store) if store.kind.atomic() => {
                let is_wide = !matches!(
                    store.kind,
                    StoreKind::I32 { .. } | StoreKind::I32_8 { .. } | StoreKind::I32_16 { .. }
                );
                let plain = Plain::of(width(is_wide, store.kind.width()));
                code.store(store.memory, plain.store, store.arg);
            }
            Instr::AtomicRmw(change) => {
                self.modify(code, change.memory, change.arg, change.width, change.op)
            }
            Instr::Cmpxchg(swap) => self.compare_exchange(code, swap.memory, swap.arg, swap.width),
            Instr::AtomicFence(_) => {}
            // Nothing can wait on a memory that is not shared.
            Instr::AtomicNotify(_) => drop(code.drop().drop().i32_const(0)),
            Instr::AtomicWait(_) => drop(code.unreachable()),
            other => drop(code.instr(other)),
        }
    }

    fn modify(
        &self,
        code: &mut InstrSeqBuilder<'_>,
        memory: MemoryId,
        arg: MemArg,
        width: AtomicWidth,
        op: AtomicOp,
    ) {
        use BinaryOp::*;
        let Plain { is_wide, load, store } = Plain::of(width);
        let Operands { value, old, .. } = *self.operands(is_wide);
        let operators = match op {
            AtomicOp::Add => Some([I32Add, I64Add]),
            AtomicOp::Sub => Some([I32Sub, I64Sub]),
            AtomicOp::And => Some([I32And, I64And]),
            AtomicOp::Or => Some([I32Or, I64Or]),
            AtomicOp::Xor => Some([I32Xor, I64Xor]),
            AtomicOp::Xchg => None,
        };
        code.local_set(value).local_tee(self.address).local_get(self.address);
        code.load(memory, load, arg).local_set(old);
        match operators {
            Some(both) => code.local_get(old).local_get(value).binop(both[usize::from(is_wide)]),
            None => code.local_get(value),
        };
        code.store(memory, store, arg).local_get(old);
    }

    fn compare_exchange(
        &self,
        code: &mut InstrSeqBuilder<'_>,
        memory: MemoryId,
        arg: MemArg,
        width: AtomicWidth,
    ) {
        let Plain { is_wide, load, store } = Plain::of(width);
        let Operands { value, expected, old } = *self.operands(is_wide);
        code.local_set(value).local_set(expected).local_tee(self.address).local_get(self.address);
        code.load(memory, load, arg).local_set(old);
        code.local_get(value).local_get(old).local_get(old).local_get(expected);
        // Only as many bits are compared as memory holds.
        let mask = u64::MAX >> (64 - 8 * width.bytes());
        match is_wide {
            true => code.i64_const(mask as i64).binop(BinaryOp::I64And).binop(BinaryOp::I64Eq),
            false => code.i32_const(mask as i32).binop(BinaryOp::I32And).binop(BinaryOp::I32Eq),
        };
        code.select(None).store(memory, store, arg).local_get(old);
    }

    fn operands(&self, is_wide: bool) -> &Operands {
        if is_wide { &self.wide } else { &self.narrow }
    }
}

fn is_atomic(instr: &Instr) -> bool {
    match instr {
        Instr::Load(load) => load.kind.atomic(),
        Instr::Store(store) => store.kind.atomic(),
        Instr::AtomicRmw(_) | Instr::Cmpxchg(_) | Instr::AtomicFence(_) => true,
        other => matches!(other, Instr::AtomicNotify(_) | Instr::AtomicWait(_)),
    }
}

fn width(is_wide: bool, bytes: u32) -> AtomicWidth {
    match (is_wide, bytes) {
        (false, 1) => AtomicWidth::I32_8,
        (false, 2) => AtomicWidth::I32_16,
        (false, _) => AtomicWidth::I32,
        (true, 1) => AtomicWidth::I64_8,
        (true, 2) => AtomicWidth::I64_16,
        (true, 4) => AtomicWidth::I64_32,
        (true, _) => AtomicWidth::I64,
    }
}
