//! Builds fakes that can be recognised wherever they are moved.
//!
//! A fake's identity is in its own bytes, which are called its marks. The marks are the addresses
//! of blocks that only this fake points at, or else a serial number in its private integers. A
//! public integer is never marked, since any code may read it as data.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use super::builder::{Builder, MAX_DEPTH, unbuildable};
use crate::scalar::load;
use crate::shape::{Shape, shape};
use crate::{DebugInfo, Defaults, Error, Field, Guest, Kind, Ownership, Scalar, Tag, Type};

/// The fewest identifying bytes that a fake (dummy) value needs, so that a real value is unlikely to
/// match them by chance.
const MIN_UNIQUE_BYTES: u32 = 4;
/// The serial numbers that identify fake (dummy) values count down from this arbitrary pattern, which
/// real data is unlikely to hold.
const SERIAL_BASE: u64 = 0x6d6f_6c65_d3a7_c5b1;
/// How many of an array's first elements are searched for places to store the bytes that identify a
/// fake (dummy) value.
const MAX_SEARCHED_ELEMENTS: u32 = 4;

/// The bytes by which the host recognises one fake (a value built without a constructor) wherever the
/// guest moves it. They are called its marks.
#[derive(Clone, Debug, Default)]
pub struct Identity {
    marks: Vec<Mark>,
    /// Whether the type of a fake (dummy) value has no pointer or private integer that could identify
    /// it. The fake is then recognised only by the default values of its other fields.
    is_unmarked: bool,
    /// Whether the bytes that identify a fake (dummy) value are a bit pattern that no real value of
    /// the type can have.
    is_impossible: bool,
    /// Whether a fake (dummy) value is identified by a serial number in its integer fields, which
    /// real code would take for data.
    is_serial: bool,
    /// Whether all the bytes that identify a fake (dummy) value are in fields that code outside the
    /// type's module can set.
    is_public: bool,
}

/// One range of the bytes that identify a fake (dummy) value, with the number that those bytes hold
/// in that fake.
#[derive(Clone, Copy, Debug)]
struct Mark {
    offset: u32,
    size: u32,
    value: u128,
}

/// A range of a guest value's bytes that holds one pointer, number or enum tag, and so might serve to
/// identify a fake (dummy) value.
#[derive(Clone, Copy)]
struct Place {
    offset: u32,
    size: u32,
    /// Whether a test can overwrite this range of a fake (dummy) value's bytes, because every field
    /// on the way to it is public.
    public: bool,
}

/// The places in a fake (dummy) value that could hold the bytes which identify it, grouped by how
/// suitable they are.
#[derive(Default)]
struct Candidates {
    /// The pointers in a fake (dummy) value. They can identify it, since each already has a unique
    /// address.
    unique: Vec<Place>,
    /// The private integers and raw pointers in a fake (dummy) value, which can take a serial number
    /// that identifies it.
    free: Vec<Place>,
    /// The public integers and raw pointers in a fake (dummy) value. Any code may read them, so they
    /// keep their default values and take no serial number.
    exposed: Vec<Place>,
    /// The booleans, characters and enum tags in a fake (dummy) value, which have no spare values for
    /// a serial number that identifies it.
    fixed: Vec<Place>,
}

impl Candidates {
    fn add_number(&mut self, place: Place) {
        if place.public { self.exposed.push(place) } else { self.free.push(place) }
    }

    fn is_empty(&self) -> bool {
        self.unique.is_empty() && self.free.is_empty()
    }

    /// Stops using the public pointers to identify a fake (dummy) value, if its private fields are
    /// enough. A test may overwrite a public field, and a real value could then be given the freed
    /// block's address.
    fn prefer_private(&mut self) {
        let private = self.unique.iter().chain(&self.free).filter(|place| !place.public);
        if private.map(|place| u64::from(place.size)).sum::<u64>() >= MIN_UNIQUE_BYTES.into() {
            self.unique.retain(|place| !place.public);
        }
    }
}

