//! Writes assertions that hold for a value in a running guest.
//!
//! A value that Rust can compare is compared with its literal. Any other value is taken apart as far
//! as its parts are public, and is then checked through its items, its text or its getters.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use molerun_host::Error;
use molerun_host::tooling::guest::{Address, Guest, Recipe};
use molerun_host::tooling::prelude::*;
use molerun_rewriter::FunctionId;
use molerun_support::lock;
use molerun_values::{DebugInfo, Defaults, Field, Kind, Ownership, Reader, Scalar, Type, Value};

use super::observers::{Observer, Observers};
use super::spelling::{Spelling, identifier};
use super::types::holds;
use super::values::element_of;
use super::writer::{Purpose, Writer, fresh};
use crate::subject::{formatter, variant_at};

/// The length in bytes of the longest literal or text that an assertion in a generated test may hold.
/// Nobody reads more.
const MAX_LITERAL: usize = 1000;
/// How many levels of fields, variants and items an assertion in a generated test may reach into a
/// value.
const MAX_DEPTH: usize = 6;
/// How many items a generated test takes from an iterator, which may be endless.
const MAX_TAKEN: usize = 16;
/// How many items of a list or a map get assertions of their own in a generated test, when the whole
/// cannot be written as a literal.
const MAX_OPENED: usize = 3;
/// How many getters a generated test calls on a value that has no other way to be checked.
const MAX_GETTERS: usize = 4;
/// A generated test calls getters only on values that are nested less deeply than this, since each
/// getter's result may have getters too.
const MAX_GETTER_DEPTH: usize = 4;
/// A generated test compares a float with a tolerance if its literal has more characters than this.
const MAX_EXACT_FLOAT: usize = 8;
/// In std's hash table, a bucket is full if its control byte is less than this.
const FIRST_VACANT_CONTROL: u8 = 0x80;

/// What is known of a Wasm module's names and types, from which the assertions of all its generated
/// tests are written.
pub struct ModuleFacts {
    pub spelling: Spelling,
    /// The methods by which a generated test can check a value, such as `fmt` and getters, by the
    /// name of the value's type.
    pub observers: HashMap<String, Observers>,
}

/// A value that a generated test checks: the Rust expression by which the test reaches it, and its
/// address in Wasm memory.
pub struct Place {
    pub text: String,
    /// Whether the generated test owns the value that it checks, and so may move it or consume it.
    pub is_owned: bool,
    pub ty: Arc<Type>,
    pub address: Address,
}

impl Place {
    /// The Rust expression for a checked value without its leading `*`s, which a method call or a
    /// field access does not need.
    fn receiver(&self) -> &str {
        self.text.trim_start_matches('*')
    }
}

/// Writes the `assert!` statements of a generated test, during a run of its case whose values are
/// still in Wasm memory.
pub struct Assertions<'a, 'g> {
    pub guest: &'a mut Guest<'g>,
    pub facts: &'a ModuleFacts,
    /// The methods for checking a value, such as `fmt` and getters, that have panicked or trapped in
    /// a run of this case. They are not called again.
    pub broken: &'a Mutex<Vec<FunctionId>>,
    /// The names of the local variables that the generated test has so far.
    pub names: Vec<String>,
    pub statements: Vec<String>,
    /// Whether an expected value has a `usize` so large that the width of `usize` may matter.
    pub has_large_size: bool,
}

impl Assertions<'_, '_> {
    /// Adds the assertions for a value to the generated test, and returns whether there were any.
    pub fn check(&mut self, place: Place, depth: usize) -> Result<bool, Error> {
        let before = self.statements.len();
        if depth < MAX_DEPTH {
            match place.ty.kind {
                Kind::Pointer { pointee: Some(pointee), ownership }
                    if !matches!(ownership, Ownership::Raw | Ownership::Function) =>
                {
                    let (ty, [address]) =
                        (self.debug().ty(pointee)?, self.guest.words(place.address)?);
                    let text = format!("*{}", place.text);
                    self.check(
                        Place { text, is_owned: false, ty, address: Address(address) },
                        depth,
                    )?;
                }
                _ if let Some(literal) = self.literal(&place.ty, place.address) => {
                    self.compare(&place, &literal)
                }
                _ => self.check_parts(&place, depth + 1)?,
            }
        }
        Ok(self.statements.len() > before)
    }

    fn debug(&self) -> &DebugInfo {
        self.facts.spelling.module.info().debug()
    }

