//! Finds the code that only an exception can reach. Coverage does not count that code, because it
//! is the compiler's clean-up and not a line that the user wrote.

use wasmparser::Operator;

use crate::Error;

/// A Wasm `block`, `loop` or `if` around the current instruction, in the analysis of which code only
/// an exception can reach.
struct OpenBlock {
    is_loop: bool,
    /// For an `if` whose `else` is still to come, whether the `if` itself is reached without an
    /// exception.
    is_else_reached: bool,
    is_branched_to: bool,
}

/// Tracks which instructions of a Wasm function can be reached without an exception, so that coverage
/// leaves out the compiler's clean-up code. The function's exceptions must already have been replaced
/// by tests of a global.
pub(super) struct NormalFlow {
    blocks: Vec<OpenBlock>,
    is_reached: bool,
}

impl NormalFlow {
    pub fn new() -> Self {
        NormalFlow { blocks: Vec::new(), is_reached: true }
    }

    /// Whether the next instruction can be reached without an exception.
    pub fn is_reached(&self) -> bool {
        self.is_reached
    }

    /// Advances the analysis of which code is reached without an exception past one Wasm instruction.
    /// `is_original` is false for an instruction that the rewriter added.
    ///
    /// An added conditional branch is ignored: it either tests for an exception, or skips code that
    /// falls through to the same place.
    pub fn advance(&mut self, operator: &Operator<'_>, is_original: bool) -> Result<(), Error> {
        match *operator {
            Operator::Block { .. } | Operator::Loop { .. } | Operator::If { .. } => {
                self.blocks.push(OpenBlock {
                    is_loop: matches!(operator, Operator::Loop { .. }),
                    is_else_reached: self.is_reached && matches!(operator, Operator::If { .. }),
                    is_branched_to: false,
                });
            }
            Operator::Else => {
                self.branch(0);
                self.is_reached = self
                    .blocks
                    .last_mut()
                    .is_some_and(|block| std::mem::take(&mut block.is_else_reached));
            }
            Operator::End => {
                let block = self.blocks.pop();
                self.is_reached |= block.is_some_and(|block| {
                    block.is_else_reached || block.is_branched_to && !block.is_loop
                });
            }
            Operator::BrIf { relative_depth } if is_original => self.branch(relative_depth),
            Operator::Br { relative_depth } => {
                self.branch(relative_depth);
                self.is_reached = false;
            }
            Operator::BrTable { ref targets } => {
                for depth in targets.targets().chain([Ok(targets.default())]) {
                    self.branch(depth?);
                }
                self.is_reached = false;
            }
            Operator::Return | Operator::Unreachable if is_original => self.is_reached = false,
            _ => {}
        }
        Ok(())
    }

    fn branch(&mut self, depth: u32) {
        if let Some(block) = self.blocks.iter_mut().nth_back(depth as usize) {
            block.is_branched_to |= self.is_reached;
        }
    }
}