impl Identity {
    /// Writes into guest memory a fake (a value built without a constructor), and returns the bytes
    /// by which it is recognised. The fake is valid to move, hold and match on. It differs from every
    /// fake with another serial number if its type has a pointer or a private integer.
    ///
    /// # Errors
    /// When the type has no values, or the guest has no memory for it.
    pub fn build(
        debug: &DebugInfo,
        guest: &mut dyn Guest,
        ty: &Type,
        address: u32,
        serial: u32,
    ) -> Result<Identity, Error> {
        if let Kind::Enum { tag: Some(tag), variants } = &ty.kind
            && ty.is_coroutine()
        {
            return Identity::of_coroutine(guest, ty, (*tag, variants.len()), address, serial);
        }
        let mut builder = Builder::new(debug, guest, &Defaults, &[]);
        builder.is_placeholder = true;
        builder.build(ty, address)?;
        let mut candidates = Candidates::default();
        builder.find_candidates(ty, address, 0, true, &mut candidates, false)?;
        if candidates.is_empty() {
            candidates = Candidates::default();
            builder.find_candidates(ty, address, 0, true, &mut candidates, true)?;
        }
        candidates.prefer_private();
        let is_unmarked = candidates.is_empty();
        let is_serial = !is_unmarked && candidates.unique.is_empty();
        let is_public = match is_unmarked {
            true => !candidates.exposed.is_empty(),
            false => !is_serial && candidates.unique.iter().all(|place| place.public),
        };
        let places = if is_unmarked {
            [candidates.fixed, candidates.exposed].concat()
        } else if is_serial {
            write_serial(guest, address, candidates.free, serial)?
        } else {
            candidates.unique
        };
        let marks =
            places.into_iter().map(|Place { offset, size, .. }| Mark { offset, size, value: 0 });
        let mut identity = Identity {
            marks: marks.collect(),
            is_unmarked,
            is_impossible: false,
            is_serial,
            is_public,
        };
        identity.reread_marks(guest.memory().get(address as usize..).unwrap_or_default());
        Ok(identity)
    }

    /// Writes a dummy value of an async future's type, which is recognised by a discriminant that
    /// none of its states has. rustc never uses a future's discriminant as the niche of an enum, so
    /// those values are free. The dummy's serial number goes there and into up to three other bytes.
    fn of_coroutine(
        guest: &mut dyn Guest,
        ty: &Type,
        (tag, states): (Tag, usize),
        address: u32,
        serial: u32,
    ) -> Result<Identity, Error> {
        let spare = if tag.size == 1 { 256_usize.saturating_sub(states) as u32 } else { 256 };
        if spare == 0 {
            return Err(unbuildable(ty, "it has no state to spare"));
        }
        let in_tag = tag.offset..tag.offset.saturating_add(tag.size.min(4));
        let state = in_tag.clone().zip((u32::MAX - serial % spare).to_le_bytes());
        let others = (0..ty.size).filter(|offset| !in_tag.contains(offset)).take(3);
        let mut marks = Vec::new();
        for (offset, byte) in state.chain(others.zip((serial / spare).to_le_bytes())) {
            guest.write(address.wrapping_add(offset), &[byte], 0)?;
            marks.push(Mark { offset, size: 1, value: byte.into() });
        }
        Ok(Identity { marks, is_impossible: true, ..Identity::default() })
    }

    /// Whether the bytes that identify this fake (dummy) value are distinctive enough that no real
    /// value will match them by chance.
    pub fn is_distinctive(&self) -> bool {
        let width: u64 = self.marks.iter().map(|mark| u64::from(mark.size)).sum();
        self.is_impossible || !self.is_unmarked && width >= MIN_UNIQUE_BYTES.into()
    }

    /// Whether the type of this fake (dummy) value has no room for bytes that identify it, so that
    /// every equal value looks like this fake.
    pub fn is_unmarked(&self) -> bool {
        self.is_unmarked
    }

    /// Whether all the bytes that identify this fake (dummy) value are in public fields, so that
    /// setting those fields turns it into a real value.
    pub fn is_public(&self) -> bool {
        self.is_public
    }