    fn read(&self, ty: &Type, address: Address) -> Value {
        Reader::whole(self.debug(), self.guest.bytes()).read(ty, self.guest.bytes_of(ty, address))
    }

    fn literal(&mut self, ty: &Type, address: Address) -> Option<String> {
        if !self.is_comparable(ty, 0) {
            return None;
        }
        let (value, mut writer) =
            (self.read(ty, address), Writer::new(&self.facts.spelling, Purpose::Expected));
        let literal =
            writer.value(ty, &value.first_opaque().is_none().then(|| value.to_json())?, "").ok()?;
        self.has_large_size |= writer.has_large_size;
        let has_nan = literal.contains("::NAN") || literal.contains("::from_bits(");
        (literal.len() <= MAX_LITERAL && (!has_nan || matches!(ty.kind, Kind::Scalar(_))))
            .then_some(literal)
    }

    /// Whether a type is known to implement `PartialEq` and `Debug`, so that `assert_eq!` accepts it.
    pub fn is_comparable(&self, ty: &Type, depth: usize) -> bool {
        let is = |id| self.debug().ty(id).is_ok_and(|ty| self.is_comparable(&ty, depth + 1));
        let are = |fields: &[Field]| fields.iter().all(|field| is(field.ty));
        let writer = Writer::new(&self.facts.spelling, Purpose::Expected);
        match &ty.kind {
            _ if depth > MAX_DEPTH => false,
            _ if let Some(element) = element_of(&writer, ty) => is(element),
            Kind::Unit | Kind::Scalar(_) => true,
            Kind::Pointer { pointee, ownership: Ownership::Shared | Ownership::Boxed } => {
                pointee.is_some_and(is)
            }
            Kind::Struct { fields, .. } if ty.name.starts_with('(') => are(fields),
            Kind::Enum { variants, .. } if ty.is_std() => {
                variants.iter().all(|variant| are(&variant.fields))
            }
            _ if ty.is_std() || ty.name == "&str" || ty.name == "&std::path::Path" => {
                let plain =
                    ["&str", "Path", "String", "PathBuf", "OsString", "Duration", "SystemTime"];
                plain.contains(&ty.short_name()) || ty.path() == "core::ops::range::Range"
            }
            _ => self
                .facts
                .observers
                .get(&ty.name)
                .is_some_and(|it| it.has_equality && it.debug.is_some()),
        }
    }

    fn compare(&mut self, place: &Place, literal: &str) {
        let (text, receiver) = (&place.text, place.receiver());
        let statement = match (&place.ty.kind, self.read(&place.ty, place.address)) {
            _ if literal == "()" => return,
            (Kind::Scalar(Scalar::Bool), _) => {
                format!("assert!({}{text});", if literal == "true" { "" } else { "!" })
            }
            (Kind::Scalar(Scalar::F32 | Scalar::F64), _) if literal.ends_with(['N', ')']) => {
                format!("assert!({receiver}.is_nan());")
            }
            // The last digit of a sine or a power is not the same on every system.
            (Kind::Scalar(float @ (Scalar::F32 | Scalar::F64)), _)
                if literal.len() > MAX_EXACT_FLOAT && !literal.contains("::") =>
            {
                let tolerance = if *float == Scalar::F32 { "1e-6" } else { "1e-12" };
                format!("assert!(({text} / {literal} - 1.0).abs() < {tolerance});")
            }
            (_, Value::List(items)) if items.is_empty() => {
                format!("assert!({receiver}.is_empty());")
            }
            (_, Value::Text(content))
                if matches!(place.ty.short_name(), "String" | "Cow")
                    && !place.ty.name.contains("std::") =>
            {
                format!("assert_eq!({text}, {content:?});")
            }
            _ => {
                format!("assert_eq!({text}, {});", literal.strip_prefix("vec!").unwrap_or(literal))
            }
        };
        self.statements.push(statement);
    }

