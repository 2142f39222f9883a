//! Writes a value as a Rust expression, given its type and the JSON that a case has for it.

use molerun_values::{Field, Kind, Ownership, Scalar, Type, TypeId};
use serde_json::Value as Json;

use super::Omission;
use super::spelling::identifier;
use super::writer::{Purpose, Writer, Written};

/// The largest `usize` whose square fits in 32 bits. A case with a larger one may behave otherwise on a
/// 64-bit machine.
const SMALL_SIZE: u128 = 0xffff;

fn needed<T>(found: Option<T>) -> Written<T> {
    found.ok_or(Omission::Argument)
}

/// The type of a slice's, a vector's or an array's elements.
pub fn element_of(writer: &Writer<'_>, ty: &Type) -> Option<TypeId> {
    match &ty.kind {
        Kind::Array { element, .. } => Some(*element),
        Kind::Struct { generics, .. } if ty.path() == "alloc::vec::Vec" => {
            generics.first().copied()
        }
        Kind::Struct { fields, .. }
            if ["&[", "&mut [", "alloc::boxed::Box<["].iter().any(|it| ty.name.starts_with(it)) =>
        {
            match writer.ty(fields.first()?.ty).ok()?.kind {
                Kind::Pointer { pointee, .. } => pointee,
                _ => None,
            }
        }
        _ => None,
    }
}

