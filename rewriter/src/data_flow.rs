//! Follows a parameter through the code of one unoptimised function, and reports how it is used.
//!
//! Without optimisation, LLVM gives each value a local or a frame slot of its own, and keeps nothing
//! on the operand stack across a branch. So a pass over the instructions in their order is enough,
//! and a second pass takes in what loops carry back.

use std::collections::HashMap;

use wasmparser::{BlockType, ContType, FrameKind, FuncType, MemArg, ModuleArity, Operator};
use wasmparser::{RefType, SubType};

use crate::Symbols;
use crate::ids::FunctionId;
use crate::operators::{load_of, store_of};

/// The index of the stack pointer's global, which the linker always makes the first.
const STACK_POINTER: u32 = 0;

/// Where a value in a Wasm function comes from, as far as the data-flow analysis that tracks a
/// pointer parameter can tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    /// The data-flow analysis of a Wasm function knows nothing about a value.
    #[default]
    Unknown,
    /// The data-flow analysis of a Wasm function knows a value to be this constant.
    Constant(i32),
    /// In the data-flow analysis of a Wasm function, an address in the function's stack frame, at
    /// this distance from the stack pointer on entry.
    Frame(i32),
    /// In the data-flow analysis of a Wasm function, the tracked pointer parameter plus this offset.
    /// `None` if the offset varies.
    Followed(Option<u32>),
}

/// Something that a Wasm function does with the pointer parameter that the data-flow analysis tracks,
/// or a call that may pass the pointer on.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "each variant describes its fields")]
pub enum Use<'a> {
    /// The analysed Wasm function reads `size` bytes at `offset` from the pointer parameter that is
    /// being tracked. `offset` is `None` if it varies.
    Read { offset: Option<u32>, size: u32 },
    /// The analysed Wasm function writes through the pointer parameter that is being tracked.
    Write,
    /// The analysed Wasm function stores the pointer parameter that is being tracked outside its own
    /// stack frame.
    Escape,
    /// The analysed Wasm function returns the pointer parameter that is being tracked, plus `offset`,
    /// which is `None` if it varies.
    Return { offset: Option<u32> },
    /// The analysed Wasm function calls `callee`, which is `None` for an indirect call. Every call is
    /// reported, since an argument may point into the caller's stack `frame`, where the tracked
    /// pointer may be stored, and only the callee's types tell which slots it reaches.
    Call { callee: Option<FunctionId>, args: &'a [Origin], frame: &'a FrameSlots },
}

/// In the data-flow analysis of a Wasm function, the pointers that the function has stored in its
/// stack frame, by position in the frame.
#[derive(Debug, Default)]
pub struct FrameSlots(HashMap<i32, Origin>);

impl FrameSlots {
    /// What the data-flow analysis knows of the word stored in a function's stack frame at
    /// `position`, which is counted as in [`Origin::Frame`].
    pub fn get(&self, position: i32) -> Origin {
        self.0.get(&position).copied().unwrap_or_default()
    }

    /// Records, for the data-flow analysis, that a pointer is stored in the function's stack frame.
    /// Constants are not recorded, since the variable may be assigned again on another execution
    /// path.
    fn set(&mut self, position: i32, value: Origin) {
        if matches!(value, Origin::Frame(_) | Origin::Followed(_)) {
            self.0.entry(position).or_default().assign(value);
        }
    }
}

impl Origin {
    /// Updates what the data-flow analysis knows of a local or a stack slot that is assigned `value`.
    /// A variable that has ever held the tracked pointer parameter still counts as holding it, since
    /// on some execution path it may.
    fn assign(&mut self, value: Origin) {
        *self = match *self {
            Origin::Followed(_) if *self != value => Origin::Followed(None),
            _ => value,
        };
    }

    fn plus(self, other: Origin) -> Origin {
        use Origin::{Constant, Followed, Frame, Unknown};
        match (self, other) {
            (Followed(at), Constant(step)) | (Constant(step), Followed(at)) => {
                Followed(at.map(|at| at.wrapping_add_signed(step)))
            }
            (Followed(_), _) | (_, Followed(_)) => Followed(None),
            (Frame(at), Constant(step)) | (Constant(step), Frame(at)) => {
                Frame(at.wrapping_add(step))
            }
            (Frame(at), _) | (_, Frame(at)) => Frame(at),
            _ => Unknown,
        }
    }

