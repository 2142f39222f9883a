//! The tree of the paths that traced runs have taken. Each edge is stored only as a hash of the
//! decisions that lead to it.

use crate::expr::{Map, Set, digest};
use crate::tracer::{DecisionKind, Path};

/// The search tries at most this many different values for an expression that must be concrete, such as
/// an address.
const MAX_PINNED: usize = 64;

#[derive(Default)]
pub struct Tree {
    /// For each known edge, true if a run has taken it, and false if only a flip has been queued for
    /// it.
    edges: Map<u64, bool>,
    pins: Map<u64, Pin>,
    ends: Set<u64>,
}

/// The concrete values that one pinned expression has had, and whether a flip for another value is
/// queued.
#[derive(Default)]
struct Pin {
    values: Vec<u64>,
    is_asked: bool,
}

/// What adding one path has changed in the tree.
#[derive(Default)]
pub struct Growth {
    /// The new flips: the index of each decision whose other edge no run has taken and no flip aims at,
    /// with that edge.
    pub flips: Vec<(usize, u64)>,
    pub is_new_path: bool,
    /// Whether a pinned expression has reached [`MAX_PINNED`] values, so that its other values go
    /// untried.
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

    /// The concrete values that runs have had at a pinned edge. Empty for any other edge.
    pub fn values(&self, edge: u64) -> &[u64] {
        self.pins.get(&edge).map_or(&[], |pin| &pin.values)
    }

    /// Marks a pinned edge's flip as done, so that the next run with a new value there queues another
    /// flip.
    pub fn release(&mut self, edge: u64) {
        self.pins.entry(edge).and_modify(|pin| pin.is_asked = false);
    }

    pub fn bytes(&self) -> u64 {
        (32 * self.edges.len() + 128 * self.pins.len()) as u64
    }
}