    /// Whether nothing identifies this fake (dummy) value because the only integers that could hold a
    /// serial number are public.
    pub fn has_only_public_room(&self) -> bool {
        self.is_unmarked && self.is_public
    }

    /// The byte ranges in which this fake (dummy) value holds its identifying serial number, where
    /// real code expects data. Empty if the fake is identified in another way.
    pub fn marks_in_data(&self) -> Vec<Range<u32>> {
        let marks = self.marks.iter().filter(|_| self.is_serial);
        marks.map(|mark| mark.offset..mark.offset.saturating_add(mark.size)).collect()
    }

    /// Whether the value with these `bytes`, which must be of the same type, is this fake (dummy)
    /// value. A match in one wide identifying field is enough, since a test may have replaced the
    /// others.
    pub fn matches(&self, bytes: &[u8]) -> bool {
        let holds = |mark: &Mark| load(bytes, mark.offset, mark.size) == Some(mark.value);
        let is_enough =
            |mark: &Mark| !self.is_unmarked && mark.size >= MIN_UNIQUE_BYTES && holds(mark);
        self.marks.iter().all(holds) || self.marks.iter().any(is_enough)
    }

    /// Hashes of what `bytes` hold at the offsets that identify this fake (dummy) value, for finding
    /// a fake among many. Bytes that [match](Identity::matches) the fake share at least one hash with
    /// the fake's own bytes.
    pub fn keys(&self, bytes: &[u8]) -> Vec<u64> {
        let hash = |marks: &[Mark]| {
            let mut hasher = DefaultHasher::new();
            for mark in marks {
                (mark.offset, mark.size, load(bytes, mark.offset, mark.size)).hash(&mut hasher);
            }
            hasher.finish()
        };
        let wide =
            self.marks.iter().filter(|mark| !self.is_unmarked && mark.size >= MIN_UNIQUE_BYTES);
        let keys: Vec<_> = wide.map(|mark| hash(&[*mark])).collect();
        if keys.is_empty() { vec![hash(&self.marks)] } else { keys }
    }

    /// Updates the values by which this fake (dummy) value is recognised, from `bytes` that are known
    /// to be that fake. Call it after real code may have changed the fake.
    pub fn reread_marks(&mut self, bytes: &[u8]) {
        for mark in &mut self.marks {
            mark.value = load(bytes, mark.offset, mark.size).unwrap_or_default();
        }
    }
}

/// Writes the serial number that identifies a fake (dummy) value into as few of its private integer
/// fields as will hold it, since real code may read any of them. Returns the places that were used.
fn write_serial(
    guest: &mut dyn Guest,
    address: u32,
    mut free: Vec<Place>,
    serial: u32,
) -> Result<Vec<Place>, Error> {
    free.sort_by_key(|place| place.size < MIN_UNIQUE_BYTES);
    let mut pattern = (SERIAL_BASE - u64::from(serial)).to_le_bytes().to_vec();
    let mut used = Vec::new();
    for place in free {
        let mut bytes: Vec<_> = pattern.drain(..pattern.len().min(place.size as usize)).collect();
        bytes.resize(place.size.min(16) as usize, 0);
        guest.write(address.wrapping_add(place.offset), &bytes, 0)?;
        used.push(place);
        if size_of_val(&SERIAL_BASE) - pattern.len() >= MIN_UNIQUE_BYTES as usize {
            break;
        }
    }
    Ok(used)
}

