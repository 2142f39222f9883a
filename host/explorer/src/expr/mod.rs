//! Expressions over the inputs. Every value is a vector of bits, a float's too.

mod range;
mod semantics;
mod simplify;
mod wasm;

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

pub use range::Range;
pub use semantics::{float, from_float, mask, signed};

/// A hasher that is the same in every run, so that a search is too.
pub type Stable = foldhash::fast::FixedState;
pub type Map<K, V> = std::collections::HashMap<K, V, Stable>;
pub type Set<T> = std::collections::HashSet<T, Stable>;

pub fn digest(value: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}

/// An index into [`Arena::nodes`]. A node comes after its operands, and node 0 is no node.
pub type Id = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Const,
    /// An index into [`Arena::variables`].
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
    /// The bits from this one up.
    Extract(u8),
    /// The high part, then the low part.
    Concat,
    ZeroExtend,
    SignExtend,
    /// A condition, then the values for true and for false.
    Select,
    /// An index into [`Arena::tables`]; its operand is an address.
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
    /// To the other size of float.
    FResize,
    FromInt {
        is_signed: bool,
    },
    /// Saturating, and zero for a NaN.
    ToInt {
        is_signed: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub op: Op,
    pub bits: u8,
    pub args: [Id; 3],
    /// Under the current inputs.
    pub value: u64,
    /// Under any inputs.
    pub range: Range,
    /// Equal for the same expression in any run.
    pub hash: u64,
}

/// One number of an input.
#[derive(Clone, Copy, Debug)]
pub struct Variable {
    /// Names it across runs.
    pub key: u64,
    pub kind: Kind,
    pub node: Id,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Unsigned,
    Signed,
    Float,
    /// Of a string or a list.
    Length,
    /// A byte of a string, or a `char`.
    Letter,
}

/// Constants in memory, at addresses `first + n * stride`.
#[derive(Debug, Hash)]
pub struct Table {
    pub first: u64,
    pub stride: u64,
    pub entries: Vec<u64>,
}

impl Table {
    /// The path condition keeps the address within the table, so any other may give any entry.
    pub fn at(&self, address: u64) -> u64 {
        let offset =
            address.checked_sub(self.first).filter(|offset| offset.is_multiple_of(self.stride));
        *offset
            .and_then(|offset| self.entries.get((offset / self.stride) as usize))
            .unwrap_or(&self.entries[0])
    }
}

/// The expressions of one run or one query.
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

    /// The variable with this key, which is made if it is new.
    pub fn variable(&mut self, key: u64, kind: Kind, bits: u8, max: u64, value: u64) -> Id {
        let (op, range) = (Op::Var(self.variables.len() as u32), Range { low: 0, high: max });
        let node = self.intern(Node { op, bits, args: [0; 3], value, range, hash: key });
        if self[node].op == op {
            self.variables.push(Variable { key, kind, node });
        }
        node
    }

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

    /// The value of a constant.
    pub fn as_constant(&self, id: Id) -> Option<u64> {
        (self[id].op == Op::Const).then_some(self[id].value)
    }

    /// Whether it can only be 0 or 1.
    pub fn is_boolean(&self, id: Id) -> bool {
        self[id].range.high <= 1
    }

    /// Copies a node of another arena, whose operands are at `args` here.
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

    /// Frees what only building needs.
    pub fn freeze(&mut self) {
        self.interned = Map::default();
        self.nodes.shrink_to_fit();
    }

    /// A node as it is, unless it is a constant.
    fn plain(&mut self, op: Op, bits: u8, args: [Id; 3]) -> Id {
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
