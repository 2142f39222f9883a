//! One run, with labels or without.

use std::path::Path as FilePath;
use std::sync::Arc;

use molerun_host::tooling::prelude::*;
use molerun_host::tooling::{Inputs, Instrumentation, Layer, Saved, Schedule, ScheduledRun};
use molerun_host::{Call, Error, Instance, Loader, Module};
use serde_json::Value as Json;

use super::Explorer;
use super::feedback::FeedbackModule;
use crate::coverage::Model;
use crate::subject::{Ending, Subject};
use crate::tracer::{Assignment, Path, SharedTracer, Tracer, install};
use crate::work::{self, Work};

/// Inputs are followed through this much of the guest's memory.
const LABELLED_BYTES: u32 = 1 << 28;
/// A guest has this much memory, most of it stack, without using it.
const UNTOUCHED_BYTES: u64 = 16 << 20;
/// Formatting branches on every digit, and what is only printed changes nothing.
const PRINTERS: [&str; 3] =
    ["__rustc::rust_begin_unwind", "std::io::stdio::_print", "std::io::stdio::_eprint"];
/// No solver can invert a keyed hash. With one hash for all keys, a look-up compares them instead.
const HASHER: &str = "<std::hash::random::RandomState as core::hash::BuildHasher>::hash_one*";

/// A module as the explorer needs it.
pub struct Modules {
    /// With coverage and switch points, for runs that are not traced.
    pub plain: Module,
    /// What its counters mean.
    pub coverage: Model,
    traced: Module,
    pub(super) feedback: FeedbackModule,
    tables: Arc<std::collections::BTreeMap<u32, Vec<u32>>>,
}

impl Modules {
    /// `moleable` are the globs of the functions that have moles.
    ///
    /// # Errors
    /// When the file is no module.
    pub fn load(
        loader: &Loader,
        path: &FilePath,
        moleable: &[String],
        instrumentation: Instrumentation,
    ) -> Result<Modules, Error> {
        let with_feedback = Instrumentation { feedback: true, ..instrumentation.clone() };
        let plain = Instrumentation { coverage: true, switch_points: true, ..instrumentation };
        let labelled = Instrumentation { labelled_bytes: LABELLED_BYTES, ..plain.clone() };
        let with_ours = moleable.iter().map(String::as_str).chain(PRINTERS).chain([HASHER]);
        let traced = loader.clone().moleable(with_ours).instrument(labelled).load(path)?;
        let plain = loader.clone().moleable(moleable).instrument(plain).load(path)?;
        let tables = Arc::new(
            traced.info().catalog().shadow.iter().flat_map(|map| map.tables.clone()).collect(),
        );
        let for_mutating = loader.clone().moleable(moleable).instrument(with_feedback);
        let feedback = FeedbackModule::new(for_mutating, path.to_owned(), &plain);
        Ok(Modules { coverage: Model::new(&plain), plain, traced, feedback, tables })
    }
}

/// A run that was followed.
pub struct Traced {
    pub path: Path,
    pub ending: Ending,
    pub inputs: Json,
    /// The comparisons that were made, each with how near it came: `u32::MAX` for equal operands.
    pub nearness: Vec<(u32, u32)>,
    /// The bytes that the guest's memory had at the end.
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

    /// One for the inputs of a case.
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

    /// Runs it as `molerun test` would run a saved case.
    pub(super) fn confirm(&self, subject: &Subject, inputs: &Json) -> Result<Ending, Error> {
        let mut instance = self.instance(&self.modules.plain, subject, None)?;
        subject.run(&mut instance, Arc::new(Saved(inputs.clone()))).of_the_code()
    }

    /// The same under a schedule, with its story if that `is_told`.
    pub(super) fn confirm_under(
        &self,
        subject: &Subject,
        inputs: &Json,
        schedule: &Schedule,
        is_told: bool,
    ) -> Result<(Ending, ScheduledRun), Error> {
        let mut instance =
            self.instance(&self.modules.plain, subject, Some((schedule, is_told)))?;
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
        schedule.inspect(|(schedule, is_told)| schedule.attach(&mut instance.guest(), *is_told));
        (self.prepare)(&mut instance).map(|()| instance)
    }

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