impl Writer<'_> {
    /// Writes a value from a case's JSON as a Rust expression. If a part of it needs a variable, that
    /// is named after `hint`.
    pub fn value(&mut self, ty: &Type, json: &Json, hint: &str) -> Written {
        // A type that has a name and no arguments tells the types of its parts.
        let showed_types = self.shows_types;
        self.shows_types &= !ty.name.contains("::") || ty.name.contains(['<', '(', '[', '&']);
        let written = match self.constructed(ty, json, hint) {
            Some(constructed) => constructed,
            None => self.plain(ty, json, hint),
        };
        self.shows_types = showed_types;
        written.or_else(|omission| match self.purpose {
            Purpose::Report if json.is_null() => Ok(format!("/* {} */", ty.brief())),
            Purpose::Report => Ok(format!("/* {} */", json.to_string().replace("*/", "*\\/"))),
            _ => Err(omission),
        })
    }

    fn plain(&mut self, ty: &Type, json: &Json, hint: &str) -> Written {
        if let Some(element) = element_of(self, ty) {
            return self.sequence(ty, &*self.ty(element)?, json, hint);
        }
        Ok(match &ty.kind {
            Kind::Scalar(scalar) => self.number(*scalar, &ty.name, json)?,
            _ if matches!(ty.kind, Kind::Unit) || ty.name == "()" => "()".to_owned(),
            Kind::Pointer { pointee, ownership } => {
                let pointee = self.ty(*pointee)?;
                let inner = self.value(&pointee, json, hint)?;
                match ownership {
                    Ownership::Boxed => format!("Box::new({inner})"),
                    Ownership::Shared if is_constant(&pointee) => format!("&{inner}"),
                    Ownership::Shared => format!("&{}", self.bind_for_borrow(hint, inner, false)),
                    Ownership::Mutable => {
                        format!("&mut {}", self.bind_for_borrow(hint, inner, true))
                    }
                    Ownership::Raw | Ownership::Function => return Err(Omission::Argument),
                }
            }
            Kind::Struct { fields, .. } if ty.name.starts_with('(') => {
                let parts = fields.iter().zip(needed(json.as_array())?);
                let parts =
                    parts.map(|(field, json)| self.nested(&*self.ty(field.ty)?, json, hint));
                let parts = parts.collect::<Written<Vec<_>>>()?;
                format!("({}{})", parts.join(", "), if parts.len() == 1 { "," } else { "" })
            }
            _ if let Some(written) = self.of_std(ty, json, hint)? => written,
            Kind::Struct { .. }
                if ty.is_std() && ty.has_private_fields() || ty.name.starts_with(['&', '*']) =>
            {
                return Err(Omission::Argument);
            }
            Kind::Struct { .. } if ty.has_private_fields() && self.purpose != Purpose::Report => {
                return Err(Omission::Assembled);
            }
            Kind::Struct { fields, .. } => self.spell(ty.path())? + &self.fields(fields, json)?,
            Kind::Enum { variants, .. } => {
                let name = if json.is_null() { Some("None") } else { json.as_str() };
                let is_it = |variant: &&molerun_values::Variant| {
                    name == Some(&variant.name) || json.get(&variant.name).is_some()
                };
                let variant = needed(variants.iter().find(is_it))?;
                let payload = self.fields(&variant.fields, &json[&variant.name])?;
                match ty.path() {
                    "core::option::Option" if !payload.is_empty() => format!("Some{payload}"),
                    "core::option::Option" | "core::result::Result" => {
                        format!("{}{}{payload}", variant.name, self.arguments_of(ty)?)
                    }
                    path => format!("{}::{}{payload}", self.spell(path)?, variant.name),
                }
            }
            _ => return Err(Omission::Argument),
        })
    }

    /// Writes the Rust expression for a value that is nested in another. There an array is not
    /// coerced to a slice, so a slice gets an explicit `[..]`.
    fn nested(&mut self, ty: &Type, json: &Json, hint: &str) -> Written {
        let written = self.value(ty, json, hint)?;
        let is_slice = ty.name.starts_with("&[") || ty.name.starts_with("&mut [");
        Ok(match written {
            _ if !is_slice || self.shows_types || ty.fields().is_empty() => written,
            bytes if bytes.starts_with('b') => format!("&{bytes}[..]"),
            array => format!("{array}[..]"),
        })
    }

    /// A type's arguments as a turbofish such as `::<u8>`. Empty if the compiler can infer them.
    fn arguments_of(&self, ty: &Type) -> Written {
        Ok(match ty.name.find('<').filter(|_| self.shows_types) {
            Some(start) => format!("::{}", self.spell(&ty.name[start..])?),
            None => String::new(),
        })
    }

    fn sequence(&mut self, ty: &Type, element: &Type, json: &Json, hint: &str) -> Written {
        let items = needed(json.as_array())?;
        let bytes = items.iter().map(|item| u8::try_from(item.as_u64()?).ok());
        let bytes = bytes.collect::<Option<Vec<_>>>().filter(|_| element.name == "u8");
        let text = bytes.map(|bytes| format!("b\"{}\"", bytes.escape_ascii()).replace("\\'", "'"));
        let is_vector = ty.path() == "alloc::vec::Vec";
        match text {
            Some(text) if ty.name == "&[u8]" && self.shows_types => {
                return Ok(format!("&{text}[..]"));
            }
            Some(text) if ty.name == "&[u8]" => return Ok(text),
            Some(text) if is_vector && !items.is_empty() => return Ok(format!("{text}.to_vec()")),
            _ => {}
        }
        let list = items.iter().map(|item| self.nested(element, item, hint));
        let list = format!("[{}]", list.collect::<Written<Vec<_>>>()?.join(", "));
        Ok(match ty.kind {
            Kind::Array { .. } => list,
            _ if is_vector && items.is_empty() => format!("Vec{}::new()", self.arguments_of(ty)?),
            _ if is_vector => format!("vec!{list}"),
            _ if !ty.name.starts_with('&') => format!("vec!{list}.into_boxed_slice()"),
            _ => {
                let is_mutable = ty.name.starts_with("&mut ");
                let borrow = if is_mutable { "&mut " } else { "&" };
                let is_static = items.is_empty() || is_constant(element) && !is_mutable;
                let list =
                    if is_static { list } else { self.bind_for_borrow(hint, list, is_mutable) };
                match self.shows_types {
                    true if items.is_empty() => format!("{borrow}[] as {}", self.spell(&ty.name)?),
                    true => format!("{borrow}{list}[..]"),
                    false => format!("{borrow}{list}"),
                }
            }
        })
    }

    /// Writes a value of a type such as `String` or `Duration`, which std builds through a function and not
    /// from fields. None for any other type.
    fn of_std(&mut self, ty: &Type, json: &Json, hint: &str) -> Written<Option<String>> {
        let text = || Ok(format!("{:?}", needed(json.as_str())?));
        let duration = || {
            let (secs, nanos) = (needed(json["secs"].as_u64())?, needed(json["nanos"].as_u64())?);
            Ok(match nanos {
                0 => format!("std::time::Duration::from_secs({secs})"),
                _ => format!("std::time::Duration::new({secs}, {nanos})"),
            })
        };
        let argument = match &ty.kind {
            Kind::Struct { generics, .. } => generics.first().copied(),
            _ => None,
        };
        if !ty.is_std() && !ty.name.starts_with('&') {
            return Ok(None);
        }
        let is_of_text =
            ty.name.contains("<str,") || ty.name.ends_with("<str>") && json.is_string();
        Ok(Some(match ty.short_name() {
            "&str" => text()?,
            "Path" | "OsStr" if !ty.name.starts_with("&mut") => {
                format!("{}::new({})", self.spell(&ty.name[1..])?, text()?)
            }
            "String" if *json == "" => "String::new()".to_owned(),
            "String" | "PathBuf" | "OsString" => {
                format!("{}::from({})", self.spell(ty.path())?, text()?)
            }
            "Box" | "Rc" | "Arc" | "Cow" if is_of_text => {
                format!("{}::<str>::from({})", self.spell(ty.path())?, text()?)
            }
            "Cow" => {
                let Kind::Enum { variants, .. } = &ty.kind else { return Err(Omission::Argument) };
                let owned = needed(variants.iter().find(|variant| variant.name == "Owned"))?;
                let borrowed = self.spell(&ty.name[ty.path().len()..])?;
                format!("std::borrow::Cow::{borrowed}::Owned{}", self.fields(&owned.fields, json)?)
            }
            "Duration" => duration()?,
            "SystemTime" => format!("std::time::UNIX_EPOCH + {}", duration()?),
            "Rc" | "Arc" | "Cell" | "RefCell" | "Mutex" | "RwLock"
                if ty.size != 8 || !ty.name.contains(['[', ' ']) =>
            {
                let inner = self.nested(&*self.ty(argument)?, json, hint)?;
                format!("{}::new({inner})", self.spell(ty.path())?)
            }
            "NonZero" => {
                let number = if *json == 0 { &Json::from(1) } else { json };
                format!(
                    "std::num::NonZero::new({}).unwrap()",
                    self.value(&*self.ty(argument)?, number, hint)?
                )
            }
            "Error" if ty.name.contains("::io::") => {
                // The number of an OS error means something else on each system.
                format!("std::io::Error::from(std::io::ErrorKind::{})", needed(json.as_str())?)
            }
            "Range" => {
                let (ty, bounds) = (self.ty(argument)?, (&json["start"], &json["end"]));
                format!(
                    "{}..{}",
                    self.value(&ty, bounds.0, hint)?,
                    self.value(&ty, bounds.1, hint)?
                )
            }
            "RangeFrom" => format!("{}..", self.value(&*self.ty(argument)?, &json["start"], hint)?),
            "RangeTo" => format!("..{}", self.value(&*self.ty(argument)?, &json["end"], hint)?),
            "RangeFull" => "..".to_owned(),
            "PhantomData" => "std::marker::PhantomData".to_owned(),
            "HashMap" | "HashSet" | "BTreeMap" | "BTreeSet" | "VecDeque" | "BinaryHeap" => {
                self.collection(ty, json, hint)?
            }
            _ => return Ok(None),
        }))
    }

    /// Writes the Rust expression for a map, a set or a queue from a case's JSON. As an explored
    /// function's argument it is always empty, but a parameterized test can fill it through the trait
    /// `Choose`.
    fn collection(&mut self, ty: &Type, json: &Json, hint: &str) -> Written {
        let (name, items) =
            (self.spell(ty.path())?, json.as_array().map_or(&[][..], Vec::as_slice));
        let Kind::Struct { generics, .. } = &ty.kind else { return Err(Omission::Argument) };
        if items.is_empty() {
            return Ok(format!("{name}{}::default()", self.arguments_of(ty)?));
        }
        let (key, value) = (self.ty(generics.first().copied())?, generics.get(1).copied());
        let item = |item: &Json| match ty.short_name().ends_with("Map") {
            true => {
                let key = self.nested(&key, &item[0], hint)?;
                Ok(format!("({key}, {})", self.nested(&*self.ty(value)?, &item[1], hint)?))
            }
            false => self.nested(&key, item, hint),
        };
        Ok(format!(
            "{name}::from([{}])",
            items.iter().map(item).collect::<Written<Vec<_>>>()?.join(", ")
        ))
    }

    fn fields(&mut self, fields: &[Field], json: &Json) -> Written {
        let field = |field: &Field| {
            let (ty, name) = (self.ty(field.ty)?, identifier(&field.name));
            Ok(match field.position() {
                Some(_) if fields.len() == 1 => self.nested(&ty, json, "value")?,
                Some(position) => self.nested(&ty, &json[position], "value")?,
                None => match self.nested(&ty, &json[&field.name], &field.name)? {
                    value if value == name => name,
                    value => format!("{name}: {value}"),
                },
            })
        };
        let written = fields.iter().map(field).collect::<Written<Vec<_>>>()?.join(", ");
        Ok(match fields.first().map(Field::position) {
            None => String::new(),
            Some(Some(_)) => format!("({written})"),
            Some(None) => format!(" {{ {written} }}"),
        })
    }

    fn number(&mut self, scalar: Scalar, name: &str, json: &Json) -> Written {
        let bits = needed(scalar.from_json(json))?;
        let magnitude =
            if name == "isize" { scalar.sign_extend(bits).unsigned_abs() } else { bits };
        // What overflows here is near the top of a wider `usize` on another machine.
        let below_top = (name == "usize" && bits >> 16 == 0xffff).then_some(!(bits as u32));
        if name.ends_with("size") && magnitude > SMALL_SIZE {
            self.has_large_size = true;
            self.has_fixed_size |= below_top.is_none();
        }
        Ok(match (scalar, below_top) {
            (_, Some(0)) => "usize::MAX".to_owned(),
            (_, Some(distance)) => format!("usize::MAX - {distance}"),
            (Scalar::F32 | Scalar::F64, _) if !json.is_number() => match json.as_str() {
                Some("NaN") => format!("{name}::NAN"),
                Some("inf") => format!("{name}::INFINITY"),
                Some("-inf") => format!("{name}::NEG_INFINITY"),
                _ => format!("{name}::from_bits({bits:#x})"),
            },
            (Scalar::Bool | Scalar::Char, _) => scalar.show(bits),
            _ if self.shows_types => format!("{}_{name}", scalar.show(bits)),
            _ => scalar.show(bits),
        })
    }
}

/// Whether a reference to a literal of this type is `'static`, so that the literal needs no variable.
fn is_constant(ty: &Type) -> bool {
    matches!(ty.kind, Kind::Scalar(_)) || ty.name == "&str"
}