    /// Adds assertions on the parts of a value that cannot be compared with a literal.
    fn check_parts(&mut self, place: &Place, depth: usize) -> Result<(), Error> {
        let (ty, receiver) = (&*place.ty, place.receiver());
        let writer = Writer::new(&self.facts.spelling, Purpose::Expected);
        if let Some(element) = element_of(&writer, ty) {
            return self.list(place, self.debug().ty(element)?, depth);
        }
        match ty.path() {
            "core::option::Option" | "core::result::Result" => self.variant(place, depth)?,
            "std::collections::hash::map::HashMap" => self.map(place, depth)?,
            "std::io::error::Error" | "core::io::error::Error" => {
                match self.read(ty, place.address) {
                    Value::Variant(os, code) if os == "Os" && code.len() == 1 => {
                        self.statements.push(format!(
                            "assert_eq!({receiver}.raw_os_error(), Some({}));",
                            code[0].1
                        ))
                    }
                    Value::Variant(kind, _) if kind != "Uncategorized" => self.statements.push(
                        format!("assert_eq!({receiver}.kind(), std::io::ErrorKind::{kind});"),
                    ),
                    _ => {}
                }
            }
            _ if ty.name.starts_with('(') => self.fields(place, depth)?,
            path if path.contains("::collections::") && !path.contains("Iter") => {
                let names = ["items", "length", "len"];
                let is_collection =
                    ["Set", "Map", "Deque", "Heap"].iter().any(|end| path.ends_with(end));
                if let Some(length) = self.word(place, &names).filter(|_| is_collection) {
                    self.length(receiver, length);
                }
            }
            _ if ty.is_std() => {}
            _ => self.check_user_type(place, depth)?,
        }
        Ok(())
    }

    /// Adds to a generated test a `let` statement and the assertions on its variable. If there is
    /// nothing to assert, the `let` is removed again, and the result is false.
    fn check_bound(
        &mut self,
        hint: &str,
        statement: impl FnOnce(&str) -> String,
        place: impl FnOnce(&str) -> Place,
        depth: usize,
    ) -> Result<bool, Error> {
        let name = fresh(hint, &self.names);
        self.statements.push(statement(&name));
        self.names.push(name.clone());
        let is_used = self.check(place(&name), depth)?;
        if !is_used {
            self.statements.pop();
            self.names.pop();
        }
        Ok(is_used)
    }

    fn variant(&mut self, place: &Place, depth: usize) -> Result<(), Error> {
        let Some(variant) = variant_at(self.guest, &place.ty, place.address) else { return Ok(()) };
        let (name, is_owned) = (&variant.name, place.is_owned);
        if let Some(field) = variant.fields.first() {
            let (ty, address) = (self.debug().ty(field.ty)?, place.address + field.offset);
            let (borrow, follow) = if is_owned { ("", "") } else { ("&", "*") };
            let statement = |bound: &str| {
                format!(
                    "let {name}({bound}) = {borrow}{} else {{ panic!(\"expected {name}\") }};",
                    place.text
                )
            };
            let inner =
                |bound: &str| Place { text: format!("{follow}{bound}"), is_owned, ty, address };
            if self.check_bound(
                if name == "Err" { "error" } else { "value" },
                statement,
                inner,
                depth,
            )? {
                return Ok(());
            }
        }
        self.statements.push(format!(
            "assert!({}.is_{}());",
            place.receiver(),
            name.to_lowercase()
        ));
        Ok(())
    }

    fn fields(&mut self, place: &Place, depth: usize) -> Result<(), Error> {
        for field in
            place.ty.fields().iter().filter(|it| it.public || place.ty.name.starts_with('('))
        {
            let name =
                field.position().map_or_else(|| identifier(&field.name), |it| it.to_string());
            let (text, ty) = (format!("{}.{name}", place.receiver()), self.debug().ty(field.ty)?);
            self.check(
                Place { text, is_owned: false, ty, address: place.address + field.offset },
                depth,
            )?;
        }
        Ok(())
    }

    fn length(&mut self, receiver: &str, length: u32) {
        self.statements.push(match length {
            0 => format!("assert!({receiver}.is_empty());"),
            _ => format!("assert_eq!({receiver}.len(), {length});"),
        });
    }

    fn list(&mut self, place: &Place, element: Arc<Type>, depth: usize) -> Result<(), Error> {
        let (start, length) = match place.ty.kind {
            Kind::Array { length, .. } => (Some(place.address.0), Some(length)),
            _ => (self.word(place, &["ptr", "data_ptr"]), self.word(place, &["len", "length"])),
        };
        let Some((start, length)) = start.zip(length) else { return Ok(()) };
        self.length(place.receiver(), length);
        let addresses = (0..length).map(|index| Address(start) + index.wrapping_mul(element.size));
        self.elements(place.receiver(), &element, addresses, depth)
    }

    fn elements(
        &mut self,
        list: &str,
        ty: &Arc<Type>,
        addresses: impl Iterator<Item = Address>,
        depth: usize,
    ) -> Result<(), Error> {
        for (index, address) in addresses.take(MAX_OPENED).enumerate() {
            self.check(
                Place {
                    text: format!("{list}[{index}]"),
                    is_owned: false,
                    ty: Arc::clone(ty),
                    address,
                },
                depth,
            )?;
        }
        Ok(())
    }

