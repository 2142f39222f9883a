//! The nodes of expressions, and the arena that owns them.

use std::sync::Arc;

use super::bits::mask;
use super::hash::{Map, digest};
use super::interval::Range;

/// An expression, as an index into [`Arena::nodes`]. A node comes after its operands, and the index 0
/// stands for an absent operand.
pub type Id = u32;

/// The operation of an expression's node. Most are the WebAssembly instructions of the same names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Const,
    /// An input variable, with its index in [`Arena::variables`].
    Var(u32),
    Add,
    Sub,
    Mul,
    DivS,
    DivU,
    RemS,
    RemU,
    And,
    Or,
    Xor,
    Shl,
    ShrS,
    ShrU,
    Rotl,
    Rotr,
    Clz,
    Ctz,
    Popcnt,
    Eq,
    LtS,
    LtU,
    /// A symbolic operation that takes bits out of its operand, starting at this bit position. The
    /// width of its result says how many.
    Extract(u8),
    /// Joins two operands into one wider value. The first operand gives the high bits.
    Concat,
    ZeroExtend,
    SignExtend,
    /// Chooses by a condition. The operands are the condition, the value if it is true, and the value
    /// if it is false.
    Select,
    /// A symbolic load from the table of constants with this index in [`Arena::tables`]. The operand
    /// is the address.
    Lookup(u32),
    FAdd,
    FSub,
    FMul,
    FDiv,
    FMin,
    FMax,
    FSqrt,
    FCeil,
    FFloor,
    FTrunc,
    FNearest,
    FEq,
    FLt,
    FLe,
    /// Converts an `f32` to an `f64`, or an `f64` to an `f32`.
    FResize,
    FromInt {
        is_signed: bool,
    },
    /// Converts a float to an integer. The conversion saturates, and gives zero for a NaN.
    ToInt {
        is_signed: bool,
    },
}

/// One operation of an expression, with up to three operands and a result that is `bits` wide.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub op: Op,
    pub bits: u8,
    pub args: [Id; 3],
    /// The concrete value of a symbolic expression under the inputs of the run that built it.
    pub value: u64,
    /// Bounds on a symbolic expression's value that hold under any inputs.
    pub range: Range,
    /// A hash of the expression's structure, which identifies the same expression in any run.
    pub hash: u64,
}

/// A symbolic variable, which stands for one number, byte or length among a run's inputs.
#[derive(Clone, Copy, Debug)]
pub struct Variable {
    /// A hash of the variable's place among the inputs (its name, fields and indices), which
    /// identifies the symbolic variable across runs.
    pub key: u64,
    pub kind: Kind,
    pub node: Id,
}

/// What a symbolic variable stands for, which decides its default and which of its values count as
/// simple.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Unsigned,
    Signed,
    Float,
    /// The length of a string or a list.
    Length,
    /// A byte of a string or a `char`, whose simplest value is the letter `a`.
    Letter,
}

/// A table of constants in the guest's memory. Entry `n` is at the address `first + n * stride`.
#[derive(Debug, Hash)]
pub struct Table {
    pub first: u64,
    pub stride: u64,
    pub entries: Vec<u64>,
}

impl Table {
    /// The entry at an address in a table of constants. The run's recorded branch conditions keep the
    /// address within the table, so the result for any other address does not matter.
    pub fn at(&self, address: u64) -> u64 {
        let offset =
            address.checked_sub(self.first).filter(|offset| offset.is_multiple_of(self.stride));
        *offset
            .and_then(|offset| self.entries.get((offset / self.stride) as usize))
            .unwrap_or(&self.entries[0])
    }
}

/// Owns the symbolic expressions of one run or one solver query, and stores equal expressions only
/// once.
#[derive(Clone, Debug)]
pub struct Arena {
    pub nodes: Vec<Node>,
    pub variables: Vec<Variable>,
    pub tables: Vec<Arc<Table>>,
    interned: Map<u64, Id>,
}

impl Default for Arena {
    fn default() -> Self {
        let nothing = Node {
            op: Op::Const,
            bits: 64,
            args: [0; 3],
            value: 0,
            range: Range::exactly(0),
            hash: 0,
        };
        Arena {
            nodes: vec![nothing],
            variables: Vec::new(),
            tables: Vec::new(),
            interned: Map::default(),
        }
    }
}

impl std::ops::Index<Id> for Arena {
    type Output = Node;

