//! Makes single runs for a search, traced or ordinary.

use std::sync::Arc;

use molerun_host::tooling::guest::{Inputs, Layer, Saved};
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::schedules::{Schedule, ScheduledRun};
use molerun_host::{Call, Error, Instance, Module};
use serde_json::Value as Json;

use super::modules::{HASHER, PRINTERS};
use super::request::Explorer;
use crate::subject::{Ending, Subject};
use crate::tracer::{Assignment, Path, SharedTracer, Tracer, install};
use crate::work::{self, Work};

/// The memory that a Wasm instance has without allocating, most of it stack. Only memory beyond this
/// counts towards the estimated cost of a symbolically traced run.
const UNTOUCHED_BYTES: u64 = 16 << 20;

/// The result of a symbolically traced run: the branch conditions on its execution path, how it
/// ended, and its inputs.
pub struct Traced {
    pub path: Path,
    pub ending: Ending,
    pub inputs: Json,
    /// The index of each comparison that the run made, and how near its operands came. Higher is
    /// nearer, and `u32::MAX` means equal.
    pub nearness: Vec<(u32, u32)>,
    /// The size in bytes of the guest's memory at the end of the run.
    memory: u64,
}

impl Traced {
    pub fn work(&self) -> Work {
        let counted: u64 = self.ending.hits.iter().map(|&(_, count)| u64::from(count)).sum();
        let limit = if self.ending.is_cut_short() { work::TIME_OUT } else { 0 };
        let filled = work::LABELLED_BYTE * self.memory.saturating_sub(UNTOUCHED_BYTES);
        work::INSTANCE + work::HOOK * (self.path.hooks + counted) + limit + filled
    }
}

impl Explorer<'_> {
    pub(super) fn tracer(&self, assignment: Assignment) -> Tracer {
        Tracer::new(assignment, self.bounds.path_length, self.bounds.length)
    }

    /// A symbolic tracer that supplies a run with the inputs of a case, and with defaults for any
    /// inputs that the case lacks.
    pub(super) fn tracer_of_saved(&self, inputs: &Json) -> Tracer {
        let mut tracer = self.tracer(Assignment::default());
        tracer.saved = Some(inputs.clone());
        tracer
    }

    pub(super) fn trace(&self, subject: &Subject, assignment: Assignment) -> Result<Traced, Error> {
        self.trace_with(subject, self.tracer(assignment), None)
    }

    pub(super) fn trace_saved(&self, subject: &Subject, inputs: &Json) -> Result<Traced, Error> {
        self.trace_with(subject, self.tracer_of_saved(inputs), None)
    }

    pub(super) fn trace_with(
        &self,
        subject: &Subject,
        tracer: Tracer,
        schedule: Option<&Schedule>,
    ) -> Result<Traced, Error> {
        let tracer = SharedTracer::new(tracer);
        let mut instance =
            self.instance(&self.modules.traced, subject, schedule.map(|it| (it, false)))?;
        self.follow(&mut instance, &tracer)?;
        let ending = subject.run(&mut instance, Arc::new(tracer.clone())).of_the_code()?;
        let guest = instance.guest();
        let nearness = guest.coverage().1.as_chunks().0.iter().copied().map(u32::from_le_bytes);
        let nearness = (0..).zip(nearness).filter(|&(_, nearness)| nearness != 0).collect();
        let mut tracer = tracer.lock();
        let (mut path, inputs) = (std::mem::take(&mut tracer.path), tracer.transcript.0.take());
        path.arena.freeze();
        Ok(Traced {
            path,
            ending,
            inputs: if inputs.is_null() { serde_json::json!({}) } else { inputs },
            nearness,
            memory: guest.bytes().len() as u64,
        })
    }

    /// Runs the explored test, function or program with these inputs and without tracing, exactly as
    /// `molerun test` runs a saved case.
    pub(super) fn confirm(&self, subject: &Subject, inputs: &Json) -> Result<Ending, Error> {
        let mut instance = self.instance(&self.modules.plain, subject, None)?;
        subject.run(&mut instance, Arc::new(Saved(inputs.clone()))).of_the_code()
    }

    /// Runs the explored code without tracing under a thread schedule, and also returns what the
    /// threads did. If the flag `with_story` is set, that includes a narration.
    pub(super) fn confirm_under(
        &self,
        subject: &Subject,
        inputs: &Json,
        schedule: &Schedule,
        with_story: bool,
    ) -> Result<(Ending, ScheduledRun), Error> {
        let mut instance =
            self.instance(&self.modules.plain, subject, Some((schedule, with_story)))?;
        let ending = subject.run(&mut instance, Arc::new(Saved(inputs.clone()))).of_the_code()?;
        Ok((ending, ScheduledRun::take(&mut instance.guest())))
    }

    fn instance(
        &self,
        module: &Module,
        subject: &Subject,
        schedule: Option<(&Schedule, bool)>,
    ) -> Result<Instance, Error> {
        let mut settings = subject.settings(self.settings);
        if let Some((schedule, _)) = schedule {
            settings = schedule.applied_to(settings);
        }
        let mut instance = module.instance_with(settings)?;
        schedule
            .inspect(|(schedule, with_story)| schedule.attach(&mut instance.guest(), *with_story));
        (self.prepare)(&mut instance).map(|()| instance)
    }

    /// Connects a Wasm instance to a symbolic tracer. It also makes tracing pause in the functions
    /// that print, and makes `HashMap`'s hashes constant.
    fn follow(&self, instance: &mut Instance, tracer: &SharedTracer) -> Result<(), Error> {
        let (module, mut guest) = (&self.modules.traced, instance.guest());
        let regions =
            module.info().catalog().shadow.as_ref().map(|map| map.regions).unwrap_or_default();
        install(
            &mut guest,
            |guest, name| guest.export(name),
            (regions, Arc::clone(&self.modules.tables)),
            tracer,
        )
        .map_err(|error| Error::trap(error.to_string()))?;
        let tracer = tracer.clone();
        let muted = Arc::new(move |call: &mut Call<'_>| {
            tracer.mute(true);
            call.proceed().map(|()| tracer.mute(false))
        });
        for id in PRINTERS.iter().flat_map(|name| module.info().matching(name).to_vec()) {
            guest.route(id, Layer::Explorer, muted.clone())?;
        }
        let constant = Arc::new(|call: &mut Call<'_>| call.answer(&[0]));
        module
            .info()
            .matching(HASHER)
            .iter()
            .try_for_each(|&id| guest.route(id, Layer::Explorer, constant.clone()))
    }
}