    /// Adds assertions on a `HashMap`'s length and on a few entries to a generated test. In Wasm
    /// memory, the hash table has a control byte for each bucket, and the buckets lie before those
    /// bytes, in reverse order.
    fn map(&mut self, place: &Place, depth: usize) -> Result<(), Error> {
        let Some(length) = self.word(place, &["items"]) else { return Ok(()) };
        self.length(place.receiver(), length);
        let pair = field_named(self.debug(), &place.ty, &["table"]).and_then(|(_, table)| {
            match &table.kind {
                Kind::Struct { generics, .. } => self.debug().ty(*generics.first()?).ok(),
                _ => None,
            }
        });
        let (Some(pair), Some(bytes), Some(last)) =
            (pair, self.word(place, &["ctrl"]), self.word(place, &["bucket_mask"]))
        else {
            return Ok(());
        };
        let [key, value] = pair.fields() else { return Ok(()) };
        let (key_type, ty, mut entries) =
            (self.debug().ty(key.ty)?, self.debug().ty(value.ty)?, Vec::new());
        let states = self.guest.read(Address(bytes), last.saturating_add(1))?.to_vec();
        for (_, number) in states
            .iter()
            .zip(1_u32..)
            .filter(|(state, _)| **state < FIRST_VACANT_CONTROL)
            .take(length as usize)
        {
            let bucket = Address(bytes.wrapping_sub(number.wrapping_mul(pair.size)));
            let index = match self.read(&key_type, bucket + key.offset) {
                Value::Text(text) if key_type.short_name() == "String" => Some(format!("{text:?}")),
                _ => self.literal(&key_type, bucket + key.offset).map(|key| format!("&{key}")),
            };
            entries.extend(index.map(|index| (index, bucket + value.offset)));
        }
        entries.sort_by(|a, b| a.0.cmp(&b.0));
        for (index, address) in entries.into_iter().take(MAX_OPENED) {
            let text = format!("{}[{index}]", place.receiver());
            self.check(Place { text, is_owned: false, ty: Arc::clone(&ty), address }, depth)?;
        }
        Ok(())
    }

    /// Reads the 32-bit field of a value that has one of these names, at any depth.
    fn word(&self, place: &Place, names: &[&str]) -> Option<u32> {
        let (offset, _) = field_named(self.debug(), &place.ty, names)?;
        self.guest.words(place.address + offset).ok().map(|[word]| word)
    }

    /// Adds assertions to a generated test for a value whose type is not std's. They use the first
    /// that the value has of: an iterator's items, `Display` text, `Debug` text, a variant and public
    /// fields, and getters.
    fn check_user_type(&mut self, place: &Place, depth: usize) -> Result<(), Error> {
        let (facts, none, before) = (self.facts, Observers::default(), self.statements.len());
        let (observers, receiver) =
            (facts.observers.get(&place.ty.name).unwrap_or(&none), place.receiver());
        let broken = lock(self.broken).clone();
        let works = |observer: &&Observer| !broken.contains(&observer.function);
        if let Some(next) = observers.next.as_ref().filter(|next| works(next) && place.is_owned) {
            return self.items(place, next, depth);
        }
        let is_portable = !varies_by_platform(self.debug(), &place.ty);
        let texts = [
            (observers.display.as_ref(), format!("{receiver}.to_string()")),
            (
                observers.debug.as_ref().filter(|_| is_portable),
                format!("format!(\"{{:?}}\", {receiver})"),
            ),
        ];
        for (observer, expression) in texts {
            if let Some(observer) = observer.filter(works)
                && let (_, Some(text)) = self.observe(observer, place.address)?
                && text.len() <= MAX_LITERAL
                && !text.contains("0x")
            {
                self.statements.push(format!("assert_eq!({expression}, {text:?});"));
                return Ok(());
            }
        }
        if let Some((variant, path)) =
            variant_at(self.guest, &place.ty, place.address).zip(facts.spelling.of(place.ty.path()))
        {
            self.statements.push(format!(
                "assert!(matches!({}, {path}::{} {{ .. }}));",
                place.text, variant.name
            ));
        }
        self.fields(place, depth)?;
        let room = if self.statements.len() == before && depth < MAX_GETTER_DEPTH {
            MAX_GETTERS
        } else {
            0
        };
        for (name, getter) in
            observers.getters.iter().filter(|(_, getter)| works(&getter)).take(room)
        {
            let (ty, (address, _)) =
                (Arc::clone(&getter.layout.ty.result), self.observe(getter, place.address)?);
            let call = format!("{receiver}.{}()", identifier(name));
            if self.is_comparable(&ty, 0) {
                self.check(Place { text: call, is_owned: false, ty, address }, depth)?;
            } else {
                let result =
                    |bound: &str| Place { text: bound.to_owned(), is_owned: true, ty, address };
                self.check_bound(name, |bound| format!("let {bound} = {call};"), result, depth)?;
            }
        }
        Ok(())
    }

