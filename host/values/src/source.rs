//! Where the parts of a built value come from: defaults, JSON, or an explorer's choices.

use std::fmt::Write as _;

use serde_json::{Map, Value as Json, json};

use crate::{Error, Scalar, did_you_mean};

/// How many characters of mismatched JSON an error quotes.
const MAX_QUOTED: usize = 80;

/// One step of the path from a value to one of its parts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Step {
    /// A step from a value to its field with this name, or from a call to its parameter with this
    /// name.
    Field(String),
    /// A step from a list or a tuple to its element at this index.
    Index(u32),
    /// A step from an enum value to the fields of its variant with this name.
    Variant(String),
}

/// Formats the path to a part of a value much as Rust would write it: `order.items[2].Some`.
pub fn show_path(path: &[Step]) -> String {
    let mut text = String::new();
    for step in path {
        let _ = match step {
            Step::Index(index) => write!(text, "[{index}]"),
            Step::Field(name) | Step::Variant(name) if text.is_empty() => write!(text, "{name}"),
            Step::Field(name) | Step::Variant(name) => write!(text, ".{name}"),
        };
    }
    text
}

/// The number by which the explorer tracks a value that depends on an input. Zero means that the
/// value is not tracked.
pub type Label = u32;

/// A number that a [`Source`] has chosen, with the label by which the explorer tracks it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Chosen<T> {
    /// The concrete value that was chosen for one number in a guest value that is being built.
    pub value: T,
    /// The taint tag by which the explorer ties a chosen number to an input, or zero if the number is
    /// not tracked.
    pub label: Label,
}

impl<T> From<T> for Chosen<T> {
    fn from(value: T) -> Self {
        Chosen { value, label: 0 }
    }
}

/// A string that a [`Source`] has chosen. Its bytes are valid UTF-8.
#[derive(Clone, Debug, Default)]
pub struct Text {
    /// The bytes of a chosen string, each with the taint tag by which the explorer ties it to an
    /// input.
    pub bytes: Vec<Chosen<u8>>,
    /// The taint tag by which the explorer ties a chosen string's length to an input, or zero if the
    /// length is not tracked.
    pub length: Label,
}

/// Supplies the parts of a value to a [`Builder`](crate::Builder), which asks for each part by its
/// path. The methods take `&self` because building a value may run guest code that asks the same
/// source again.
#[expect(clippy::missing_errors_doc, reason = "each fails when the source has no such part")]
pub trait Source {
    /// Chooses the bits of a number, `bool` or `char` in a value that is being built. `path` lists
    /// the fields and indices that lead to it.
    fn scalar(&self, path: &[Step], scalar: Scalar) -> Result<Chosen<u128>, Error>;
    /// Chooses the variant of an enum in a value that is being built, as an index into `names`, which
    /// is never empty. `path` lists the fields and indices that lead to the enum.
    fn variant(&self, path: &[Step], names: &[&str]) -> Result<usize, Error>;
    /// Chooses the length of a vector or slice in a value that is being built. `path` lists the
    /// fields and indices that lead to it.
    fn length(&self, path: &[Step]) -> Result<Chosen<u32>, Error>;
    /// Chooses a string in a value that is being built. `path` lists the fields and indices that lead
    /// to it.
    fn text(&self, path: &[Step]) -> Result<Text, Error>;
    /// Announces the exact fields or elements of a struct, tuple or array in a value that is being
    /// built, before they are asked for. An implementor that reads JSON can then reject unknown
    /// fields.
    fn parts(&self, _path: &[Step], _parts: &[Step]) -> Result<(), Error> {
        Ok(())
    }
}

/// The [`Source`] of default values: zero, empty strings and lists, and the first variant of an
/// enum, such as `None` or `Ok`.
#[derive(Clone, Copy, Debug)]
pub struct Defaults;

impl Source for Defaults {
    fn scalar(&self, _: &[Step], _: Scalar) -> Result<Chosen<u128>, Error> {
        Ok(Chosen::default())
    }

    fn variant(&self, _: &[Step], _: &[&str]) -> Result<usize, Error> {
        Ok(0)
    }

    fn length(&self, _: &[Step]) -> Result<Chosen<u32>, Error> {
        Ok(Chosen::default())
    }

    fn text(&self, _: &[Step]) -> Result<Text, Error> {
        Ok(Text::default())
    }
}

/// The [`Source`] of a value that is written in JSON, much as serde would write it.
#[derive(Clone, Copy, Debug)]
pub struct JsonSource<'a>(pub &'a Json);

impl JsonSource<'_> {
    fn get<T>(
        &self,
        path: &[Step],
        expected: impl FnOnce() -> String,
        convert: impl FnOnce(&Json) -> Option<T>,
    ) -> Result<T, Error> {
        let found = path.iter().try_fold(self.0, |json, step| match step {
            Step::Field(name) => json.get(name),
            Step::Index(index) => json.get(*index as usize),
            Step::Variant(name) => json.get(name).or((name == "Some").then_some(json)),
        });
        found.and_then(convert).ok_or_else(|| Error::Mismatch {
            path: show_path(path),
            expected: expected(),
            found: found.map_or("nothing".to_owned(), |json| {
                json.to_string().chars().take(MAX_QUOTED).collect()
            }),
        })
    }
}

