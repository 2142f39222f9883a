//! `choose`, `assume!` and `observe`: the guest asks for each part of a value by its path.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use molerun_support::with_digest;
use molerun_values::{Chosen, Error as ValueError, JsonSource, Scalar, Source, Step, Text};
use moles_abi::{scalar, step};

use crate::error::{Error, ErrorKind};
use crate::ids::Address;
use crate::machine::{Component, Guest, Inputs, Restart, Scope};

/// How deeply a test input that the explorer chooses may nest. A run with a deeper input is dropped,
/// as if an `assume!` had failed.
const MAX_DEPTH: usize = 96;
/// The greatest index of an element in a list that the explorer chooses as a test input.
const MAX_INDEX: u32 = 1 << 20;
/// The most bytes in a name, such as that of an input or a function, that a test passes to the host
/// through the `moles` crate.
const MAX_NAME: u32 = 1 << 16;
/// When a test asks the explorer to choose an enum's variant, the most bytes that the names of all
/// the variants may have together.
const MAX_VARIANT_NAMES: u32 = 1 << 20;
/// A test's run keeps this many values from `moles::observe`. Later values only go into one digest.
pub const MAX_OBSERVED: usize = 1000;
/// The name of the extra entry, among the values recorded by `moles::observe`, that holds the digest
/// of all those beyond the first [`MAX_OBSERVED`].
pub const OBSERVED_OVERFLOW: &str = "(later values)";
/// A test's run keeps this many characters of a value given to `moles::observe`. A longer value is
/// cut, and a digest of the whole is added.
const MAX_OBSERVED_CHARS: usize = 10_000;

/// The inputs that one run of a test has asked the explorer for, and the values that it has given to
/// `moles::observe`. The explorer makes a saved test case from them.
#[derive(Debug, Default)]
pub struct Choices {
    /// How often the run has asked for an input of each name, so that a repeat gets a numbered
    /// name.
    asked: BTreeMap<String, u32>,
    /// The names of the inputs that a factory function or a hand-written `Choose` has helped to
    /// build. A Rust test generated from a saved case cannot write those as literals.
    pub custom: BTreeSet<String>,
    /// The parameter names of the parameterized test that is running, and its function pointer.
    pub parameters: Option<(Vec<String>, u32)>,
    /// The name and the text of each value that was passed to `moles::observe`, in order.
    pub observed: Vec<(String, String)>,
    /// A summary of an explored function's result by its enum variants and booleans, which tells
    /// kinds of outcome apart.
    pub result_shape: String,
    /// The texts given to `moles::allow_panic`. A panic whose message contains one of them is not a
    /// failure.
    pub allowed_panics: BTreeSet<String>,
    /// The name of each explorer input that serves as the result of an intercepted call, with the
    /// offset of that call's instruction in the Wasm module.
    pub faked: Vec<(String, u32)>,
    /// The names of the explorer's inputs that are fakes (dummy values whose methods are
    /// intercepted), and so have no content to save.
    pub fakes: BTreeSet<String>,
    /// The names of the types whose values were built as explorer inputs field by field although
    /// their fields are private, so that a value may break their invariants.
    pub assembled: BTreeSet<String>,
}

/// A guest thread's progress in building a test input from the explorer's choices: which field,
/// element or variant it is at.
#[derive(Default)]
struct Choosing {
    path: Vec<Step>,
    /// The string input that the guest has had chosen with the import `choose_text`, kept until it
    /// fetches the bytes with `take_text`.
    text: Text,
    /// How many bytes of the field and variant names that lead to the input part being chosen have
    /// been counted against the test's memory limit.
    counted: usize,
}

impl Component for Choosing {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// A source of chosen values that replays the JSON inputs of a saved case.
pub struct Saved(pub serde_json::Value);

fn stale(error: ValueError) -> ValueError {
    ValueError::Stale(error.to_string())
}

impl Source for Saved {
    fn scalar(&self, path: &[Step], scalar: Scalar) -> Result<Chosen<u128>, ValueError> {
        JsonSource(&self.0).scalar(path, scalar).map_err(stale)
    }

    fn variant(&self, path: &[Step], names: &[&str]) -> Result<usize, ValueError> {
        JsonSource(&self.0).variant(path, names).map_err(stale)
    }

    fn length(&self, path: &[Step]) -> Result<Chosen<u32>, ValueError> {
        JsonSource(&self.0).length(path).map_err(stale)
    }

