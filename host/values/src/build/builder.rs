//! Builds a value part by part, asking a [`Source`] for each number, length and variant.

use crate::shape::shape;
use crate::{
    Chosen, DebugInfo, Defaults, Error, Field, Kind, Label, Ownership, Scalar, Source, Step, Tag,
    Type, Variant,
};

/// The guest instance in whose memory a [`Builder`] writes a value.
#[expect(clippy::missing_errors_doc, reason = "each fails when the guest does")]
pub trait Guest {
    /// The whole of the guest's linear memory.
    fn memory(&self) -> &[u8];
    /// Stores `bytes` at `address` in guest memory. As one value they get `label`, the taint tag by
    /// which the explorer ties a value to an input.
    fn write(&mut self, address: u32, bytes: &[u8], label: Label) -> Result<(), Error>;
    /// Takes memory from the guest's allocator, so that the guest can free it later. `size` is
    /// never zero.
    fn allocate(&mut self, size: u32, align: u32) -> Result<u32, Error>;
    /// While a value is built in guest memory, lets the implementor supply a struct or an enum
    /// itself, such as a fake (dummy) one, instead of having it built field by field. Returns true if
    /// it has written a value at the address.
    fn substitute(&mut self, _ty: &Type, _address: u32, _path: &[Step]) -> Result<bool, Error> {
        Ok(false)
    }
}

/// Writes a valid value of a guest type into guest memory, taking each number, length and variant
/// from a [`Source`].
pub struct Builder<'a> {
    pub(super) debug: &'a DebugInfo,
    pub(super) guest: &'a mut dyn Guest,
    pub(super) source: &'a dyn Source,
    /// The fields, indices and variants that lead from the outermost value to the part that is being
    /// built in guest memory.
    pub(super) path: Vec<Step>,
    /// The names of the nested types whose values are currently being built in guest memory,
    /// outermost first.
    pub(super) enclosing: Vec<String>,
    /// How many more fields and elements may be built in guest memory before the value counts as too
    /// large.
    pub(super) budget: u32,
    /// Whether the value being built is a fake (a dummy that no real code will use), so that parts
    /// which cannot be built may be left invalid.
    pub(super) is_placeholder: bool,
}

/// How deeply a value that is built in guest memory may nest. This bounds the recursion on the host's
/// stack.
pub(super) const MAX_DEPTH: usize = 100;
/// How many times an enum may be nested in itself in a value that is built in guest memory. Deeper
/// down, only the variants that do not contain the enum may be chosen.
const MAX_RECURSION: usize = 16;
/// How many fields and elements one value that is built in guest memory may have, which bounds the
/// time to build it.
const MAX_PARTS: u32 = 4 << 20;
/// When a value is built in guest memory, the most bytes that are zeroed for a type that cannot be
/// interpreted, such as a union. Damaged DWARF can give a type any size.
const MAX_OPAQUE_SIZE: u32 = 1 << 24;

impl<'a> Builder<'a> {
    /// Creates a builder that writes a value into guest memory. It asks a `Source`, such as JSON or
    /// the explorer, for the value at a given path of fields and indices.
    pub fn new(
        debug: &'a DebugInfo,
        guest: &'a mut dyn Guest,
        source: &'a dyn Source,
        path: &[Step],
    ) -> Self {
        let (path, enclosing) = (path.to_vec(), Vec::new());
        Builder { debug, guest, source, path, enclosing, budget: MAX_PARTS, is_placeholder: false }
    }

