//! A query is the part of a path condition that matters for flipping one decision.

use std::sync::atomic::{AtomicU64, Ordering};

use super::answer::Changes;
use super::utf8;
use crate::expr::{Arena, Id, Kind, Op, Variable, digest};
use crate::tracer::{DecisionKind, Path};
use crate::work::{self, Work};

/// About how many nodes of symbolic expressions one core evaluates in a millisecond.
const NODES_PER_MILLISECOND: usize = 100_000;
/// However large a query is, a solver may evaluate it this many times.
const MIN_EVALUATIONS: usize = 4;

/// A question for a solver: a set of symbolic conditions, each of which must have a given truth
/// value. Its variables start with their values in the run that the conditions come from.
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub arena: Arena,
    /// Each condition of a solver query, with the truth value that it must have. The condition of the
    /// branch that is to be reversed comes last.
    pub conditions: Vec<(Id, bool)>,
    /// The string inputs that a solver query keeps valid UTF-8, each as the expressions for its
    /// length and its bytes.
    pub texts: Vec<(Id, Vec<Id>)>,
    pub max_length: u64,
    /// A hash of a solver query's conditions, which identifies the same query in any run.
    pub key: u64,
    pub meter: Meter,
}

/// Adds up the estimated cost of what solvers do on a query. The meter of a cloned query starts at
/// zero.
#[derive(Debug, Default)]
pub struct Meter(AtomicU64);

impl Meter {
    fn add(&self, work: Work) {
        // One thread has a query at a time, so no locked instruction is needed.
        self.0.store(self.work() + work, Ordering::Relaxed);
    }

    pub fn work(&self) -> Work {
        self.0.load(Ordering::Relaxed)
    }
}

impl Clone for Meter {
    fn clone(&self) -> Self {
        Meter::default()
    }
}

impl Query {
    /// The solver query that reverses one branch of an execution path, and keeps the earlier branches
    /// that share variables with it. If the flag `whole_texts` is set, all bytes of a string count as
    /// one variable, and the string must stay UTF-8.
    pub fn flip(
        path: &Path,
        index: usize,
        excluded: &[u64],
        max_length: u64,
        whole_texts: bool,
    ) -> Query {
        let (arena, target) = (&path.arena, path.decisions[index]);
        let goal =
            if let DecisionKind::Pin(pinned) = target.kind { pinned } else { target.condition };
        let earlier = &path.decisions[..index];
        let mut groups =
            Groups::of(arena, earlier.iter().map(|decision| decision.condition).chain([goal]));
        for text in path.texts.iter().filter(|_| whole_texts) {
            text.bytes.iter().for_each(|&byte| groups.join(byte, text.length));
        }
        let group = groups.find(goal);
        let kept: Vec<_> =
            earlier.iter().filter(|decision| groups.find(decision.condition) == group).collect();
        let texts: Vec<_> = path
            .texts
            .iter()
            .filter(|text| whole_texts && groups.find(text.length) == group)
            .collect();

        let variables =
            texts.iter().flat_map(|text| text.bytes.iter().chain([&text.length]).copied());
        let mut query = Query { max_length, ..Query::default() };
        let ids = query.adopt(
            arena,
            kept.iter().map(|decision| decision.condition).chain([goal]).chain(variables),
        );
        query
            .conditions
            .extend(kept.iter().map(|decision| (ids[decision.condition as usize], decision.holds)));
        for input in texts {
            let text = utf8::constrain(&mut query.arena, &mut query.conditions, input, &ids);
            query.texts.push(text);
        }
        if matches!(target.kind, DecisionKind::Pin(_)) {
            let equal = |&value: &u64| (query.arena.by(Op::Eq, ids[goal as usize], value), false);
            let differences: Vec<_> =
                excluded.iter().chain([&arena[goal].value]).map(equal).collect();
            query.conditions.extend(differences);
        } else {
            query.conditions.push((ids[goal as usize], !target.holds));
        }
        let hashes =
            query.conditions.iter().map(|&(id, truth)| digest((query.arena[id].hash, truth)));
        query.key = hashes.fold(0, u64::wrapping_add);
        let sizes = [arena.nodes.len(), query.arena.nodes.len()].map(|size| size as u64);
        query.meter.add(work::SLICED * sizes[0] + work::ANALYSED * sizes[1]);
        query
    }

    /// A hash of the conditions that ignores which variables they are on. A parser tests each position
    /// of its input in the same way, and conditions that have no solution at one position have none at
    /// the others.
    pub fn shape(&self) -> u64 {
        let mut hashes = Vec::with_capacity(self.arena.nodes.len());
        for node in &self.arena.nodes {
            let operands = node.args.map(|arg| hashes.get(arg as usize).copied().unwrap_or(0));
            hashes.push(match node.op {
                Op::Const => node.hash,
                Op::Var(index) => {
                    let kind = self.arena.variables[index as usize].kind;
                    digest((index, kind, node.bits, node.range.high))
                }
                Op::Lookup(table) => {
                    digest((&self.arena.tables[table as usize], node.bits, operands))
                }
                op => digest((op, node.bits, operands)),
            });
        }
        let conditions =
            self.conditions.iter().map(|&(id, truth)| digest((hashes[id as usize], truth)));
        conditions.fold(0, u64::wrapping_add)
    }

