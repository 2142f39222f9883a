//! Checks a fixed mole against the function that it is for.

use std::sync::Arc;

use molerun_rewriter::{FunctionId, ValKind};
use molerun_values::{Builder, JsonSource, Kind, Label, Layout, Ownership, did_you_mean};
use serde_json::Value as Json;

use super::answer::{Answer, KEYS, Problem, problem, unknown_key};
use crate::error::Error;
use crate::module::ModuleInfo;
use crate::numbers::{Registers, raw_registers};

impl Answer {
    pub fn check(&self, module: &ModuleInfo, id: FunctionId) -> Result<(), Problem> {
        let layout = module.layout(id);
        let params = &module.symbols().signature(id).params;
        let check_rest =
            |rest: &Option<Box<Answer>>| rest.iter().try_for_each(|rest| rest.check(module, id));
        match self {
            Answer::Value(_, writes)
                if writes.iter().any(|&(index, _)| params.get(index) != Some(&ValKind::I32)) =>
            {
                Err(problem(
                    "writes",
                    "each key of `writes` must be the position of an argument that is an address",
                ))
            }
            Answer::Value(json, _) => {
                let checked = Returned::of(module, id, json).and_then(|returned| {
                    let Returned::Typed(layout) = returned else { return Ok(()) };
                    Ok(Builder::new(module.debug(), &mut DryRun, &JsonSource(json), &[])
                        .build(&layout.ty.result, 0)?)
                });
                let is_near = |key: &&String| did_you_mean(key, KEYS).best().is_some();
                let misspelt = json.as_object().and_then(|object| object.keys().find(is_near));
                checked
                    .map_err(|error| misspelt.map_or_else(|| error.into(), |key| unknown_key(key)))
            }
            Answer::Sequence(_, steps, rest) => {
                steps.iter().try_for_each(|step| step.check(module, id)).and(check_rest(rest))
            }
            Answer::Cases(patterns, answers, rest) => {
                let count = layout.map_or(params.len(), |layout| layout.params.len());
                if let Some(length) = patterns.lengths().find(|&length| length != count) {
                    return Err(problem(
                        "args",
                        format!("a case has {length} arguments, and the function {count}"),
                    ));
                }
                answers.iter().try_for_each(|answer| answer.check(module, id)).and(check_rest(rest))
            }
            Answer::Trap(_) | Answer::Original => Ok(()),
        }
    }
}

/// How the value of a mole that is given as JSON becomes the result of the moled call.
pub(super) enum Returned {
    Raw(Registers),
    /// A mole's JSON value is built as a value of the result type that DWARF gives the moled
    /// function, and not passed as raw Wasm numbers.
    Typed(Arc<Layout>),
}

impl Returned {
    pub fn of(module: &ModuleInfo, id: FunctionId, json: &Json) -> Result<Returned, Error> {
        let raw = raw_results(module, id, json).map(Returned::Raw);
        let Some(layout) = module.layout(id) else { return raw };
        match layout.ty.result.kind {
            // A raw pointer can be a plain number.
            Kind::Pointer { ownership: Ownership::Raw, .. } | Kind::Unit if raw.is_ok() => raw,
            _ => Ok(Returned::Typed(layout)),
        }
    }
}

fn raw_results(module: &ModuleInfo, id: FunctionId, json: &Json) -> Result<Registers, Error> {
    let kinds = &module.symbols().signature(id).results;
    let values = match json {
        Json::Null => &[],
        Json::Array(values) => values.as_slice(),
        one => std::slice::from_ref(one),
    };
    raw_registers(kinds, values).ok_or_else(|| {
        let expected = match kinds.as_slice() {
            [] => "null, since it returns nothing".to_owned(),
            [kind] => format!("an `{kind}`"),
            _ => format!("a list of {} numbers", kinds.len()),
        };
        let hint = if json.is_object() || json.is_string() {
            " (other types need DWARF: build with debug information)"
        } else {
            ""
        };
        Error::mismatch(format!("expected {expected}, found {json}{hint}"))
    })
}

/// A pretend guest memory that discards all writes, for checking before any test runs that a mole's
/// JSON value fits the function's result type.
struct DryRun;

impl molerun_values::Guest for DryRun {
    fn memory(&self) -> &[u8] {
        &[]
    }

    fn write(&mut self, _: u32, _: &[u8], _: Label) -> Result<(), molerun_values::Error> {
        Ok(())
    }

    fn allocate(&mut self, _: u32, align: u32) -> Result<u32, molerun_values::Error> {
        Ok(align)
    }
}
