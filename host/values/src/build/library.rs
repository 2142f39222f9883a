//! Builds the standard library's types so that their invariants hold.

use super::builder::{Builder, unbuildable};
use crate::shape::{RC_HEADER_SIZE, Sequence, Shape};
use crate::{Chosen, Error, Field, Kind, Scalar, Step, Tag, Text, Type, Variant};

/// The header of a new `Rc` or `Arc`: the strong count and the weak count, each one.
const SOLE_OWNER: [u8; 8] = [1, 0, 0, 0, 1, 0, 0, 0];
/// The size in bytes of the vtable that is made up for a trait object inside a fake (dummy) value. It
/// has room for 61 methods.
const FAKE_VTABLE_SIZE: u32 = 256;
/// The start of the vtable that is made up for a trait object inside a fake (dummy) value: no
/// destructor, size 0 and alignment 1.
const FAKE_VTABLE_HEADER: [u8; 12] = [0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0];
/// The control bytes of an empty hash table: one group, in which every slot is empty.
const EMPTY_GROUP: [u8; 16] = [0xff; 16];

impl Builder<'_> {
    /// Builds a value of `ty` at `address` in guest memory. `shape` says whether `ty` is a type of
    /// std with invariants to uphold, such as `Vec` or `Rc`, or is built plainly by its fields.
    pub(super) fn library(&mut self, ty: &Type, shape: Shape, address: u32) -> Result<(), Error> {
        let at = |offset: u32| address.wrapping_add(offset);
        match shape {
            Shape::Plain => self.plain(ty, address),
            Shape::Sequence(sequence) => self.sequence(ty, &sequence, address),
            Shape::Counted(inner) => {
                let block = self.boxed(&inner, RC_HEADER_SIZE)?;
                self.word(address, block.into())
            }
            Shape::Dynamic { trait_path, data, vtable, header } => {
                let (block, table) = self.trait_object(ty, &trait_path, header)?;
                self.word(at(data), block.into())?;
                self.word(at(vtable), table.into())
            }
            Shape::Wrapper(payload) => {
                let mut others = ty.fields().iter().filter(|field| field.name != payload.name);
                self.with_defaults(|this| others.try_for_each(|field| this.field(field, address)))?;
                self.field(&payload, address)
            }
            Shape::CloneOnWrite => self.named_variant(ty, "Owned", address),
            Shape::NonZero(scalar) => {
                let chosen = self.source.scalar(&self.path, scalar)?;
                let Chosen { value, label } = if chosen.value == 0 { 1.into() } else { chosen };
                self.guest.write(address, &value.to_le_bytes()[..scalar.size() as usize], label)
            }
            Shape::Time { secs, nanos, max_secs } => {
                let parts = [Step::Field("secs".into()), Step::Field("nanos".into())];
                self.source.parts(&self.path, &parts)?;
                let [secs_step, nanos_step] = parts;
                let range = max_secs.map_or(Scalar::Unsigned(8), |max| Scalar::UpTo(8, max));
                self.at(secs_step, |this| this.scalar(range, at(secs)))?;
                self.at(nanos_step, |this| this.scalar(Scalar::UpTo(4, 999_999_999), at(nanos)))
            }
            Shape::IoError(data) => self.io_error(&data, address),
            Shape::NonNull(pointee) => {
                let target = self.non_null(pointee.as_deref())?;
                self.word(address, target.into())
            }
            // The address of a `Weak` that never had a value.
            Shape::Weak => self.guest.write(address, &vec![0xff; ty.size.min(8) as usize], 0),
            Shape::DefaultOnly => {
                self.source.parts(&self.path, &[])?;
                self.with_defaults(|this| this.plain(ty, address))
            }
        }
    }

    pub(super) fn c_string(&mut self) -> Result<u32, Error> {
        let mut text = self.source.text(&self.path)?;
        text.bytes.push(0.into());
        let block = self.allocate(text.bytes.len() as u32, 1)?;
        self.bytes(&text, block).map(|()| block)
    }

    fn sequence(&mut self, ty: &Type, sequence: &Sequence, address: u32) -> Result<(), Error> {
        let mut text = Text::default();
        let length = if sequence.element.is_some() {
            self.source.length(&self.path)?
        } else {
            text = self.source.text(&self.path)?;
            if sequence.nul_terminated {
                text.bytes.retain(|byte| byte.value != 0);
                text.bytes.push(0.into());
                text.length = 0;
            }
            Chosen { value: text.bytes.len() as u32, label: text.length }
        };
        let (element_size, element_align) = sequence.element_layout();
        let header = sequence.header.next_multiple_of(element_align);
        let align = if header > 0 { element_align.max(4) } else { element_align };
        let size = (length.value.checked_mul(element_size))
            .and_then(|size| size.checked_add(header)?.checked_next_multiple_of(align))
            .ok_or_else(|| unbuildable(ty, "it is too large"))?;
        let block = self.allocate(size, align)?;
        if header > 0 {
            self.guest.write(block, &SOLE_OWNER, 0)?;
        }
        let first = block.wrapping_add(header);
        match &sequence.element {
            Some(element) => self.elements(element, first, length.value)?,
            None => self.bytes(&text, first)?,
        }
        self.word(address.wrapping_add(sequence.pointer), block.into())?;
        if let Some(capacity) = sequence.capacity {
            // With the length's label, "is it full?" is always true and so not worth exploring.
            self.word(address.wrapping_add(capacity), length)?;
        }
        self.word(address.wrapping_add(sequence.length), length)
    }

    fn bytes(&mut self, text: &Text, address: u32) -> Result<(), Error> {
        if !text.bytes.is_empty() && text.bytes.iter().all(|byte| byte.label == 0) {
            let bytes: Vec<_> = text.bytes.iter().map(|byte| byte.value).collect();
            return self.guest.write(address, &bytes, 0);
        }
        (text.bytes.iter().zip(0..)).try_for_each(|(byte, at)| {
            self.guest.write(address.wrapping_add(at), &[byte.value], byte.label)
        })
    }

    /// Builds a value in a new heap block, and returns the block's address. If `header` is not
    /// zero, the value comes after the reference counts of an `Rc` or `Arc`.
    fn boxed(&mut self, ty: &Type, header: u32) -> Result<u32, Error> {
        let align = if header > 0 { ty.align.max(4) } else { ty.align };
        let offset = header.next_multiple_of(align);
        let size =
            ty.size.checked_add(offset).and_then(|size| size.checked_next_multiple_of(align));
        let block =
            self.allocate(size.ok_or_else(|| unbuildable(ty, "it is too large"))?, align)?;
        if header > 0 {
            self.guest.write(block, &SOLE_OWNER, 0)?;
        }
        self.build(ty, block.wrapping_add(offset)).map(|()| block)
    }

    /// Builds in guest memory the pointee of a trait object. Its type is chosen, like an enum's
    /// variant, among the Wasm module's implementors of the trait. Returns the addresses of the
    /// pointee and of its vtable.
    fn trait_object(
        &mut self,
        ty: &Type,
        trait_path: &str,
        header: u32,
    ) -> Result<(u32, u32), Error> {
        if self.is_placeholder {
            // Each method's pointer is beyond the function table, so calling it traps.
            let mut vtable = vec![0xff; FAKE_VTABLE_SIZE as usize];
            vtable[..FAKE_VTABLE_HEADER.len()].copy_from_slice(&FAKE_VTABLE_HEADER);
            let (block, table) =
                (self.allocate(RC_HEADER_SIZE, 4)?, self.allocate(FAKE_VTABLE_SIZE, 4)?);
            self.guest.write(block, &SOLE_OWNER, 0)?;
            return self.guest.write(table, &vtable, 0).map(|()| (block, table));
        }
        let mut implementors = self.debug.implementors(trait_path);
        implementors.retain(|(implementor, _)| !self.enclosing.contains(&implementor.name));
        if implementors.is_empty() {
            return Err(unbuildable(
                ty,
                "the module has no type that it uses as this trait object",
            ));
        }
        let names: Vec<_> =
            implementors.iter().map(|(implementor, _)| implementor.brief()).collect();
        let index =
            self.source.variant(&self.path, &names.iter().map(|n| &**n).collect::<Vec<_>>())?;
        let (implementor, vtable) = &implementors[index];
        let block =
            self.at(Step::Variant(names[index].clone()), |this| this.boxed(implementor, header))?;
        Ok((block, *vtable))
    }

    fn non_null(&mut self, pointee: Option<&Type>) -> Result<u32, Error> {
        match pointee {
            Some(pointee) if pointee.size > 1 && !self.enclosing.contains(&pointee.name) => {
                self.with_defaults(|this| this.boxed(pointee, 0))
            }
            // The buffer of an empty collection. An empty hash table reads its control bytes there.
            _ => {
                let size = EMPTY_GROUP.len() as u32;
                let block = self.guest.allocate(size, size)?;
                self.guest.write(block, &EMPTY_GROUP, 0).map(|()| block)
            }
        }
    }

    /// Builds an `io::Error` at `address` in guest memory. The builder's `Source` chooses among the
    /// variants of `ErrorKind`, with `Os` as one more choice for an error that holds an OS code.
    fn io_error(&mut self, data: &Type, address: u32) -> Result<(), Error> {
        let kinds = self.debug.ty(single_field(data, "Simple")?.1.ty)?;
        let Kind::Enum { tag, variants } = &kinds.kind else {
            return Err(unbuildable(&kinds, "it is not an enum"));
        };
        let names: Vec<_> = variants.iter().map(|kind| &*kind.name).chain(["Os"]).collect();
        match variants.get(self.source.variant(&self.path, &names)?) {
            Some(kind) => {
                let (variant, field) = single_field(data, "Simple")?;
                self.tag(*tag, kind, address.wrapping_add(field.offset))?;
                self.tag(enum_tag(data), variant, address)
            }
            None => {
                self.at(Step::Variant("Os".into()), |this| this.named_variant(data, "Os", address))
            }
        }
    }

    /// Writes the variant `name` of the enum `ty` at `address` in guest memory. The variant must have
    /// one field, whose value comes from the builder's `Source`.
    ///
    /// # Errors
    /// When the enum has no such variant, or the field's value cannot be built.
    pub fn named_variant(&mut self, ty: &Type, name: &str, address: u32) -> Result<(), Error> {
        let (variant, field) = single_field(ty, name)?;
        self.field(field, address)?;
        self.tag(enum_tag(ty), variant, address)
    }
}

fn enum_tag(ty: &Type) -> Option<Tag> {
    match ty.kind {
        Kind::Enum { tag, .. } => tag,
        _ => None,
    }
}

/// Finds the variant `name` of the enum `ty`, and returns it with its only field.
fn single_field<'t>(ty: &'t Type, name: &str) -> Result<(&'t Variant, &'t Field), Error> {
    if let Kind::Enum { variants, .. } = &ty.kind
        && let Some(variant) = variants.iter().find(|variant| variant.name == name)
        && let [field] = variant.fields.as_slice()
    {
        return Ok((variant, field));
    }
    Err(unbuildable(ty, "it lacks a variant that molerun expects"))
}