    fn index(&self, id: Id) -> &Node {
        &self.nodes[id as usize]
    }
}

impl Arena {
    pub fn constant(&mut self, bits: u8, value: u64) -> Id {
        let value = value & mask(bits);
        self.intern(Node {
            op: Op::Const,
            bits,
            args: [0; 3],
            value,
            range: Range::exactly(value),
            hash: digest((bits, value)),
        })
    }

    /// The symbolic variable that the hash `key` identifies, which is created if it does not exist
    /// yet. `max` is its greatest possible value, and `value` its value in this run.
    pub fn variable(&mut self, key: u64, kind: Kind, bits: u8, max: u64, value: u64) -> Id {
        let (op, range) = (Op::Var(self.variables.len() as u32), Range { low: 0, high: max });
        let node = self.intern(Node { op, bits, args: [0; 3], value, range, hash: key });
        if self[node].op == op {
            self.variables.push(Variable { key, kind, node });
        }
        node
    }

    /// The expression for a load of `bits` bits from a constant table at a symbolic address.
    pub fn lookup(&mut self, table: Table, bits: u8, address: Id) -> Id {
        let (low, high) = table
            .entries
            .iter()
            .fold((u64::MAX, 0), |(low, high), &entry| (entry.min(low), entry.max(high)));
        if low == high {
            return self.constant(bits, low);
        }
        let (op, hash) =
            (Op::Lookup(self.tables.len() as u32), digest((&table, bits, self[address].hash)));
        let node = self.intern(Node {
            op,
            bits,
            args: [address, 0, 0],
            value: table.at(self[address].value),
            range: Range { low, high },
            hash,
        });
        if self[node].op == op {
            // A loop looks into one table many times.
            let same = self.tables.iter().rev().take(4).find(|known| {
                known.first == table.first
                    && known.stride == table.stride
                    && known.entries == table.entries
            });
            self.tables.push(same.map_or_else(|| Arc::new(table), Arc::clone));
        }
        node
    }

    /// The value of an expression that is a constant. None for any other expression.
    pub fn as_constant(&self, id: Id) -> Option<u64> {
        (self[id].op == Op::Const).then_some(self[id].value)
    }

    /// Whether an expression can only be 0 or 1.
    pub fn is_boolean(&self, id: Id) -> bool {
        self[id].range.high <= 1
    }

    /// Copies one node of a symbolic expression from the arena `from`. `args` are the ids that the
    /// node's operands have in this arena.
    pub fn adopt(&mut self, from: &Arena, id: Id, args: [Id; 3]) -> Id {
        let node = from[id];
        match node.op {
            Op::Var(index) => self.variable(
                node.hash,
                from.variables[index as usize].kind,
                node.bits,
                node.range.high,
                node.value,
            ),
            Op::Lookup(index) => {
                self.tables.push(Arc::clone(&from.tables[index as usize]));
                self.push(Node { op: Op::Lookup(self.tables.len() as u32 - 1), args, ..node })
            }
            _ => self.push(Node { args, ..node }),
        }
    }

    /// Frees the memory that is needed only for adding expressions. Call it when a run has ended.
    pub fn freeze(&mut self) {
        self.interned = Map::default();
        self.nodes.shrink_to_fit();
    }

    /// Adds a node of a symbolic expression without simplifying it, except that a node with only one
    /// possible value becomes a constant.
    pub(super) fn plain(&mut self, op: Op, bits: u8, args: [Id; 3]) -> Id {
        let operands = args.map(|arg| self[arg]);
        let mut node = Node {
            op,
            bits,
            args,
            value: 0,
            range: Range::exactly(0),
            hash: digest((op, bits, operands.map(|n| n.hash))),
        };
        node.value = self.evaluate(&node, operands.map(|operand| operand.value));
        node.range = self.range_of(&node, operands.map(|operand| operand.range));
        if node.range.is_exact() || operands.iter().all(|operand| operand.op == Op::Const) {
            return self.constant(bits, node.value);
        }
        self.intern(node)
    }

    fn intern(&mut self, node: Node) -> Id {
        let next = self.nodes.len() as Id;
        let id = *self.interned.entry(node.hash).or_insert(next);
        if id == next { self.push(node) } else { id }
    }

    fn push(&mut self, node: Node) -> Id {
        self.nodes.push(node);
        self.nodes.len() as Id - 1
    }
}
