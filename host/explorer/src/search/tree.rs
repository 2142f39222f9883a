//! The tree of the paths that traced runs have taken. Each edge is stored only as a hash of the
//! decisions that lead to it.

use crate::expr::{Map, Set, digest};
use crate::tracer::{DecisionKind, Path};

/// The search tries at most this many different values for an expression that must be concrete, such as
/// an address.
const MAX_PINNED: usize = 64;

#[derive(Default)]
pub struct Tree {
    /// For the hash of each known edge in the tree of execution paths, true if a run has taken it,
    /// and false if it has only been queued for a solver.
    edges: Map<u64, bool>,
    pins: Map<u64, Pin>,
    ends: Set<u64>,
}

/// The values that runs have had for one symbolic expression that must be concrete, such as an
/// address, and whether a request to solve for another value is queued.
#[derive(Default)]
struct Pin {
    values: Vec<u64>,
    is_asked: bool,
}

/// What adding one run has changed in the tree of execution paths.
#[derive(Default)]
pub struct Growth {
    /// The branches of a run that are newly worth reversing: the index of each whose other edge in
    /// the tree of execution paths is neither taken nor queued, with that edge's hash.
    pub flips: Vec<(usize, u64)>,
    pub is_new_path: bool,
    /// Whether a symbolic expression that must be concrete, such as an address, has had
    /// [`MAX_PINNED`] values, so that its other values go untried.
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

    /// The values that runs have had at an edge of the tree of execution paths where a symbolic
    /// expression, such as an address, had to be concrete. Empty for any other edge.
    pub fn values(&self, edge: u64) -> &[u64] {
        self.pins.get(&edge).map_or(&[], |pin| &pin.values)
    }

    /// Notes that the solver has answered the request for another value of an expression that must be
    /// concrete, such as an address. The next run with a new value at this `edge` then queues another
    /// request.
    pub fn release(&mut self, edge: u64) {
        self.pins.entry(edge).and_modify(|pin| pin.is_asked = false);
    }

    pub fn bytes(&self) -> u64 {
        (32 * self.edges.len() + 128 * self.pins.len()) as u64
    }
}