    /// Writes a valid value of `ty` at `address` in guest memory, with the numbers, lengths and
    /// variants that this builder's `Source` gives.
    ///
    /// # Errors
    /// When the source has no such value, or no valid value can be made from outside the guest.
    pub fn build(&mut self, ty: &Type, address: u32) -> Result<(), Error> {
        if self.budget == 0 || self.enclosing.len() == MAX_DEPTH {
            return Err(unbuildable(ty, "it is too large, or contains itself without end"));
        }
        self.budget -= 1;
        let is_composite = matches!(ty.kind, Kind::Struct { .. } | Kind::Enum { .. });
        if is_composite && !self.is_placeholder && self.guest.substitute(ty, address, &self.path)? {
            return Ok(());
        }
        self.enclosing.push(ty.name.clone());
        let built = match shape(self.debug, ty) {
            Ok(shape) => self.library(ty, shape, address),
            Err(_) if self.is_placeholder => self.plain(ty, address),
            Err(error) => Err(error),
        };
        self.enclosing.pop();
        built
    }

    /// Builds a value field by field, as its DWARF describes it, with no regard for invariants.
    pub(super) fn plain(&mut self, ty: &Type, address: u32) -> Result<(), Error> {
        match &ty.kind {
            Kind::Unit => Ok(()),
            Kind::Scalar(scalar) => self.scalar(*scalar, address),
            Kind::Pointer { pointee, ownership } => {
                let pointee = pointee.map(|id| self.debug.ty(id)).transpose()?;
                let target = self.pointer(ty, pointee.as_deref(), *ownership)?;
                self.word(address, target.into())
            }
            Kind::Array { element, length } => {
                let parts: Vec<_> = (0..*length.min(&self.budget)).map(Step::Index).collect();
                self.source.parts(&self.path, &parts)?;
                self.elements(&*self.debug.ty(*element)?, address, *length)
            }
            Kind::Struct { fields, .. } => self.fields(fields, address, !ty.name.starts_with('(')),
            Kind::Enum { tag, variants } => {
                let usable = self.usable_variants(ty, variants)?;
                let names: Vec<_> = usable.iter().map(|variant| variant.name.as_str()).collect();
                let variant = usable[self.source.variant(&self.path, &names)?];
                if !variant.fields.is_empty() {
                    let payload = Step::Variant(variant.name.clone());
                    self.at(payload, |this| this.fields(&variant.fields, address, true))?;
                }
                self.tag(*tag, variant, address)
            }
            Kind::Opaque if self.is_placeholder || ty.short_name() == "MaybeUninit" => {
                self.guest.write(address, &vec![0; ty.size.min(MAX_OPAQUE_SIZE) as usize], 0)
            }
            Kind::Opaque => Err(unbuildable(ty, "it is a union or has bit-fields")),
        }
    }

    pub(super) fn scalar(&mut self, scalar: Scalar, address: u32) -> Result<(), Error> {
        let Chosen { value, label } = self.source.scalar(&self.path, scalar)?;
        self.guest.write(address, &value.to_le_bytes()[..scalar.size() as usize], label)
    }

    fn pointer(
        &mut self,
        ty: &Type,
        pointee: Option<&Type>,
        kind: Ownership,
    ) -> Result<u32, Error> {
        match (kind, pointee) {
            (Ownership::Raw, Some(c)) if c.name == "char" && c.size == 1 => self.c_string(),
            (Ownership::Raw, _) => self.source.parts(&self.path, &[]).map(|()| 0),
            // No table is this long, so a call through it traps.
            (Ownership::Function, _) if self.is_placeholder => Ok(u32::MAX),
            (Ownership::Function, _) | (_, None) => {
                Err(unbuildable(ty, "it is a function pointer"))
            }
            (_, Some(pointee)) => {
                let target = self.allocate(pointee.size, pointee.align)?;
                self.build(pointee, target).map(|()| target)
            }
        }
    }

    /// Builds the fields of a struct or an enum variant in guest memory. If the flag `unwrap_single`
    /// is set, a single positional field is looked up as the whole value, as a newtype is in serde's
    /// JSON.
    pub(super) fn fields(
        &mut self,
        fields: &[Field],
        address: u32,
        unwrap_single: bool,
    ) -> Result<(), Error> {
        let step = |field: &Field| match field.position() {
            Some(position) => Step::Index(position as u32),
            None => Step::Field(field.name.clone()),
        };
        match fields {
            [only] if unwrap_single && only.position().is_some() => self.field(only, address),
            _ => {
                self.source.parts(&self.path, &fields.iter().map(step).collect::<Vec<_>>())?;
                fields.iter().try_for_each(|f| self.at(step(f), |this| this.field(f, address)))
            }
        }
    }

