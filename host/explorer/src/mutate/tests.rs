//! Seeded properties of the edits, the hints and the trimming.

use std::sync::Arc;

use fastrand::Rng;
use molerun_host::tooling::guest::{Inputs, Saved};
use molerun_values::{Scalar, Source, Step};
use serde_json::{Value as Json, json};

use super::edits::Editor;
use super::hints::Hint;
use super::input::{Input, InputSource, Recorder, Value};
use super::trim;

const MAX_LENGTH: u32 = 40;
const SCALARS: [(&str, Scalar); 6] = [
    ("flag", Scalar::Bool),
    ("letter", Scalar::Char),
    ("ratio", Scalar::F32),
    ("small", Scalar::Signed(1)),
    ("wide", Scalar::Unsigned(16)),
    ("nanos", Scalar::UpTo(4, 999)),
];

/// Asks a source for a value of each kind, as a run would, and returns what was recorded.
fn record(source: Arc<dyn Inputs>) -> (Input, Json) {
    let (recorder, field) =
        (Recorder::new(source, MAX_LENGTH), |name: &str| Step::Field(name.into()));
    recorder.text(&[field("text")]).unwrap();
    for (name, scalar) in SCALARS {
        assert!(scalar.admits(recorder.scalar(&[field(name)], scalar).unwrap().value), "{name}");
    }
    for index in 0..recorder.length(&[field("bytes")]).unwrap().value {
        recorder.scalar(&[field("bytes"), Step::Index(index)], Scalar::Unsigned(1)).unwrap();
    }
    for index in 0..recorder.length(&[field("list")]).unwrap().value {
        let path = [field("list"), Step::Index(index), Step::Variant("Some".into())];
        if recorder.variant(&path[..2], &["None", "Some"]).unwrap() == 1 {
            recorder.text(&path).unwrap();
        }
    }
    recorder.finish()
}

fn input_of(json: Json) -> Input {
    record(Arc::new(Saved(json))).0
}

fn json_of(input: &Input) -> Json {
    record(InputSource::new(input.clone(), MAX_LENGTH)).1
}

fn integer(seen: i64, wanted: i64) -> Hint {
    Hint::Integer { seen, wanted, size: 4 }
}

#[test]
fn edits_keep_inputs_valid_and_a_case_gives_the_same_again() {
    let (mut random, mut inputs) = (Rng::with_seed(1), vec![input_of(json!({}))]);
    let words = ["é€".into(), vec![0xff, 0xc3]];
    let slices = Hint::Bytes { seen: b"a".to_vec(), wanted: vec![0xe2; 64] };
    let floats = Hint::Float { seen: 0, wanted: f64::NAN.to_bits() };
    let hints =
        [integer(0, -1), integer(1, 40), integer(97, 0xd800), integer(0, i64::MAX), slices, floats];
    for _ in 0..4000 {
        let mut pick = || inputs[inputs.len().saturating_sub(random.usize(1..9))].clone();
        let (mut input, other) = (pick(), pick());
        let editor =
            Editor { max_length: MAX_LENGTH as usize, hints: &hints, words: &words, other: &other };
        let edit = if random.u8(..8) == 0 { Editor::join } else { Editor::mutate };
        edit(&editor, &mut input, &mut random);
        for node in input.nodes() {
            let length = match &node.value {
                Value::Text(text) => str::from_utf8(text).unwrap().len(),
                Value::Bytes(bytes) => bytes.len(),
                Value::List(items) => items.len(),
                _ => 0,
            };
            assert!(length <= MAX_LENGTH as usize);
        }
        let (recorded, json) = record(InputSource::new(input, MAX_LENGTH));
        assert_eq!(input_of(json), recorded);
        inputs.push(recorded);
    }
    let all: Vec<_> = inputs.iter().map(json_of).collect();
    for (name, _) in [("text", Scalar::Bool), ("bytes", Scalar::Bool), ("list", Scalar::Bool)]
        .iter()
        .chain(&SCALARS)
    {
        assert!(all.iter().any(|json| json[name] != all[0][name]), "{name} never changed");
    }
}

#[test]
fn a_hint_is_followed_however_its_value_is_spelled() {
    let slices = Hint::Bytes { seen: b"ab".to_vec(), wanted: b"SELECT".to_vec() };
    let floats = Hint::Float { seen: 2.5_f64.to_bits(), wanted: 0.125_f64.to_bits() };
    for (name, before, hint, after) in [
        ("text", json!("x=123;"), integer(123, -70_000), json!("x=-70000;")),
        ("text", json!("#1f"), integer(31, 0xd800), json!("#d800")),
        ("text", json!("a?"), integer(63, 0x20ac), json!("a€")),
        ("text", json!("1 AB"), slices, json!("1 SELECT")),
        ("text", json!("$2.5"), floats, json!("$0.125")),
        ("text", json!("zzzzz"), integer(5, 3), json!("zzz")),
        ("bytes", json!([9, 1, 2]), integer(0x0102, 0xcafe), json!([9, 0xca, 0xfe])),
        ("bytes", json!([9, 1, 2]), integer(0x0201, 0xcafe), json!([9, 0xfe, 0xca])),
        ("small", json!(-7), integer(-7, -100), json!(-100)),
        ("list", json!([null, null, null]), integer(3, 2), json!([null, null])),
    ] {
        let is_followed = |seed| {
            let mut input = input_of(json!({ name: before }));
            hint.apply(&mut input, (MAX_LENGTH as usize, true), &mut Rng::with_seed(seed))
                && json_of(&input)[name] == after
        };
        assert!((0..16).any(is_followed), "{before} did not become {after}");
    }
}

#[test]
fn simplifying_leaves_only_what_matters() {
    let mut input = input_of(json!({
        "text": "q€7 {é}98765 x", "bytes": [5, 200, 7], "list": ["x", null, "key"],
        "small": -100, "wide": 900, "ratio": 2.7345, "letter": "€", "flag": true,
    }));
    trim::simplify(&mut input, &mut |input| {
        let json = json_of(input);
        let text = json["text"].as_str().unwrap();
        let is_long = |item: &Json| item["Some"].as_str().is_some_and(|text| text.len() > 1);
        Some(
            text.contains("{é}")
                && text.len() > 5
                && json["bytes"].as_array().unwrap().contains(&json!(200))
                && json["list"].as_array().unwrap().iter().any(is_long)
                && json["small"].as_i64() < Some(-9)
                && json["ratio"].as_f64().is_some_and(|ratio| (2.5..2.9).contains(&ratio)),
        )
    });
    let mut json = json_of(&input);
    assert_eq!(json["text"].take().as_str().unwrap().replace("{é}", ""), "aa");
    let simplest = json!({
        "text": null, "bytes": [200], "list": [{ "Some": "aa" }],
        "small": -10, "wide": 0, "nanos": 0, "ratio": 2.7, "letter": "a", "flag": false,
    });
    assert_eq!(json, simplest);
}
