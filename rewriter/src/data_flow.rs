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

/// The linker makes the stack pointer the first global.
const STACK_POINTER: u32 = 0;

/// What is known of a value in the function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    /// Nothing is known.
    #[default]
    Unknown,
    /// It is this constant.
    Constant(i32),
    /// It is an address in the function's frame, at this distance from the stack pointer on entry.
    Frame(i32),
    /// It is the followed parameter plus this offset. `None` if the offset varies.
    Followed(Option<u32>),
}

/// Something that the function does with the followed parameter, or a call that may pass it on.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "each variant describes its fields")]
pub enum Use<'a> {
    /// It reads `size` bytes at `offset` from the parameter. `None` if the offset varies.
    Read { offset: Option<u32>, size: u32 },
    /// It writes through the parameter.
    Write,
    /// It stores the parameter outside its own frame.
    Escape,
    /// It returns the parameter plus `offset`.
    Return { offset: Option<u32> },
    /// It calls `callee`, which is `None` for a call through a pointer. Every call is reported, since
    /// only the callee's types tell how much of the `frame` an argument leads to.
    Call { callee: Option<FunctionId>, args: &'a [Origin], frame: &'a FrameSlots },
}

/// The addresses that the function has stored in its frame.
#[derive(Debug, Default)]
pub struct FrameSlots(HashMap<i32, Origin>);

impl FrameSlots {
    /// What the word at this [`Origin::Frame`] position holds.
    pub fn get(&self, position: i32) -> Origin {
        self.0.get(&position).copied().unwrap_or_default()
    }

    /// A number is not recorded, since a variable in the frame may be assigned again.
    fn set(&mut self, position: i32, value: Origin) {
        if matches!(value, Origin::Frame(_) | Origin::Followed(_)) {
            self.0.entry(position).or_default().assign(value);
        }
    }
}

impl Origin {
    /// A place that has once held the followed parameter may hold it on any path.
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

/// What to follow through a function.
#[derive(Clone, Copy, Debug)]
pub struct Followed<'a> {
    /// The indices of the WebAssembly parameters.
    pub params: &'a [usize],
    /// Whether a word that is loaded through them is followed too, as the pointer in a `Box` must be.
    pub through_loads: bool,
}

impl Symbols {
    /// Whether the unoptimised function `id` has a use of these parameters that `matches`.
    pub fn has_use(
        &self,
        wasm: &[u8],
        id: FunctionId,
        followed: Followed<'_>,
        mut matches: impl FnMut(Use<'_>) -> bool,
    ) -> bool {
        let locals = followed.params.iter().map(|&index| (index as u32, Origin::Followed(Some(0))));
        let mut machine = Machine {
            symbols: self,
            through_loads: followed.through_loads,
            locals: locals.collect(),
            stack: Vec::new(),
            frame: FrameSlots::default(),
        };
        let mut operators = self.operators(wasm, id).chain(self.operators(wasm, id));
        operators.any(|operator| machine.step(&operator, &mut matches))
    }
}

/// Runs a function's instructions on [`Origin`]s in place of values.
struct Machine<'a> {
    symbols: &'a Symbols,
    through_loads: bool,
    locals: HashMap<u32, Origin>,
    stack: Vec<Origin>,
    frame: FrameSlots,
}

impl Machine<'_> {
    fn pop(&mut self) -> Origin {
        self.stack.pop().unwrap_or_default()
    }

    /// Runs one instruction, and says whether it is a use that `matches`.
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

/// Knows no types and no labels, so wasmparser gives an arity only for instructions whose arity is
/// fixed. The others are control instructions, after which the operand stack is empty.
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
