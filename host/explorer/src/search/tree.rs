//! The paths that have been seen, as hashes of their prefixes.

use crate::expr::{Map, Set, digest};
use crate::tracer::{DecisionKind, Path};

/// A value that has to be concrete, such as an address, is given at most this many.
const MAX_PINNED: usize = 64;

#[derive(Default)]
pub struct Tree {
    /// Whether each edge has been taken, or only asked for.
    edges: Map<u64, bool>,
    pins: Map<u64, Pin>,
    ends: Set<u64>,
}

#[derive(Default)]
struct Pin {
    values: Vec<u64>,
    is_asked: bool,
}

/// What a path has added.
#[derive(Default)]
pub struct Growth {
    /// The decisions whose other side nothing has taken or asked for, each with that edge.
    pub flips: Vec<(usize, u64)>,
    pub is_new_path: bool,
    /// Whether some value has had all the turns that it gets.
    pub is_capped: bool,
}

impl Tree {
    pub fn add(&mut self, path: &Path) -> Growth {
        let (mut growth, mut prefix) = (Growth::default(), 0);
        for (index, decision) in path.decisions.iter().enumerate() {
            let edge = |outcome: u64| digest((prefix, decision.site, outcome));
            prefix = match decision.kind {
                DecisionKind::Validity => continue,
                DecisionKind::Branch { .. } => {
                    let (taken, other) =
                        (edge(decision.holds.into()), edge((!decision.holds).into()));
                    self.edges.insert(taken, true);
                    self.edges.entry(other).or_insert_with(|| {
                        growth.flips.push((index, other));
                        false
                    });
                    taken
                }
                DecisionKind::Pin(id) => {
                    let (node, value) = (digest((prefix, decision.site)), path.arena[id].value);
                    let pin = self.pins.entry(node).or_default();
                    if !pin.values.contains(&value) {
                        pin.values.push(value);
                        growth.is_capped |= pin.values.len() >= MAX_PINNED;
                        if pin.values.len() < MAX_PINNED
                            && !std::mem::replace(&mut pin.is_asked, true)
                        {
                            growth.flips.push((index, node));
                        }
                    }
                    edge(value)
                }
            };
        }
        growth.is_new_path = self.ends.insert(prefix);
        growth
    }

    pub fn is_taken(&self, edge: u64) -> bool {
        self.edges.get(&edge) == Some(&true)
    }

    /// The values that a pin has had.
    pub fn values(&self, edge: u64) -> &[u64] {
        self.pins.get(&edge).map_or(&[], |pin| &pin.values)
    }

    /// Lets the next new value of a pin ask for another.
    pub fn release(&mut self, edge: u64) {
        self.pins.entry(edge).and_modify(|pin| pin.is_asked = false);
    }

    pub fn bytes(&self) -> u64 {
        (32 * self.edges.len() + 128 * self.pins.len()) as u64
    }
}
