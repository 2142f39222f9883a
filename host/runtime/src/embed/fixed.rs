//! Moles without code: a result, a sequence of them, a result by argument, or a trap.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use molerun_rewriter::ValKind;
use molerun_values::{Builder, JsonSource, Label, Scalar, nearest};
use serde_json::{Map, Value as Json};

use crate::dispatch::{Handler, Layer};
use crate::guest::{Guest, Registers};
use crate::typed::{Recipe, raw_scalar};
use crate::{Call, Error, Instance, Module};

const KEYS: [&str; 8] =
    ["returns", "writes", "sequence", "cases", "args", "otherwise", "trap", "original"];

/// What a fixed mole does with a call.
#[derive(Clone, Debug)]
enum Answer {
    /// Stores bytes at the addresses in some arguments, and returns a value.
    Value(Json, Vec<(usize, Vec<u8>)>),
    /// Each in turn, and then the last part if there is one. The number counts its calls.
    Sequence(usize, Vec<Answer>, Option<Box<Answer>>),
    /// The first whose arguments match, or else the last part if there is one.
    Cases(Vec<(Vec<Json>, Answer)>, Option<Box<Answer>>),
    /// Fails with this message.
    Trap(String),
    /// Runs the real function.
    Original,
}

/// What is wrong with a mole, and the key that is nearest to the mistake.
#[derive(Debug)]
pub struct Problem {
    /// The key, to find its line by.
    pub key: Option<String>,
    /// One line.
    pub message: String,
}

/// A fixed mole that has been checked against a module.
pub struct FixedMole {
    /// As it was given.
    pub name: String,
    functions: Vec<u32>,
    answer: Answer,
    sequences: usize,
    was_called: AtomicBool,
}

fn problem(key: &str, message: impl Into<String>) -> Problem {
    Problem { key: Some(key.to_owned()), message: message.into() }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Problem { key: None, message: error.message().to_owned() }
    }
}

impl Answer {
    /// An object with one of [`KEYS`] says what to do, and any other value is a result.
    fn parse(json: &Json, sequences: &mut usize) -> Result<Answer, Problem> {
        match json
            .as_object()
            .filter(|object| object.keys().any(|key| KEYS.contains(&key.as_str())))
        {
            Some(object) => Answer::parse_form(object, &[], sequences),
            None => Ok(Answer::Value(json.clone(), Vec::new())),
        }
    }

    fn parse_form(
        object: &Map<String, Json>,
        also: &[&str],
        sequences: &mut usize,
    ) -> Result<Answer, Problem> {
        let forms: [&[&str]; 5] = [
            &["sequence", "otherwise"],
            &["cases", "otherwise"],
            &["trap"],
            &["original"],
            &["returns", "writes"],
        ];
        let form = forms.into_iter().find(|form| object.contains_key(form[0])).unwrap_or(forms[4]);
        if let Some(key) =
            object.keys().find(|key| !form.contains(&key.as_str()) && !also.contains(&key.as_str()))
        {
            return Err(match KEYS.contains(&key.as_str()) {
                true => problem(key, format!("`{key}` does not go with `{}`", form[0])),
                false => unknown_key(key),
            });
        }
        let otherwise = object
            .get("otherwise")
            .map(|json| Answer::parse(json, sequences).map(Box::new))
            .transpose()?;
        let list = |key: &str| {
            object[key].as_array().ok_or_else(|| problem(key, format!("`{key}` must be a list")))
        };
        Ok(match form[0] {
            "sequence" => {
                let steps = list("sequence")?
                    .iter()
                    .map(|step| Answer::parse(step, sequences))
                    .collect::<Result<_, _>>()?;
                *sequences += 1;
                Answer::Sequence(*sequences - 1, steps, otherwise)
            }
            "cases" => {
                let case = |case: &Json| {
                    let no_args = || problem("cases", "each case needs `args`, a list");
                    let object = case.as_object().ok_or_else(no_args)?;
                    let answer = Answer::parse_form(object, &["args"], sequences)?;
                    Ok((
                        object.get("args").and_then(Json::as_array).ok_or_else(no_args)?.clone(),
                        answer,
                    ))
                };
                Answer::Cases(
                    list("cases")?.iter().map(case).collect::<Result<_, Problem>>()?,
                    otherwise,
                )
            }
            "trap" => Answer::Trap(
                object["trap"]
                    .as_str()
                    .ok_or_else(|| problem("trap", "`trap` must be a message"))?
                    .to_owned(),
            ),
            "original" if object["original"] == true => Answer::Original,
            "original" => return Err(problem("original", "`original` must be true")),
            _ => Answer::Value(
                object.get("returns").cloned().unwrap_or_default(),
                object.get("writes").map_or(Ok(Vec::new()), parse_writes)?,
            ),
        })
    }