impl Source for JsonSource<'_> {
    fn scalar(&self, path: &[Step], scalar: Scalar) -> Result<Chosen<u128>, Error> {
        self.get(path, || format!("`{scalar}`"), |json| Some(scalar.from_json(json)?.into()))
    }

    fn variant(&self, path: &[Step], names: &[&str]) -> Result<usize, Error> {
        let position = |name: &str| names.iter().position(|known| *known == name);
        let expected = || format!("one of the variants {}", names.join(", "));
        self.get(path, expected, |json| {
            let named = match json {
                Json::Null => position("None"),
                Json::String(name) if name != "Some" => position(name),
                Json::Object(map) if map.len() == 1 => position(map.keys().next()?),
                _ => None,
            };
            named.or_else(|| position("Some"))
        })
    }

    fn length(&self, path: &[Step]) -> Result<Chosen<u32>, Error> {
        self.get(path, || "a list".into(), |json| Some((json.as_array()?.len() as u32).into()))
    }

    fn text(&self, path: &[Step]) -> Result<Text, Error> {
        let text = |json: &Json| Some(json.as_str()?.bytes().map(Chosen::from).collect());
        Ok(Text { bytes: self.get(path, || "a string".into(), text)?, length: 0 })
    }

    fn parts(&self, path: &[Step], parts: &[Step]) -> Result<(), Error> {
        let names: Vec<_> =
            parts.iter().map(|part| show_path(std::slice::from_ref(part))).collect();
        let Ok(json) = self.get(path, String::new, |json| Some(json.clone())) else {
            return Ok(());
        };
        let (expected, found) = match (&json, parts.first()) {
            (Json::Object(map), Some(Step::Field(_))) => {
                let Some(unknown) = map.keys().find(|key| !names.contains(key)) else {
                    return Ok(());
                };
                let near = did_you_mean(unknown, names.iter().map(String::as_str)).best();
                let near = near.unwrap_or(&names[0]);
                (format!("a field such as `{near}`"), format!("`{unknown}`"))
            }
            (Json::Array(items), _) if items.len() == parts.len() => return Ok(()),
            (Json::Object(map), None) if map.is_empty() => return Ok(()),
            (Json::Null, None) => return Ok(()),
            (_, None) => ("null, since only its empty value can be built".into(), json.to_string()),
            (_, Some(Step::Index(_))) => (format!("a list of {}", parts.len()), json.to_string()),
            _ => (format!("an object with the fields {}", names.join(", ")), json.to_string()),
        };
        Err(Error::Mismatch { path: show_path(path), expected, found })
    }
}

/// Records the choices that a [`Source`] makes, as JSON from which [`JsonSource`] builds the same
/// value again.
#[derive(Clone, Debug, Default)]
pub struct JsonRecorder(pub Json);

impl JsonRecorder {
    /// Records in the JSON of a chosen value that the number, `bool` or `char` which the fields and
    /// indices in `path` lead to has these `bits`.
    pub fn scalar(&mut self, path: &[Step], scalar: Scalar, bits: u128) {
        *self.at(path) = scalar.to_json(bits);
    }

    /// Records in the JSON of a chosen value that the enum which the fields and indices in `path`
    /// lead to is the variant `name`.
    pub fn variant(&mut self, path: &[Step], name: &str) {
        *self.at(path) = match name {
            "None" => Json::Null,
            "Some" => json!({ name: null }),
            _ => json!(name),
        };
    }

    /// Records in the JSON of a chosen value that the list which the fields and indices in `path`
    /// lead to has `length` elements.
    pub fn length(&mut self, path: &[Step], length: u32) {
        *self.at(path) = Json::Array(vec![Json::Null; length as usize]);
    }

    /// Records in the JSON of a chosen value that the string which the fields and indices in `path`
    /// lead to is `text`.
    pub fn text(&mut self, path: &[Step], text: &str) {
        *self.at(path) = json!(text);
    }

    /// Records in the JSON of a chosen value the fields or elements of the struct or tuple that
    /// `path` leads to, so that the JSON also has those that involve no choice, such as `()`.
    pub fn parts(&mut self, path: &[Step], parts: &[Step]) {
        self.at(path);
        for part in parts {
            self.at(&[path, std::slice::from_ref(part)].concat());
        }
    }

    fn at(&mut self, path: &[Step]) -> &mut Json {
        path.iter().fold(&mut self.0, |json, step| match step {
            Step::Field(name) | Step::Variant(name) => {
                if !json.is_object() {
                    *json = Json::Object(Map::new());
                }
                &mut json[name]
            }
            Step::Index(index) => {
                let mut items = match json.take() {
                    Json::Array(items) => items,
                    _ => Vec::new(),
                };
                items.resize(items.len().max(*index as usize + 1), Json::Null);
                *json = Json::Array(items);
                &mut json[*index as usize]
            }
        })
    }
}
