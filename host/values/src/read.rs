//! Reads values out of guest memory. Bad pointers, bad tags and cycles give [`Value::Opaque`].

use crate::scalar::load;
use crate::shape::{RC_HEADER_SIZE, Sequence, Shape, shape};
use crate::{DebugInfo, Field, Kind, Ownership, Scalar, Type, TypeId, Value, Variant};

/// Turns bytes of guest memory into a [`Value`], following pointers, up to a limit on the total
/// size.
pub struct Reader<'a> {
    debug: &'a DebugInfo,
    memory: &'a [u8],
    /// How many more fields and elements may be read from guest memory before the rest of the value
    /// is elided.
    budget: usize,
    depth: u32,
}

/// How deeply a value that is read from guest memory may nest before the rest is elided. This also
/// ends a cycle of pointers.
const MAX_DEPTH: u32 = 64;
/// How many fields and elements of a guest value are read for a message, which should stay a few
/// lines long.
const BRIEF_PARTS: usize = 100;
/// How many fields and elements of a guest value are read when it is to be stored or compared, which
/// bounds the host's time and memory.
const WHOLE_PARTS: usize = 4 << 20;
/// When a guest value is read up to a limit on its number of fields and elements, this many bytes of
/// a string count as one element.
const TEXT_BYTES_PER_PART: usize = 8;

impl<'a> Reader<'a> {
    /// A reader for showing values to people, which cuts long ones short.
    pub fn brief(debug: &'a DebugInfo, memory: &'a [u8]) -> Self {
        Reader { debug, memory, budget: BRIEF_PARTS, depth: 0 }
    }

    /// A reader for values that are stored or compared, which cuts short only values of millions of
    /// parts.
    pub fn whole(debug: &'a DebugInfo, memory: &'a [u8]) -> Self {
        Reader { debug, memory, budget: WHOLE_PARTS, depth: 0 }
    }

    /// Reads the value of type `ty` that starts at the beginning of `bytes`. Parts that cannot be
    /// read become [`Value::Opaque`].
    pub fn read(&mut self, ty: &Type, bytes: &[u8]) -> Value {
        if self.budget == 0 || self.depth == MAX_DEPTH {
            return elided();
        }
        self.budget -= 1;
        self.depth += 1;
        let value = self.try_read(ty, bytes);
        self.depth -= 1;
        value.unwrap_or_else(|| Value::Opaque(format!("<{}>", ty.brief())))
    }

    fn try_read(&mut self, ty: &Type, bytes: &[u8]) -> Option<Value> {
        let word = |offset| Some(load(bytes, offset, 4)? as u32);
        match shape(self.debug, ty).ok()? {
            Shape::Sequence(_) if ty.name.starts_with('*') => None,
            Shape::Sequence(sequence) => {
                self.sequence(&sequence, word(sequence.pointer)?, word(sequence.length)?)
            }
            Shape::Counted(inner) => {
                self.at(&inner, word(0)?.checked_add(RC_HEADER_SIZE.next_multiple_of(inner.align))?)
            }
            Shape::Wrapper(field) => self.field(&field, bytes),
            Shape::CloneOnWrite => {
                self.field(variant(self.debug, ty, bytes)?.fields.first()?, bytes)
            }
            Shape::NonZero(scalar) => Some(Value::Scalar(scalar, load(bytes, 0, scalar.size())?)),
            Shape::Time { secs, nanos, .. } => {
                let part = |name: &str, offset, size: u8| {
                    let bits = load(bytes, offset, size.into())?;
                    Some((name.to_owned(), Value::Scalar(Scalar::Unsigned(size), bits)))
                };
                let parts = vec![part("secs", secs, 8)?, part("nanos", nanos, 4)?];
                Some(Value::Struct(ty.short_name().to_owned(), parts))
            }
            Shape::IoError(data) => io_error(self.read(&data, bytes)),
            Shape::Dynamic { .. } | Shape::NonNull(_) | Shape::Weak | Shape::DefaultOnly => None,
            Shape::Plain => self.plain(ty, bytes),
        }
    }

    fn plain(&mut self, ty: &Type, bytes: &[u8]) -> Option<Value> {
        Some(match &ty.kind {
            Kind::Unit => Value::Struct(String::new(), Vec::new()),
            Kind::Scalar(scalar) => Value::Scalar(*scalar, load(bytes, 0, scalar.size())?),
            Kind::Pointer { pointee, ownership } => {
                self.pointer(*pointee, *ownership, load(bytes, 0, 4)? as u32)?
            }
            Kind::Array { element, length } => {
                self.list(&*self.debug.ty(*element).ok()?, bytes, *length)?
            }
            Kind::Struct { fields, .. } => {
                let name = if ty.name.starts_with('(') { "" } else { ty.short_name() };
                Value::Struct(name.to_owned(), self.fields(fields, bytes)?)
            }
            Kind::Enum { .. } => {
                let variant = variant(self.debug, ty, bytes)?;
                Value::Variant(variant.name.clone(), self.fields(&variant.fields, bytes)?)
            }
            Kind::Opaque => return None,
        })
    }