    pub(super) fn field(&mut self, field: &Field, address: u32) -> Result<(), Error> {
        self.build(&*self.debug.ty(field.ty)?, address.wrapping_add(field.offset))
    }

    pub(super) fn elements(
        &mut self,
        element: &Type,
        address: u32,
        length: u32,
    ) -> Result<(), Error> {
        (0..length).try_for_each(|index| {
            let address = address.wrapping_add(index.wrapping_mul(element.size));
            self.at(Step::Index(index), |this| this.build(element, address))
        })
    }

    pub(super) fn tag(
        &mut self,
        tag: Option<Tag>,
        variant: &Variant,
        address: u32,
    ) -> Result<(), Error> {
        let Some((tag, value)) = tag.zip(variant.tag) else { return Ok(()) };
        let bytes = &value.to_le_bytes()[..tag.size as usize];
        self.guest.write(address.wrapping_add(tag.offset), bytes, 0)
    }

    /// The variants of an enum that may be chosen when a value of it is built, which are those that
    /// have values. Recursive variants come last, so that always choosing the first gives a finite
    /// value.
    pub(super) fn usable_variants<'v>(
        &self,
        ty: &Type,
        variants: &'v [Variant],
    ) -> Result<Vec<&'v Variant>, Error> {
        let types = |variant: &'v Variant| variant.fields.iter().flat_map(|f| self.debug.ty(f.ty));
        let mut usable: Vec<_> =
            variants.iter().filter(|variant| self.debug.has_values(variant)).collect();
        let recurses =
            |variant: &&'v Variant| types(variant).any(|field| mentions(&field.name, &ty.name));
        usable.sort_by_key(recurses);
        if self.enclosing.iter().filter(|name| **name == ty.name).count() > MAX_RECURSION {
            usable.retain(|variant| !recurses(variant));
        }
        if usable.is_empty() { Err(Error::Uninhabited(ty.name.clone())) } else { Ok(usable) }
    }

    /// Runs `build` to make one part of the value that is being built: the field, element or variant
    /// that `step` names.
    pub(super) fn at<T>(&mut self, step: Step, build: impl FnOnce(&mut Self) -> T) -> T {
        self.path.push(step);
        let built = build(self);
        self.path.pop();
        built
    }

    pub(super) fn with_defaults<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        let source = std::mem::replace(&mut self.source, &Defaults);
        let built = build(self);
        self.source = source;
        built
    }

    pub(super) fn word(&mut self, address: u32, word: Chosen<u32>) -> Result<(), Error> {
        self.guest.write(address, &word.value.to_le_bytes(), word.label)
    }

    /// Allocates guest memory for the pointee of a pointer that is being built. A pointee of size
    /// zero normally gets a dangling address. In a fake (dummy) value it gets a real block, because
    /// unique addresses are what identify a fake.
    pub(super) fn allocate(&mut self, size: u32, align: u32) -> Result<u32, Error> {
        match size {
            0 if !self.is_placeholder => Ok(align),
            _ => self.guest.allocate(size.max(1), align),
        }
    }
}

/// Whether the type name `name` contains the name `other` as a whole, and not as part of a longer
/// path or identifier.
fn mentions(name: &str, other: &str) -> bool {
    let continues = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
    name.match_indices(other).any(|(at, _)| {
        !name[..at].ends_with(continues) && !name[at + other.len()..].starts_with(continues)
    })
}

pub(super) fn unbuildable(ty: &Type, reason: &'static str) -> Error {
    Error::Unbuildable { ty: ty.name.clone(), reason }
}