impl Builder<'_> {
    /// Collects the pointers and numbers that could identify a fake (dummy) value, within one part of
    /// it. If the flag `in_enums` is set, each enum is changed to its first variant that has such a
    /// field.
    fn find_candidates(
        &mut self,
        ty: &Type,
        base: u32,
        offset: u32,
        public: bool,
        candidates: &mut Candidates,
        in_enums: bool,
    ) -> Result<(), Error> {
        if self.budget == 0 || self.enclosing.len() == MAX_DEPTH {
            return Ok(());
        }
        self.budget -= 1;
        let at = |inner: u32| offset.wrapping_add(inner);
        let place = |inner: u32, size: u32| Place { offset: at(inner), size, public };
        // A number inside one of std's types is public only if that type is itself a public field.
        let is_public_field = public && !self.enclosing.is_empty();
        let hidden = |place: Place| Place { public: is_public_field, ..place };
        let in_fields = |this: &mut Self, fields: &[Field], candidates: &mut Candidates| {
            this.enclosing.push(String::new());
            let searched = fields.iter().try_for_each(|field| {
                let (ty, public) = (this.debug.ty(field.ty)?, public && field.public);
                this.find_candidates(&ty, base, at(field.offset), public, candidates, in_enums)
            });
            this.enclosing.pop();
            searched
        };
        match (shape(self.debug, ty).unwrap_or(Shape::Weak), &ty.kind) {
            (Shape::Sequence(sequence), _) => candidates.unique.push(place(sequence.pointer, 4)),
            (Shape::Dynamic { vtable, .. }, _) => candidates.unique.push(place(vtable, 4)),
            (Shape::Counted(_) | Shape::NonNull(_), _) => candidates.unique.push(place(0, 4)),
            (Shape::NonZero(scalar), _) => candidates.add_number(hidden(place(0, scalar.size()))),
            (Shape::Time { secs, .. }, _) => candidates.add_number(hidden(place(secs, 4))),
            (Shape::Wrapper(payload), _) => {
                in_fields(self, &[Field { public: true, ..payload }], candidates)?
            }
            (Shape::Weak, _) => {}
            // std types hold counters that must stay zero, but a descriptor can be any number.
            (Shape::DefaultOnly, _) if ty.short_name() != "OwnedFd" => {
                let mut inner = Candidates::default();
                in_fields(self, ty.fields(), &mut inner)?;
                candidates
                    .unique
                    .extend(inner.unique.into_iter().map(|place| Place { public, ..place }));
                if let Some(number) = inner.free.pop().filter(|_| ty.size == 4) {
                    candidates.add_number(hidden(number));
                }
            }
            (_, Kind::Scalar(Scalar::Bool | Scalar::Char)) => {
                candidates.fixed.push(place(0, ty.size))
            }
            (_, Kind::Scalar(_) | Kind::Pointer { ownership: Ownership::Raw, .. }) => {
                candidates.add_number(place(0, ty.size));
            }
            (_, Kind::Pointer { ownership: Ownership::Function, .. }) => {}
            (_, Kind::Pointer { .. }) => candidates.unique.push(place(0, 4)),
            (_, Kind::Struct { fields, .. }) => in_fields(self, fields, candidates)?,
            (_, Kind::Array { element, length }) => {
                let size = self.debug.ty(*element)?.size;
                let field = |index: u32| {
                    let offset = index.wrapping_mul(size);
                    Field { name: String::new(), offset, ty: *element, public: true }
                };
                in_fields(
                    self,
                    &(0..*length.min(&MAX_SEARCHED_ELEMENTS)).map(field).collect::<Vec<_>>(),
                    candidates,
                )?;
            }
            (_, Kind::Enum { tag, variants }) if in_enums => {
                let address = base.wrapping_add(offset);
                let (fixed_before, exposed_before) =
                    (candidates.fixed.len(), candidates.exposed.len());
                for variant in self.usable_variants(ty, variants)? {
                    if !candidates.is_empty() {
                        break;
                    }
                    self.fields(&variant.fields, address, true)?;
                    self.tag(*tag, variant, address)?;
                    candidates.fixed.truncate(fixed_before);
                    candidates.exposed.truncate(exposed_before);
                    in_fields(self, &variant.fields, candidates)?;
                }
                candidates.fixed.extend(tag.map(|tag| place(tag.offset, tag.size)));
            }
            (_, Kind::Unit | Kind::Enum { .. } | Kind::Opaque) => {}
        }
        Ok(())
    }
}
