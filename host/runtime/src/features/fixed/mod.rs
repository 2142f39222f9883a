//! Moles without code: a result, a sequence of them, a result by argument, or a trap.

mod answer;
mod cases;
mod check;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use answer::Answer;
pub use answer::Problem;
use check::Returned;
use molerun_rewriter::{FunctionId, Switch};
use molerun_values::{JsonSource, Value};
use serde_json::Value as Json;

use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::machine::Guest;
use crate::module::ModuleInfo;
use crate::values::Recipe;

/// A mole that is given as JSON and not as a closure, and that has been checked against the functions
/// of a Wasm module.
pub struct FixedMole {
    /// The name of the moled function, as the user wrote it.
    pub name: String,
    functions: Vec<FunctionId>,
    answer: Answer,
    sequences: usize,
    was_called: AtomicBool,
}

impl FixedMole {
    /// Parses a mole's JSON, and checks it against each function of the module that has this
    /// `name`.
    ///
    /// # Errors
    /// When the module has no such function, or a value does not fit the function's types.
    pub fn new(module: &ModuleInfo, name: &str, json: &Json) -> Result<Arc<FixedMole>, Problem> {
        let (functions, mut sequences) = (module.moleable(name)?, 0);
        let answer = Answer::parse(json, &mut sequences)?;
        functions.iter().try_for_each(|&id| answer.check(module, id))?;
        Ok(Arc::new(FixedMole {
            name: name.to_owned(),
            functions,
            answer,
            sequences,
            was_called: false.into(),
        }))
    }

    /// Attaches this JSON-described mole to a running Wasm instance. Each `sequence` of answers in it
    /// starts from its first entry.
    ///
    /// # Errors
    /// When the module was loaded without making the mole's function moleable.
    pub fn attach(self: &Arc<Self>, guest: &mut Guest<'_>) -> Result<(), Error> {
        let positions = (0..self.sequences).map(|_| AtomicUsize::new(0)).collect();
        let handler: Arc<dyn Handler> = Arc::new(Attached { mole: Arc::clone(self), positions });
        guest.route_copies(&self.functions, Layer::HostMole, &handler)
    }

    /// Whether this mole has taken a call in any of the Wasm instances that it was attached to.
    pub fn was_called(&self) -> bool {
        self.was_called.load(Ordering::Relaxed)
    }

    /// The functions that the mole replaces.
    pub fn functions(&self) -> &[FunctionId] {
        &self.functions
    }
}

/// A JSON-described mole as attached to one Wasm instance, with how many calls each of its `sequence`
/// lists has answered there.
struct Attached {
    mole: Arc<FixedMole>,
    positions: Vec<AtomicUsize>,
}

impl Handler for Attached {
    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        self.mole.was_called.store(true, Ordering::Relaxed);
        self.give(&self.mole.answer, call)
    }

    fn refuses_inlined_copy(&self, _: &mut Guest<'_>, _: Switch) -> bool {
        true
    }
}

impl Attached {
    fn give(&self, answer: &Answer, call: &mut Call<'_>) -> Result<(), Error> {
        let (name, layout) = (&self.mole.name, call.guest.module().layout(call.function));
        match answer {
            Answer::Original => call.proceed(),
            Answer::Trap(message) => {
                Err(Error::trap(format!("the mole on `{name}` trapped: {message}")))
            }
            Answer::Value(json, writes) => {
                writes
                    .iter()
                    .try_for_each(|(index, bytes)| call.write(call.args[*index] as u32, bytes))?;
                layout.iter().try_for_each(|layout| call.drop_arguments(layout))?;
                match Returned::of(call.guest.module(), call.function, json)? {
                    Returned::Raw(results) => call.answer(&results),
                    Returned::Typed(layout) => {
                        call.answer_with(&layout, Recipe::of(&JsonSource(json)))
                    }
                }
            }
            Answer::Sequence(index, steps, rest) => {
                let step = steps
                    .get(self.positions[*index].fetch_add(1, Ordering::Relaxed))
                    .or(rest.as_deref());
                let used_up = || {
                    Error::trap(format!(
                        "the mole on `{name}` has given all {} results of its sequence: add more, or `otherwise`",
                        steps.len()
                    ))
                };
                self.give(step.ok_or_else(used_up)?, call)
            }
            Answer::Cases(patterns, answers, rest) => {
                call.guest.check_argument_escape(call.args.len());
                let arguments =
                    call.guest.arguments(call.function, layout.as_deref(), &call.args, true);
                let arguments: Vec<_> = arguments.into_iter().map(|(_, value)| value).collect();
                let case = patterns.first_match(&arguments).map(|case| &answers[case]);
                let case = case.or(rest.as_deref());
                let no_case = || {
                    let given: Json = arguments.iter().map(Value::to_json).collect();
                    Error::trap(format!(
                        "the mole on `{name}` has no case for the arguments {given}: add one, or `otherwise`"
                    ))
                };
                self.give(case.ok_or_else(no_case)?, call)
            }
        }
    }
}