    fn pointer(
        &mut self,
        pointee: Option<TypeId>,
        ownership: Ownership,
        address: u32,
    ) -> Option<Value> {
        let pointee = pointee.and_then(|id| self.debug.ty(id).ok());
        match (ownership, pointee) {
            (Ownership::Shared | Ownership::Mutable | Ownership::Boxed, Some(pointee)) => {
                self.at(&pointee, address)
            }
            (Ownership::Raw, Some(c)) if c.name == "char" && c.size == 1 && address != 0 => {
                let rest = self.memory.get(address as usize..)?;
                let rest = &rest[..rest.len().min(TEXT_BYTES_PER_PART * self.budget + 1)];
                Some(self.text(rest.split(|&byte| byte == 0).next()?))
            }
            _ => Some(Value::Opaque(format!("{address:#x}"))),
        }
    }

    fn at(&mut self, ty: &Type, address: u32) -> Option<Value> {
        let bytes = if ty.size == 0 { &[] } else { self.memory.get(address as usize..)? };
        Some(self.read(ty, bytes))
    }

    fn sequence(&mut self, sequence: &Sequence, address: u32, length: u32) -> Option<Value> {
        let header = sequence.header.next_multiple_of(sequence.element_layout().1);
        let bytes = self.memory.get(address.checked_add(header)? as usize..).unwrap_or_default();
        match &sequence.element {
            Some(element) => self.list(element, bytes, length),
            None => {
                let length = length.checked_sub(sequence.nul_terminated.into())?;
                Some(self.text(bytes.get(..length as usize)?))
            }
        }
    }

    fn text(&mut self, bytes: &[u8]) -> Value {
        let shown = &bytes[..bytes.len().min(TEXT_BYTES_PER_PART * self.budget)];
        self.budget -= shown.len() / TEXT_BYTES_PER_PART;
        match str::from_utf8(shown) {
            Ok(text) if shown.len() == bytes.len() => Value::Text(text.to_owned()),
            _ if shown.len() == bytes.len() => {
                Value::Opaque(format!("b\"{}\"", shown.escape_ascii()))
            }
            _ => Value::Opaque(format!("{:?}..", String::from_utf8_lossy(shown))),
        }
    }

    fn list(&mut self, element: &Type, bytes: &[u8], length: u32) -> Option<Value> {
        let mut items = Vec::new();
        for index in 0..length {
            if self.budget == 0 || self.depth == MAX_DEPTH {
                items.push(elided());
                break;
            }
            items.push(self.read(element, bytes.get(index.checked_mul(element.size)? as usize..)?));
        }
        Some(Value::List(items))
    }

    fn field(&mut self, field: &Field, bytes: &[u8]) -> Option<Value> {
        Some(self.read(&*self.debug.ty(field.ty).ok()?, bytes.get(field.offset as usize..)?))
    }

    fn fields(&mut self, fields: &[Field], bytes: &[u8]) -> Option<Vec<(String, Value)>> {
        let read = |field: &Field| {
            let name = if field.position().is_some() { "" } else { &field.name };
            Some((name.to_owned(), self.field(field, bytes)?))
        };
        fields.iter().map(read).collect()
    }
}

fn elided() -> Value {
    Value::Opaque("..".to_owned())
}

fn variant<'t>(debug: &DebugInfo, ty: &'t Type, bytes: &[u8]) -> Option<&'t Variant> {
    match &ty.kind {
        Kind::Enum { tag: Some(tag), variants } => tag.variant_of(variants, bytes),
        Kind::Enum { tag: None, variants } => {
            variants.iter().find(|variant| debug.has_values(variant))
        }
        _ => None,
    }
}

/// Reduces the enum inside an `io::Error` to its OS code, or else to its `ErrorKind`. Those are the
/// forms from which the error can be built again.
fn io_error(data: Value) -> Option<Value> {
    match data {
        Value::Variant(ref name, _) if name == "Os" => Some(data),
        Value::Variant(_, mut fields) => match fields.pop()?.1 {
            Value::Struct(_, fields) => {
                fields.into_iter().find_map(|(name, kind)| (name == "kind").then_some(kind))
            }
            kind => Some(kind),
        },
        _ => None,
    }
}