    fn text(&self, path: &[Step]) -> Result<Text, ValueError> {
        JsonSource(&self.0).text(path).map_err(stale)
    }
}

impl Inputs for Saved {}

impl Component for Choices {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Turns `name` into a name that no other explorer input of this test run has: `balance`, then
/// `balance#2`.
pub(crate) fn fresh_name(guest: &mut Guest<'_>, name: &str) -> Result<String, Error> {
    if !guest.state::<Choices>().asked.contains_key(name) {
        guest.limiter().count_record(name.len())?;
    }
    let count = guest.state::<Choices>().asked.entry(name.to_owned()).or_default();
    *count += 1;
    Ok(if *count == 1 { name.to_owned() } else { format!("{name}#{count}") })
}

/// Notes that the explorer's input named `input` serves as the result of an intercepted call, whose
/// instruction is at the offset `site` in the Wasm module.
pub(crate) fn note_faked(guest: &mut Guest<'_>, input: &str, site: u32) -> Result<(), Error> {
    guest.limiter().count_record(input.len())?;
    guest.state::<Choices>().faked.push((input.to_owned(), site));
    Ok(())
}

/// Copies a name out of the guest's memory, and refuses one that is longer than [`MAX_NAME`].
pub(super) fn name_at(guest: &Guest<'_>, address: Address, length: u32) -> Result<String, Error> {
    if length > MAX_NAME {
        return Err(Error::limit(format!("it gave a name of more than {MAX_NAME} bytes")));
    }
    Ok(guest.text(address, length)?.to_owned())
}

pub fn choice_begin(
    guest: &mut Guest<'_>,
    kind: u32,
    name: Address,
    length: u32,
) -> Result<(), Error> {
    let name = if kind == step::INDEX { String::new() } else { name_at(guest, name, length)? };
    let is_outermost = guest.state::<Choosing>().path.is_empty();
    let step = match kind {
        step::INDEX if is_outermost => Step::Field(fresh_name(guest, "argument")?),
        step::INDEX if length > MAX_INDEX => return Err(too_many_elements()),
        step::INDEX => Step::Index(length),
        step::VARIANT => Step::Variant(name),
        _ if is_outermost => Step::Field(fresh_name(guest, &name)?),
        _ => Step::Field(name),
    };
    guest.state::<Choosing>().path.push(step);
    count_long_path(guest)?;
    let (inputs, choices) = (guest.inputs(), guest.state::<Choosing>());
    if choices.path.len() > MAX_DEPTH {
        inputs.escaped();
        return assumption_failed(guest);
    }
    Ok(inputs.parts(&choices.path, &[])?)
}

/// Counts against the test's memory limit the field and variant names that lead to the input part
/// which this thread is choosing, once they are longer than any real value's. Each thread has such a
/// list, so together they could otherwise fill the host's memory.
fn count_long_path(guest: &mut Guest<'_>) -> Result<(), Error> {
    const FREE_BYTES: usize = 4096;
    let Choosing { path, counted, .. } = guest.state::<Choosing>();
    let length = |step: &Step| match step {
        Step::Field(name) | Step::Variant(name) => name.len(),
        Step::Index(_) => 0,
    };
    let excess = path.iter().map(length).sum::<usize>().saturating_sub(FREE_BYTES + *counted);
    *counted += excess;
    if excess == 0 { Ok(()) } else { guest.limiter().count_record(excess) }
}

pub fn choice_is_custom(guest: &mut Guest<'_>) -> Result<(), Error> {
    let path = &guest.state::<Choosing>().path;
    let input = molerun_values::show_path(&path[..path.len().min(1)]);
    let length = input.len();
    match guest.state::<Choices>().custom.insert(input) {
        true => guest.limiter().count_record(length),
        false => Ok(()),
    }
}

pub fn choice_end(guest: &mut Guest<'_>) -> Result<(), Error> {
    guest.state::<Choosing>().path.pop();
    Ok(())
}

pub fn choose_scalar(
    guest: &mut Guest<'_>,
    kind: u32,
    size: u32,
    limit: u64,
    out: Address,
) -> Result<(), Error> {
    let scalar = scalar_of(kind, size, limit)?;
    let Chosen { value, label } = guest.inputs().scalar(&guest.state::<Choosing>().path, scalar)?;
    guest.write_labelled(out, &value.to_le_bytes()[..size as usize], label)
}

pub fn choose_scalars(
    guest: &mut Guest<'_>,
    kind: u32,
    size: u32,
    count: u32,
    out: Address,
) -> Result<(), Error> {
    let (scalar, inputs) = (scalar_of(kind, size, 0)?, guest.inputs());
    if count > MAX_INDEX + 1 {
        return Err(too_many_elements());
    }
    let mut path = guest.state::<Choosing>().path.clone();
    let (mut bytes, mut labels) = (Vec::with_capacity((count * size) as usize), Vec::new());
    for index in 0..count {
        path.push(Step::Index(index));
        let Chosen { value, label } = inputs.scalar(&path, scalar)?;
        path.pop();
        bytes.extend(&value.to_le_bytes()[..size as usize]);
        labels.extend((label != 0).then_some((index, label)));
    }
    guest.write(out, &bytes)?;
    labels.into_iter().for_each(|(index, label)| guest.set_label(out + index * size, size, label));
    Ok(())
}

fn too_many_elements() -> Error {
    Error::limit(format!("it chose more than {MAX_INDEX} elements"))
}

fn scalar_of(kind: u32, size: u32, limit: u64) -> Result<Scalar, Error> {
    Ok(match (kind, size) {
        (scalar::BOOL, 1) => Scalar::Bool,
        (scalar::CHAR, 4) => Scalar::Char,
        (scalar::FLOAT, 4) => Scalar::F32,
        (scalar::FLOAT, 8) => Scalar::F64,
        (scalar::SIGNED, 1 | 2 | 4 | 8 | 16) => Scalar::Signed(size as u8),
        (scalar::UNSIGNED, 1 | 2 | 4 | 8 | 16) => Scalar::Unsigned(size as u8),
        (scalar::UP_TO, 4 | 8) => Scalar::UpTo(size as u8, limit),
        _ => return Err(Error::trap(format!("there is no scalar of kind {kind} and size {size}"))),
    })
}

pub fn choose_variant(guest: &mut Guest<'_>, names: Address, length: u32) -> Result<u32, Error> {
    if length > MAX_VARIANT_NAMES {
        return Err(Error::limit(format!(
            "it chose among variants whose names have more than {MAX_VARIANT_NAMES} bytes"
        )));
    }
    let names = guest.text(names, length)?.to_owned();
    Ok(guest
        .inputs()
        .variant(&guest.state::<Choosing>().path, &names.split(' ').collect::<Vec<_>>())?
        as u32)
}

pub fn choose_length(guest: &mut Guest<'_>, out: Address) -> Result<u32, Error> {
    let Chosen { value, label } = guest.inputs().length(&guest.state::<Choosing>().path)?;
    guest.write_labelled(out, &value.to_le_bytes(), label).map(|()| value)
}

pub fn choose_text(guest: &mut Guest<'_>, out: Address) -> Result<u32, Error> {
    let text = guest.inputs().text(&guest.state::<Choosing>().path)?;
    let (length, label) = (text.bytes.len() as u32, text.length);
    guest.state::<Choosing>().text = text;
    guest.write_labelled(out, &length.to_le_bytes(), label).map(|()| length)
}

pub fn take_text(guest: &mut Guest<'_>, buffer: Address) -> Result<(), Error> {
    let bytes = std::mem::take(&mut guest.state::<Choosing>().text).bytes;
    if !bytes.is_empty() {
        guest.write(buffer, &bytes.iter().map(|byte| byte.value).collect::<Vec<_>>())?;
    }
    for (byte, at) in bytes.iter().zip(0..).filter(|(byte, _)| byte.label != 0) {
        guest.set_label(buffer + at, 1, byte.label);
    }
    Ok(())
}

pub fn assumption_failed(_: &mut Guest<'_>) -> Result<(), Error> {
    Err(Error::new(ErrorKind::Assumption, "an assumption does not hold for these inputs"))
}

pub fn mute(guest: &mut Guest<'_>, muted: u32) -> Result<(), Error> {
    guest.inputs().mute(muted != 0);
    Ok(())
}

pub fn observe(
    guest: &mut Guest<'_>,
    name: Address,
    name_length: u32,
    text: Address,
    length: u32,
) -> Result<(), Error> {
    let (name, text) = (name_at(guest, name, name_length)?, guest.text(text, length)?);
    let value = with_digest(text.chars().take(MAX_OBSERVED_CHARS).collect(), text);
    if guest.state::<Choices>().observed.len() < MAX_OBSERVED {
        guest.limiter().count_record(name.len() + value.len())?;
        guest.state::<Choices>().observed.push((name, value));
    } else {
        let all = &mut guest.state::<Choices>().observed;
        let earlier = all.split_off(MAX_OBSERVED);
        let digest = with_digest(String::new(), &format!("{earlier:?} {name:?} {value:?}"));
        all.push((OBSERVED_OVERFLOW.to_owned(), digest));
    }
    Ok(())
}

pub fn allow_panic(guest: &mut Guest<'_>, text: Address, length: u32) -> Result<(), Error> {
    let text = guest.text(text, length)?.to_owned();
    if !guest.state::<Choices>().allowed_panics.contains(&text) {
        guest.limiter().count_record(text.len())?;
        guest.state::<Choices>().allowed_panics.insert(text);
    }
    Ok(())
}

pub fn parameters(
    guest: &mut Guest<'_>,
    names: Address,
    length: u32,
    function: u32,
) -> Result<(), Error> {
    let names = name_at(guest, names, length)?.split_whitespace().map(str::to_owned).collect();
    guest.state::<Choices>().parameters = Some((names, function));
    Ok(())
}

pub fn replay(guest: &mut Guest<'_>, json: Address, length: u32) -> Result<(), Error> {
    // Parsed JSON is far larger than its text. Each value but the first follows one of these bytes.
    let values = guest.read(json, length)?.iter().filter(|byte| b",:[".contains(byte)).count();
    guest.limiter().count_record(length as usize + values * 2 * size_of::<serde_json::Value>())?;
    let inputs = serde_json::from_str(guest.text(json, length)?)
        .map_err(|error| Error::trap(format!("`moles::replay` needs JSON: {error}")))?;
    guest.set_inputs(Arc::new(Saved(inputs)));
    Ok(())
}
