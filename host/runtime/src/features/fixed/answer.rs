//! Parses the JSON that says what a fixed mole does.

use molerun_values::did_you_mean;
use serde_json::{Map, Value as Json};

use super::cases::CasePatterns;
use crate::error::Error;

/// In a mole that is given as JSON, the object keys that make an object a description of what the
/// mole does, and not a value for it to return.
pub(super) const KEYS: [&str; 8] =
    ["returns", "writes", "sequence", "cases", "args", "otherwise", "trap", "original"];

/// What a mole that is given as JSON, and not as a closure, does with a call.
pub(super) enum Answer {
    /// The mole returns this JSON value. Before that, for each `(position, bytes)`, it stores the
    /// bytes at the address that the call's argument at that position holds.
    Value(Json, Vec<(usize, Vec<u8>)>),
    /// The mole answers successive calls with the listed answers in turn, and then with the JSON's
    /// `otherwise` answer if there is one. The number is the index of the counter that tracks how far
    /// this sequence has come.
    Sequence(usize, Vec<Answer>, Option<Box<Answer>>),
    /// The mole gives the answer of the first entry in its JSON `cases` whose pattern matches the
    /// call's arguments, or else the `otherwise` answer if there is one.
    Cases(CasePatterns, Vec<Answer>, Option<Box<Answer>>),
    /// The mole fails the call with a trap that has this message.
    Trap(String),
    /// The mole lets the call run the real function.
    Original,
}

/// A mistake in the JSON that describes a mole, as given with `--mole` or in a mole file.
#[derive(Debug)]
pub struct Problem {
    /// The object key at which a mole's JSON has the mistake, by which its line in a mole file is
    /// found. None if the mistake is in the mole as a whole.
    pub key: Option<String>,
    /// What is wrong with a mole's JSON description, in one line.
    pub message: String,
}

pub(super) fn problem(key: &str, message: impl Into<String>) -> Problem {
    Problem { key: Some(key.to_owned()), message: message.into() }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Problem { key: None, message: error.message().to_owned() }
    }
}

impl Answer {
    /// Parses a mole that is given as JSON. An object with one of [`KEYS`] says what to do, and any
    /// other value is a result to return. The counter `sequences` numbers the `sequence` lists as
    /// they are parsed.
    pub fn parse(json: &Json, sequences: &mut usize) -> Result<Answer, Problem> {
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
                let (patterns, answers) =
                    list("cases")?.iter().map(case).collect::<Result<_, Problem>>()?;
                Answer::Cases(CasePatterns::new(patterns), answers, otherwise)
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
}

pub(super) fn unknown_key(key: &str) -> Problem {
    problem(key, format!("unknown key `{key}`{}", did_you_mean(key, KEYS)))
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
