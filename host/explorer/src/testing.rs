//! Traces calls into a plain wasmtime instance, so that tests can check the symbolic model against the
//! engine.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use molerun_rewriter::shadow::ShadowMap;
use molerun_rewriter::shadow::layout::{self, LABEL_STEP, Regions};
use wasmtime::{Instance, Memory, Store};

use crate::expr::{Id, Kind, Op, digest, mask};
use crate::solve::{Answer, Effort, Query, Z3};
use crate::tracer::{SharedTracer, Tracer, install};

/// Symbolically traces calls into a plain wasmtime instance, with their arguments as the inputs, so
/// that tests can check the symbolic model against the engine.
pub struct Follower {
    tracer: SharedTracer,
    shadow: Memory,
    regions: Regions,
    arguments: Vec<Id>,
}

/// A Z3 process to pass to [`Follower::solver_allows`].
pub struct Solver(Z3);

impl Default for Solver {
    fn default() -> Self {
        Solver(Z3::new(Path::new("z3"), Duration::from_secs(60)))
    }
}

impl Follower {
    /// Starts to trace a Wasm instance symbolically. None if the rewriter has not instrumented its
    /// module for tracing.
    pub fn new(store: &mut Store<()>, instance: Instance, map: &ShadowMap) -> Option<Follower> {
        let tracer = SharedTracer::new(Tracer::new(Default::default(), usize::MAX, 0));
        install(
            store,
            |store, name| instance.get_export(store, name),
            (map.regions, Arc::new(map.tables.clone())),
            &tracer,
        )
        .ok()?;
        Some(Follower {
            tracer,
            shadow: instance.get_memory(store, layout::MEMORY)?,
            regions: map.regions,
            arguments: Vec::new(),
        })
    }

    /// Makes the next call's arguments symbolic. Each is given as its width and its bits, or as None if
    /// it is not a number.
    pub fn label(&mut self, store: &mut Store<()>, arguments: &[Option<(u8, u64)>]) {
        let (mut tracer, memory) = (self.tracer.lock(), self.shadow.data_mut(store));
        self.arguments.clear();
        memory[self.regions.results as usize..][..4].fill(0);
        for (argument, register) in
            arguments.iter().zip(memory[self.regions.arguments as usize..].as_chunks_mut().0)
        {
            let key = digest(("argument", tracer.path.arena.nodes.len()));
            let id = argument.map(|(bits, value)| {
                tracer.path.arena.variable(key, Kind::Unsigned, bits, mask(bits), value)
            });
            self.arguments.extend(id);
            *register = id.map_or(0, |id| tracer.label(id)).to_le_bytes();
        }
    }

    fn result(&self, store: &Store<()>) -> Option<Id> {
        let label = u32::from_le_bytes(
            *self.shadow.data(store)[self.regions.results as usize..].first_chunk()?,
        );
        (label != 0).then_some(label / LABEL_STEP)
    }

    /// The value that the symbolic model computes for the first result of the last Wasm call. None if
    /// that result depends on no input.
    pub fn modelled(&self, store: &Store<()>) -> Option<u64> {
        Some(self.tracer.lock().path.arena.nodes.get(self.result(store)? as usize)?.value)
    }

    /// The result that the symbolic model of the last Wasm call predicts for other arguments, and
    /// whether those arguments would take the same execution path.
    pub fn predict(&self, store: &Store<()>, arguments: &[u64]) -> (Option<u64>, bool) {
        let query = self.query();
        let mut values = query.values();
        self.arguments.iter().zip(arguments).for_each(|(&id, &value)| values[id as usize] = value);
        let is_same_path = query.check(&mut values);
        (self.result(store).map(|id| values[id as usize]), is_same_path)
    }

    /// Asks Z3 two questions about the execution path of the last Wasm call: whether the given
    /// arguments can produce the given result, and whether they can produce a different one.
    pub fn solver_allows(
        &self,
        store: &Store<()>,
        solver: &mut Solver,
        arguments: &[u64],
        result: u64,
    ) -> Option<[bool; 2]> {
        let mut query = self.query();
        for (&id, &value) in self.arguments.iter().zip(arguments) {
            query.conditions.push((query.arena.by(Op::Eq, id, value), true));
        }
        let is_result = query.arena.by(Op::Eq, self.result(store)?, result);
        Some([true, false].map(|truth| {
            let conditions = [&query.conditions[..], &[(is_result, truth)]].concat();
            match solver.0.solve(&Query { conditions, ..query.clone() }, Effort::Full) {
                Answer::Found(_) => true,
                // An answer that is not a solution must not pass for a refusal.
                answer => answer != Answer::Impossible && !truth,
            }
        }))
    }

    fn query(&self) -> Query {
        let tracer = self.tracer.lock();
        let conditions = tracer
            .path
            .decisions
            .iter()
            .map(|decision| (decision.condition, decision.holds))
            .collect();
        Query { arena: tracer.path.arena.clone(), conditions, ..Query::default() }
    }
}