    fn at(self, memarg: MemArg) -> Origin {
        self.plus(Origin::Constant(memarg.offset as i32))
    }
}

/// The pointer parameters of a Wasm function whose uses the data-flow analysis in
/// [`Symbols::has_use`] tracks.
#[derive(Clone, Copy, Debug)]
pub struct Followed<'a> {
    /// The indices of the Wasm function parameters that the data-flow analysis tracks.
    pub params: &'a [usize],
    /// Whether the data-flow analysis also tracks a word that is loaded through a tracked pointer
    /// parameter, as it must for the pointer in a `Box`.
    pub through_loads: bool,
}

impl Symbols {
    /// Whether a Wasm function reads, writes, stores, returns or passes on the given pointer
    /// parameters in a way that the predicate `matches` accepts. The answer holds only for
    /// unoptimised code.
    pub fn has_use(
        &self,
        wasm: &[u8],
        id: FunctionId,
        followed: Followed<'_>,
        mut matches: impl FnMut(Use<'_>) -> bool,
    ) -> bool {
        let locals = followed.params.iter().map(|&index| (index as u32, Origin::Followed(Some(0))));
        let mut interpreter = Interpreter {
            symbols: self,
            through_loads: followed.through_loads,
            locals: locals.collect(),
            stack: Vec::new(),
            frame: FrameSlots::default(),
        };
        let mut operators = self.operators(wasm, id).chain(self.operators(wasm, id));
        operators.any(|operator| interpreter.step(&operator, &mut matches))
    }
}

/// An abstract interpreter that tracks a pointer parameter through a Wasm function. It runs the
/// instructions on [`Origin`]s (where each value comes from) in place of values.
struct Interpreter<'a> {
    symbols: &'a Symbols,
    through_loads: bool,
    locals: HashMap<u32, Origin>,
    stack: Vec<Origin>,
    frame: FrameSlots,
}