    /// The solver query that keeps every branch of an execution path as it is, over all of the run's
    /// variables.
    pub fn whole(path: &Path, max_length: u64) -> Query {
        let mut query = Query { max_length, ..Query::default() };
        let variables = path.arena.variables.iter().map(|variable| variable.node);
        let ids = query.adopt(
            &path.arena,
            path.decisions.iter().map(|decision| decision.condition).chain(variables),
        );
        query.conditions.extend(
            path.decisions
                .iter()
                .map(|decision| (ids[decision.condition as usize], decision.holds)),
        );
        let copied = |id: &Id| ids[*id as usize];
        query.texts.extend(
            path.texts
                .iter()
                .map(|text| (copied(&text.length), text.bytes.iter().map(copied).collect())),
        );
        query
    }

    /// Copies the expressions `roots` and their operands into a solver query from the arena `from`.
    /// Returns the new id for each old id.
    fn adopt(&mut self, from: &Arena, roots: impl Iterator<Item = Id>) -> Vec<Id> {
        let needed = reachable(from, roots);
        let mut ids = vec![0; needed.len()];
        for id in (1..needed.len()).filter(|&id| needed[id]) {
            ids[id] =
                self.arena.adopt(from, id as Id, from.nodes[id].args.map(|arg| ids[arg as usize]));
        }
        ids
    }

    /// The value that each expression node of a solver query had in the run that the query comes
    /// from, indexed by the node's id.
    pub fn values(&self) -> Vec<u64> {
        self.arena.nodes.iter().map(|node| node.value).collect()
    }

    /// Recomputes the value of every expression node of a solver query in `values`, from the values
    /// of the variables there.
    pub fn update(&self, values: &mut [u64]) {
        self.meter.add(work::EVALUATED * self.arena.nodes.len() as u64);
        for (id, node) in self.arena.nodes.iter().enumerate().filter(|(_, node)| node.args[0] != 0)
        {
            values[id] = self.arena.evaluate(node, node.args.map(|arg| values[arg as usize]));
        }
    }

    pub fn violated<'a>(
        &'a self,
        values: &'a [u64],
    ) -> impl DoubleEndedIterator<Item = (Id, bool)> + 'a {
        self.conditions.iter().copied().filter(|&(id, truth)| (values[id as usize] != 0) != truth)
    }

    /// Recomputes the nodes' values from the variables, and returns whether the values solve the query.
    pub fn check(&self, values: &mut [u64]) -> bool {
        self.update(values);
        self.violated(values).next().is_none()
            && self.arena.variables.iter().all(|v| values[v.node as usize] <= self.limit(v))
    }

    /// The greatest value that a variable may have in a solution.
    pub fn limit(&self, variable: &Variable) -> u64 {
        if variable.kind == Kind::Length {
            self.max_length
        } else {
            self.arena[variable.node].range.high
        }
    }

    pub fn changes(&self, values: &[u64]) -> Changes {
        self.arena
            .variables
            .iter()
            .map(|variable| (variable.key, values[variable.node as usize]))
            .collect()
    }

    /// How many times the whole query can be evaluated in about a millisecond, but at most `at_most`.
    pub fn evaluations(&self, at_most: usize) -> usize {
        (NODES_PER_MILLISECOND / self.arena.nodes.len()).clamp(MIN_EVALUATIONS, at_most)
    }
}

/// For each id up to the highest of the `roots`, whether that node is part of any root's expression.
fn reachable(arena: &Arena, roots: impl Iterator<Item = Id>) -> Vec<bool> {
    let mut needed = Vec::new();
    for root in roots.map(|root| root as usize) {
        needed.resize(needed.len().max(root + 1), false);
        needed[root] = true;
    }
    for id in (1..needed.len()).rev() {
        if needed[id] {
            arena.nodes[id].args.iter().for_each(|&arg| needed[arg as usize] = true);
        }
    }
    needed
}

/// A union-find structure in which nodes that share a variable are in the same group.
struct Groups(Vec<Id>);

impl Groups {
    fn of(arena: &Arena, roots: impl Iterator<Item = Id>) -> Groups {
        let (needed, mut groups) =
            (reachable(arena, roots), Groups((0..arena.nodes.len() as Id).collect()));
        for id in (1..needed.len() as Id).filter(|&id| needed[id as usize]) {
            arena[id]
                .args
                .iter()
                .filter(|&&arg| arena[arg].op != Op::Const)
                .for_each(|&arg| groups.join(id, arg));
        }
        groups
    }

    fn find(&mut self, mut id: Id) -> Id {
        while self.0[id as usize] != id {
            self.0[id as usize] = self.0[self.0[id as usize] as usize];
            id = self.0[id as usize];
        }
        id
    }

    fn join(&mut self, a: Id, b: Id) {
        let (a, b) = (self.find(a), self.find(b));
        self.0[a.max(b) as usize] = a.min(b);
    }
}
