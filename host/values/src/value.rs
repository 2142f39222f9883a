//! A copy of a guest's value on the host, which can be printed or converted to JSON.

use std::fmt;

use serde_json::{Value as Json, json};

use crate::Scalar;

/// A value that has been read from a guest's memory. `Display` prints it as Rust would write it.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A number, `bool` or `char`, as its bits.
    Scalar(Scalar, u128),
    /// A string or a file path that has been read from guest memory.
    Text(String),
    /// The elements of a vector, slice or array that has been read from guest memory.
    List(Vec<Value>),
    /// A struct with its name and fields, or a tuple if the name is empty. Positional fields have
    /// empty names.
    Struct(String, Vec<(String, Value)>),
    /// A variant of an enum, with its name and fields. Positional fields have empty names.
    Variant(String, Vec<(String, Value)>),
    /// A short description in place of a guest value that cannot be read, such as a raw pointer, or
    /// that is beyond the limit on how much is read.
    Opaque(String),
}

impl Value {
    /// Converts the value to the JSON from which [`JsonSource`](crate::JsonSource) builds it again.
    pub fn to_json(&self) -> Json {
        match self {
            Value::Scalar(scalar, bits) => scalar.to_json(*bits),
            Value::Text(text) | Value::Opaque(text) => json!(text),
            Value::List(items) => items.iter().map(Value::to_json).collect(),
            Value::Struct(name, fields) => fields_to_json(fields, !name.is_empty()),
            Value::Variant(name, fields) if fields.is_empty() && name == "None" => Json::Null,
            Value::Variant(name, fields) if fields.is_empty() => json!(name),
            Value::Variant(name, fields) => json!({ name: fields_to_json(fields, true) }),
        }
    }

    /// Replaces the address of each raw pointer in the value by `text`, since addresses change from
    /// build to build.
    pub fn replace_addresses(&mut self, text: &str) {
        match self {
            Value::Opaque(what) if what.starts_with("0x") => text.clone_into(what),
            Value::Opaque(_) | Value::Scalar(..) | Value::Text(_) => {}
            Value::List(items) => items.iter_mut().for_each(|item| item.replace_addresses(text)),
            Value::Struct(_, fields) | Value::Variant(_, fields) => {
                fields.iter_mut().for_each(|(_, field)| field.replace_addresses(text));
            }
        }
    }

    /// The description of the first part of the value that could not be read. `None` if the value
    /// is complete.
    pub fn first_opaque(&self) -> Option<&str> {
        match self {
            Value::Opaque(what) => Some(what),
            Value::Scalar(..) | Value::Text(_) => None,
            Value::List(items) => items.iter().find_map(Value::first_opaque),
            Value::Struct(_, fields) | Value::Variant(_, fields) => {
                fields.iter().find_map(|(_, field)| field.first_opaque())
            }
        }
    }
}

fn fields_to_json(fields: &[(String, Value)], unwrap_single: bool) -> Json {
    match fields {
        [] => Json::Null,
        [(name, only)] if name.is_empty() && unwrap_single => only.to_json(),
        [(name, _), ..] if name.is_empty() => fields.iter().map(|(_, v)| v.to_json()).collect(),
        _ => Json::Object(fields.iter().map(|(name, v)| (name.clone(), v.to_json())).collect()),
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |parts: Vec<String>| parts.join(", ");
        match self {
            Value::Scalar(scalar, bits) => f.write_str(&scalar.show(*bits)),
            Value::Text(text) => write!(f, "{text:?}"),
            Value::Opaque(what) => f.write_str(what),
            Value::List(items) => {
                write!(f, "[{}]", joined(items.iter().map(Value::to_string).collect()))
            }
            Value::Struct(name, fields) | Value::Variant(name, fields) => match fields.first() {
                None if !name.is_empty() => f.write_str(name),
                Some((first, _)) if !first.is_empty() => {
                    let fields = fields.iter().map(|(name, value)| format!("{name}: {value}"));
                    write!(f, "{name} {{ {} }}", joined(fields.collect()))
                }
                _ => {
                    let fields = fields.iter().map(|(_, value)| value.to_string());
                    write!(f, "{name}({})", joined(fields.collect()))
                }
            },
        }
    }
}