    fn check(&self, module: &Module, id: u32) -> Result<(), Problem> {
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
                let checked = match (raw_results(module, id, json), layout) {
                    (Ok(_), layout) if layout.as_deref().is_none_or(takes_raw_results) => Ok(()),
                    (_, Some(layout)) => {
                        Builder::new(module.debug(), &mut DryRun, &JsonSource(json), &[])
                            .build(&layout.ty.result, 0)
                            .map_err(Error::from)
                    }
                    (raw, None) => raw.map(drop),
                };
                let is_near = |key: &&String| {
                    KEYS.iter().any(|known| strsim::osa_distance(key, known) <= 2 && key.len() > 3)
                };
                let misspelt = json.as_object().and_then(|object| object.keys().find(is_near));
                checked
                    .map_err(|error| misspelt.map_or_else(|| error.into(), |key| unknown_key(key)))
            }
            Answer::Sequence(_, steps, rest) => {
                steps.iter().try_for_each(|step| step.check(module, id)).and(check_rest(rest))
            }
            Answer::Cases(cases, rest) => {
                let count = layout.map_or(params.len(), |layout| layout.params.len());
                if let Some((args, _)) = cases.iter().find(|(args, _)| args.len() != count) {
                    return Err(problem(
                        "args",
                        format!("a case has {} arguments, and the function {count}", args.len()),
                    ));
                }
                cases
                    .iter()
                    .try_for_each(|(_, answer)| answer.check(module, id))
                    .and(check_rest(rest))
            }
            Answer::Trap(_) | Answer::Original => Ok(()),
        }
    }
}

fn unknown_key(key: &str) -> Problem {
    problem(
        key,
        format!("unknown key `{key}`; did you mean `{}`?", nearest(key, KEYS).unwrap_or_default()),
    )
}

fn parse_writes(json: &Json) -> Result<Vec<(usize, Vec<u8>)>, Problem> {
    let write = |(position, content): (&String, &Json)| {
        let bytes = match content {
            Json::String(text) => text.clone().into_bytes(),
            other => serde_json::from_value(other.clone()).ok()?,
        };
        Some((position.parse().ok()?, bytes))
    };
    let writes = json.as_object().and_then(|object| object.iter().map(write).collect());
    writes.ok_or_else(|| {
        problem("writes", "`writes` maps an argument's position to a string or a list of bytes")
    })
}

/// Whether a result can be given as a plain number although DWARF has its type: a raw pointer can.
fn takes_raw_results(layout: &molerun_values::Layout) -> bool {
    use molerun_values::{Kind, Ownership};
    matches!(layout.ty.result.kind, Kind::Pointer { ownership: Ownership::Raw, .. } | Kind::Unit)
}