impl Interpreter<'_> {
    fn pop(&mut self) -> Origin {
        self.stack.pop().unwrap_or_default()
    }

    /// Interprets one Wasm instruction for the data-flow analysis. Returns true if it uses the
    /// tracked pointer, or makes a call, in a way that `matches` accepts.
    fn step(&mut self, operator: &Operator<'_>, matches: &mut dyn FnMut(Use<'_>) -> bool) -> bool {
        let result = match *operator {
            Operator::I32Const { value } => Origin::Constant(value),
            Operator::GlobalGet { global_index: STACK_POINTER } => Origin::Frame(0),
            Operator::LocalGet { local_index } => {
                self.locals.get(&local_index).copied().unwrap_or_default()
            }
            Operator::LocalSet { local_index } => {
                let value = self.pop();
                self.locals.entry(local_index).or_default().assign(value);
                return false;
            }
            Operator::I32Add => self.pop().plus(self.pop()),
            Operator::I32Sub => match (self.pop(), self.pop()) {
                (Origin::Constant(step), base) => base.plus(Origin::Constant(step.wrapping_neg())),
                (_, base) => base.plus(Origin::Unknown),
            },
            // A frame is aligned by a mask, and an address in it may be formed by setting bits.
            Operator::I32And => match (self.pop(), self.pop()) {
                (_, frame @ Origin::Frame(_)) => frame,
                _ => Origin::Unknown,
            },
            Operator::Select => {
                self.pop();
                self.pop().plus(Origin::Unknown).plus(self.pop().plus(Origin::Unknown))
            }
            Operator::MemoryCopy { .. } => return self.copy(matches),
            Operator::MemoryFill { .. } => {
                let [_, _, to] = [(); 3].map(|()| self.pop());
                return matches!(to, Origin::Followed(_)) && matches(Use::Write);
            }
            Operator::Return => {
                return matches!(self.pop(), Origin::Followed(offset) if matches(Use::Return { offset }));
            }
            Operator::Call { function_index } => {
                let callee = FunctionId(function_index);
                let ty = self.symbols.functions.get(callee.index()).map(|it| it.type_index);
                return self.call(Some(callee), ty, matches);
            }
            Operator::CallIndirect { type_index, .. } => {
                self.pop();
                return self.call(None, Some(type_index), matches);
            }
            _ if let Some(memarg) = load_of(operator) => return self.load(memarg, matches),
            _ if let Some(memarg) = store_of(operator) => return self.store(memarg, matches),
            _ => {
                let all = (self.stack.len() as u32, 0);
                let (inputs, outputs) = operator.operator_arity(&NoTypes).unwrap_or(all);
                self.stack.truncate(self.stack.len().saturating_sub(inputs as usize));
                self.stack.extend((0..outputs).map(|_| Origin::Unknown));
                return false;
            }
        };
        self.stack.push(result);
        false
    }

    fn load(&mut self, memarg: MemArg, matches: &mut dyn FnMut(Use<'_>) -> bool) -> bool {
        let (address, size) = (self.pop().at(memarg), 1 << memarg.max_align);
        self.stack.push(match address {
            Origin::Frame(position) => self.frame.get(position),
            Origin::Followed(_) if self.through_loads => Origin::Followed(None),
            _ => Origin::Unknown,
        });
        matches!(address, Origin::Followed(offset) if matches(Use::Read { offset, size }))
    }

    fn store(&mut self, memarg: MemArg, matches: &mut dyn FnMut(Use<'_>) -> bool) -> bool {
        match (self.pop(), self.pop().at(memarg)) {
            (_, Origin::Followed(_)) => matches(Use::Write),
            (value, Origin::Frame(position)) => {
                self.frame.set(position, value);
                false
            }
            (value, _) => matches!(value, Origin::Followed(_)) && matches(Use::Escape),
        }
    }

    fn copy(&mut self, matches: &mut dyn FnMut(Use<'_>) -> bool) -> bool {
        let [size, from, to] = [(); 3].map(|()| self.pop());
        let size = if let Origin::Constant(size) = size { size } else { i32::MAX };
        let mut escapes = false;
        if let Origin::Frame(from) = from {
            let slots = self.frame.0.iter().map(|(&at, &value)| (at.wrapping_sub(from), value));
            let copied: Vec<_> = slots.filter(|(offset, _)| (0..size).contains(offset)).collect();
            for (offset, value) in copied {
                match to {
                    Origin::Frame(to) => self.frame.set(to.wrapping_add(offset), value),
                    _ => escapes |= matches!(value, Origin::Followed(_)),
                }
            }
        }
        let size = size as u32;
        matches!(from, Origin::Followed(offset) if matches(Use::Read { offset, size }))
            || matches!(to, Origin::Followed(_)) && matches(Use::Write)
            || escapes && matches(Use::Escape)
    }

    fn call(
        &mut self,
        callee: Option<FunctionId>,
        type_index: Option<u32>,
        matches: &mut dyn FnMut(Use<'_>) -> bool,
    ) -> bool {
        let signature = type_index.and_then(|index| self.symbols.types.get(index as usize));
        let Some(signature) = signature else { return false };
        let mut args: Vec<_> = signature.params.iter().map(|_| self.pop()).collect();
        args.reverse();
        self.stack.extend(signature.results.iter().map(|_| Origin::Unknown));
        matches(Use::Call { callee, args: &args, frame: &self.frame })
    }
}

/// An empty module description for `Operator::operator_arity`, which then gives an arity only for
/// instructions whose arity is fixed. The others are control instructions, after which the operand
/// stack of unoptimised code is empty.
struct NoTypes;

impl ModuleArity for NoTypes {
    fn sub_type_at(&self, _: u32) -> Option<&SubType> {
        None
    }

    fn tag_type_arity(&self, _: u32) -> Option<(u32, u32)> {
        None
    }

    fn type_index_of_function(&self, _: u32) -> Option<u32> {
        None
    }

    fn func_type_of_cont_type(&self, _: &ContType) -> Option<&FuncType> {
        None
    }

    fn sub_type_of_ref_type(&self, _: &RefType) -> Option<&SubType> {
        None
    }

    fn control_stack_height(&self) -> u32 {
        0
    }

    fn label_block(&self, _: u32) -> Option<(BlockType, FrameKind)> {
        None
    }
}
