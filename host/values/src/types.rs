//! Guest types, as DWARF describes them.

use crate::Scalar;

/// Identifies a type by the offset of its DWARF entry. Each compile unit has its own copy of a
/// type, so two ids can mean one type. Compare [`Type::name`] to tell whether types are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TypeId(pub(crate) usize);

/// A type of the guest's source language, with its layout in memory.
#[derive(Clone, Debug)]
pub struct Type {
    /// The type's full path, with type arguments: `alloc::vec::Vec<u8, alloc::alloc::Global>`.
    pub name: String,
    /// The size of a value of the type, in bytes.
    pub size: u32,
    /// The type's alignment in bytes, which is a power of two.
    pub align: u32,
    /// What sort of type this is, with its fields, variants or pointee.
    pub kind: Kind,
}

/// The structure of a guest type: a scalar, a pointer, a struct, an enum and so on.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the fields' names say it")]
pub enum Kind {
    /// The guest's type is Rust's `()` or C's `void`.
    Unit,
    /// The guest's type is a number, `bool` or `char`.
    Scalar(Scalar),
    /// A pointer of one word. A pointer to a slice or a trait object is a [`Kind::Struct`].
    Pointer { pointee: Option<TypeId>, ownership: Ownership },
    /// An array of a fixed length, `[T; N]`.
    Array { element: TypeId, length: u32 },
    /// A struct, tuple, closure or wide pointer, with its type arguments.
    Struct { fields: Vec<Field>, generics: Vec<TypeId> },
    /// An enum or a coroutine; `!` has no variants.
    Enum { tag: Option<Tag>, variants: Vec<Variant> },
    /// A union, or anything else whose bytes cannot be interpreted.
    Opaque,
}

/// The kind of a pointer type: `&T`, `&mut T`, `Box<T>`, a raw pointer or a function pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are Rust's")]
pub enum Ownership {
    Shared,
    Mutable,
    Boxed,
    Raw,
    Function,
}

/// A field of a struct or a variant.
#[derive(Clone, Debug)]
pub struct Field {
    /// The field's name. Positional fields are named `__0`, `__1` and so on.
    pub name: String,
    /// The field's offset in bytes from the start of its struct or enum.
    pub offset: u32,
    /// The field's type, which [`DebugInfo::ty`](crate::DebugInfo::ty) looks up.
    pub ty: TypeId,
    /// Whether the field is `pub`, so that code outside its crate can set it.
    pub public: bool,
}

/// Where an enum keeps its discriminant, which may be a niche in a field.
#[derive(Clone, Copy, Debug)]
pub struct Tag {
    /// The discriminant's offset in bytes from the start of the enum.
    pub offset: u32,
    /// The discriminant's size in bytes, which is at most 16.
    pub size: u32,
}

/// A variant of an enum.
#[derive(Clone, Debug)]
pub struct Variant {
    /// The variant's name, without the path of its enum.
    pub name: String,
    /// The value of the enum's discriminant that selects this variant. `None` for the variant whose
    /// own data holds the niche, which every unlisted value selects.
    pub tag: Option<u128>,
    /// The variant's fields, in declaration order.
    pub fields: Vec<Field>,
}

impl Type {
    /// The type's path without type arguments: `alloc::vec::Vec`.
    pub fn path(&self) -> &str {
        self.name.split('<').next().unwrap_or_default()
    }

    /// The type's name without its modules and type arguments: `Vec`.
    pub fn short_name(&self) -> &str {
        self.path().rsplit("::").next().unwrap_or_default()
    }

    /// Whether the type is defined in `std`, `core` or `alloc`.
    pub fn is_std(&self) -> bool {
        ["std::", "core::", "alloc::"].iter().any(|root| self.name.starts_with(root))
    }

    /// Whether the type is the future of an async function, block or closure.
    pub fn is_coroutine(&self) -> bool {
        matches!(self.kind, Kind::Enum { .. }) && self.short_name().starts_with("{async")
    }

    /// The fields of a struct. Empty for any other kind of type.
    pub fn fields(&self) -> &[Field] {
        match &self.kind {
            Kind::Struct { fields, .. } => fields,
            _ => &[],
        }
    }

    /// Whether the type is a named struct with a field that is not `pub`, so that only its own
    /// crate can construct it.
    pub fn has_private_fields(&self) -> bool {
        self.name.contains("::") && self.fields().iter().any(|field| !field.public)
    }

    /// The type's name without module paths, for messages: `Result<u32, String>`.
    pub fn brief(&self) -> String {
        let name = self.name.replace(", alloc::alloc::Global", "");
        let mut brief = String::new();
        for piece in name.split_inclusive("::") {
            match piece.strip_suffix("::") {
                Some(path) => {
                    brief += path.trim_end_matches(|c: char| c.is_alphanumeric() || c == '_');
                }
                None => brief += piece,
            }
        }
        brief
    }
}

impl Field {
    /// The index of a positional field, as in a tuple. `None` for a named field.
    pub fn position(&self) -> Option<usize> {
        self.name.strip_prefix("__")?.parse().ok()
    }
}

impl Tag {
    /// Reads the discriminant from the `bytes` of an enum, and returns the one of `variants` that
    /// it selects.
    pub fn variant_of<'a>(self, variants: &'a [Variant], bytes: &[u8]) -> Option<&'a Variant> {
        let found = crate::scalar::load(bytes, self.offset, self.size)?;
        let tagged = variants.iter().find(|variant| variant.tag == Some(found));
        tagged.or_else(|| variants.iter().find(|variant| variant.tag.is_none()))
    }
}