    fn items(&mut self, place: &Place, next: &Observer, depth: usize) -> Result<(), Error> {
        let (option, mut items, mut ty) = (&next.layout.ty.result, Vec::new(), None);
        while items.len() < MAX_TAKEN {
            let (address, _) = self.observe(next, place.address)?;
            let Some(item) =
                variant_at(self.guest, option, address).and_then(|it| it.fields.first())
            else {
                break;
            };
            items.push(address + item.offset);
            ty = Some(self.debug().ty(item.ty)?);
        }
        let iterator = place.receiver();
        let Some(ty) = ty else {
            self.statements.push(format!("assert_eq!({iterator}.count(), 0);"));
            return Ok(());
        };
        let name = fresh("items", &self.names);
        self.names.push(name.clone());
        self.statements
            .push(format!("let {name}: Vec<_> = {iterator}.take({MAX_TAKEN}).collect();"));
        match items.iter().map(|&address| self.literal(&ty, address)).collect::<Option<Vec<_>>>() {
            Some(literals) => {
                self.statements.push(format!("assert_eq!({name}, [{}]);", literals.join(", ")))
            }
            None => {
                self.length(&name, items.len() as u32);
                self.elements(&name, &ty, items.into_iter(), depth)?;
            }
        }
        Ok(())
    }

    /// Calls a method such as `fmt`, `next` or a getter on a value in Wasm memory, to learn what a
    /// generated test can assert. Returns the address of the result, and the text that the method has
    /// written if it is a `fmt`.
    fn observe(
        &mut self,
        observer: &Observer,
        value: Address,
    ) -> Result<(Address, Option<String>), Error> {
        let (Observer { function, layout }, guest) = (observer, &mut *self.guest);
        let substitute = |guest: &mut Guest<'_>, ty: &Type, address, _: &[molerun_values::Step]| {
            formatter::build(guest, ty, address).map(|()| true)
        };
        let called = guest
            .build_arguments(*function, layout, |guest, index, ty, address| match index {
                0 => guest.write_words(address, &[value.0]),
                _ => guest.build(
                    ty,
                    address,
                    Recipe { source: &Defaults, path: &[], substitute: Some(&substitute) },
                ),
            })
            .and_then(|arguments| {
                Ok((guest.call_for_value(*function, layout, &arguments)?, arguments))
            });
        let (result, arguments) = called.inspect_err(|_| lock(self.broken).push(*function))?;
        let has_failed =
            variant_at(guest, &layout.ty.result, result).is_some_and(|it| it.name == "Err");
        let formatter =
            layout.ty.params.get(1).zip(arguments.addresses.get(1)).filter(|_| !has_failed);
        Ok((
            result,
            formatter.and_then(|(param, &address)| formatter::written(guest, &param.ty, address)),
        ))
    }
}

/// The offset and the type of the least deeply nested field of `ty` that has one of these names.
fn field_named(debug: &DebugInfo, ty: &Type, names: &[&str]) -> Option<(u32, Arc<Type>)> {
    let mut level = vec![(0, ty.fields().to_vec())];
    for _ in 0..MAX_DEPTH {
        let mut deeper = Vec::new();
        for (start, fields) in level {
            for field in fields {
                let (offset, ty) = (field.offset.checked_add(start)?, debug.ty(field.ty).ok()?);
                if names.contains(&&*field.name) {
                    return Some((offset, ty));
                }
                deeper.push((offset, ty.fields().to_vec()));
            }
        }
        level = deeper;
    }
    None
}

/// Whether a type holds one of std's whose `Debug` text is not the same on every system.
fn varies_by_platform(debug: &DebugInfo, ty: &Type) -> bool {
    let modules = ["std::time::", "std::fs::", "std::process::", "std::net::", "std::thread::"];
    holds(debug, ty, |part| modules.iter().any(|module| part.name.contains(module)))
}