fn raw_results(module: &Module, id: u32, json: &Json) -> Result<Registers, Error> {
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

/// WebAssembly's integers have no sign, so both spellings are taken.
pub fn raw_registers(kinds: &[ValKind], values: &[Json]) -> Option<Registers> {
    let register = |(&kind, json): (&ValKind, &Json)| {
        let Some(scalar) = raw_scalar(kind) else { return json.is_null().then_some(0) };
        let other = [Scalar::Unsigned(scalar.size() as u8), Scalar::Bool]
            .into_iter()
            .filter(|_| matches!(scalar, Scalar::Signed(_)));
        [scalar]
            .into_iter()
            .chain(other)
            .find_map(|scalar| scalar.from_json(json))
            .map(|bits| bits as u64)
    };
    (kinds.len() == values.len())
        .then(|| kinds.iter().zip(values).map(register).collect())
        .flatten()
}

/// A guest that keeps nothing, for finding out whether a value can be built.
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

impl FixedMole {
    /// Reads what a mole says, and checks it against the functions of its name.
    ///
    /// # Errors
    /// When there is no such function, or a value does not fit it.
    pub fn new(module: &Module, name: &str, json: &Json) -> Result<Arc<FixedMole>, Problem> {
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

    /// Attaches it, with its sequences at their start.
    ///
    /// # Errors
    /// When its function was not loaded as moleable.
    pub fn attach(self: &Arc<Self>, instance: &mut Instance) -> Result<(), Error> {
        let positions = (0..self.sequences).map(|_| AtomicUsize::new(0)).collect();
        let handler: Arc<dyn Handler> = Arc::new(Attached { mole: Arc::clone(self), positions });
        instance.guest().route_copies(&self.functions, Layer::HostMole, &handler)
    }

    /// Whether any instance has called it.
    pub fn was_called(&self) -> bool {
        self.was_called.load(Ordering::Relaxed)
    }

    /// The functions that it is on.
    pub fn functions(&self) -> &[u32] {
        &self.functions
    }
}

struct Attached {
    mole: Arc<FixedMole>,
    positions: Vec<AtomicUsize>,
}

impl Handler for Attached {
    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        self.mole.was_called.store(true, Ordering::Relaxed);
        self.give(&self.mole.answer, call)
    }

    fn minds_bypass(&self, _: &mut Guest<'_>, _: u32) -> bool {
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
                match (raw_results(call.guest.module(), call.function, json), layout) {
                    (Ok(results), layout) if layout.as_deref().is_none_or(takes_raw_results) => {
                        call.answer(&results)
                    }
                    (_, Some(layout)) => call.answer_with(
                        &layout,
                        Recipe { source: &JsonSource(json), path: &[], substitute: None },
                    ),
                    (raw, None) => call.answer(&raw?),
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
            Answer::Cases(cases, rest) => {
                call.guest.check_argument_escape(call.args.len());
                let arguments =
                    call.guest.arguments(call.function, layout.as_deref(), &call.args, true);
                let matches = |wanted: &[Json]| {
                    wanted
                        .iter()
                        .zip(&arguments)
                        .all(|(wanted, (_, value))| is_match(wanted, value))
                };
                let case = cases
                    .iter()
                    .find(|(wanted, _)| matches(wanted))
                    .map(|(_, answer)| answer)
                    .or(rest.as_deref());
                let no_case = || {
                    let given: Json = arguments.iter().map(|(_, value)| value.to_json()).collect();
                    Error::trap(format!(
                        "the mole on `{name}` has no case for the arguments {given}: add one, or `otherwise`"
                    ))
                };
                self.give(case.ok_or_else(no_case)?, call)
            }
        }
    }
}

/// `"_"` matches anything, and a number matches however it is spelled.
fn is_match(wanted: &Json, value: &molerun_values::Value) -> bool {
    let same_bits = |scalar: Scalar, bits| {
        let unsigned = Scalar::Unsigned(scalar.size() as u8)
            .from_json(wanted)
            .filter(|_| matches!(scalar, Scalar::Signed(_)));
        scalar.from_json(wanted).or(unsigned) == Some(bits)
    };
    wanted == "_"
        || *wanted == value.to_json()
        || matches!(*value, molerun_values::Value::Scalar(scalar, bits) if same_bits(scalar, bits))
}
