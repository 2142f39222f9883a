//! A fake must be recognised wherever it is moved, so its identity is in its own bytes: in the
//! addresses of blocks that only it points at, or else in a serial number in its private
//! integers. A public integer is never marked, since any code may read it as data.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use super::builder::{Builder, MAX_DEPTH, unbuildable};
use crate::scalar::load;
use crate::shape::{Shape, shape};
use crate::{DebugInfo, Defaults, Error, Field, Guest, Kind, Ownership, Scalar, Tag, Type};

/// The bytes by which a fake is known.
#[derive(Clone, Debug, Default)]
pub struct Identity {
    marks: Vec<Mark>,
    is_blank: bool,
    /// Whether its marks are bytes that no real value has.
    is_impossible: bool,
    /// Whether its marks are a serial number, which real code would take for data.
    is_serial: bool,
    /// Whether all its marks are in fields that code outside the type's module can set.
    is_public: bool,
}

#[derive(Clone, Copy, Debug)]
struct Mark {
    offset: u32,
    size: u32,
    value: u128,
}

/// A part of a value.
#[derive(Clone, Copy)]
struct Place {
    offset: u32,
    size: u32,
    /// Whether a test can set it.
    public: bool,
}

/// The places that could hold a mark.
#[derive(Default)]
struct Room {
    /// Pointers that the builder has already made unique.
    unique: Vec<Place>,
    /// Private integers and raw pointers.
    free: Vec<Place>,
    /// Public integers and raw pointers, which keep their default values.
    exposed: Vec<Place>,
    /// Booleans, characters and tags, which have no value to spare.
    fixed: Vec<Place>,
}

impl Room {
    fn add_number(&mut self, place: Place) {
        if place.public { self.exposed.push(place) } else { self.free.push(place) }
    }

    fn is_empty(&self) -> bool {
        self.unique.is_empty() && self.free.is_empty()
    }

    /// Keeps the private places alone if they are enough. A test may set a public field, and the
    /// block that a mark there pointed at is then free for a real value to take.
    fn prefer_private(&mut self) {
        let private = self.unique.iter().chain(&self.free).filter(|place| !place.public);
        if private.map(|place| u64::from(place.size)).sum::<u64>() >= 4 {
            self.unique.retain(|place| !place.public);
        }
    }
}

impl Identity {
    /// Writes a placeholder of `ty` at `address`: valid to move, hold and match on, and unlike
    /// every other with another `serial`.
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
        builder.placeholder = true;
        builder.build(ty, address)?;
        let mut room = Room::default();
        builder.find_room(ty, address, 0, true, &mut room, false)?;
        if room.is_empty() {
            room = Room::default();
            builder.find_room(ty, address, 0, true, &mut room, true)?;
        }
        room.prefer_private();
        let is_blank = room.is_empty();
        let is_serial = !is_blank && room.unique.is_empty();
        let is_public = match is_blank {
            true => !room.exposed.is_empty(),
            false => !is_serial && room.unique.iter().all(|place| place.public),
        };
        let places = if is_blank {
            [room.fixed, room.exposed].concat()
        } else if is_serial {
            write_serial(guest, address, room.free, serial)?
        } else {
            room.unique
        };
        let marks =
            places.into_iter().map(|Place { offset, size, .. }| Mark { offset, size, value: 0 });
        let mut identity = Identity {
            marks: marks.collect(),
            is_blank,
            is_impossible: false,
            is_serial,
            is_public,
        };
        identity.follow(guest.memory().get(address as usize..).unwrap_or_default());
        Ok(identity)
    }

    /// A future is given a state that it does not have. rustc keeps no enum's tag in a future, so
    /// those are free. The serial number goes there, and into up to three other bytes.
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

    /// Whether no real value will have these marks by chance.
    pub fn is_sure(&self) -> bool {
        let width: u64 = self.marks.iter().map(|mark| u64::from(mark.size)).sum();
        self.is_impossible || !self.is_blank && width >= 4
    }

    /// Whether the type has no room for a mark, so that every equal value looks like this fake.
    pub fn is_blank(&self) -> bool {
        self.is_blank
    }

    /// Whether the fake is known only by public fields, so that setting those makes it a real value.
    pub fn is_public(&self) -> bool {
        self.is_public
    }

    /// Whether the fake has no mark because the only integers that could hold one are public.
    pub fn has_only_public_room(&self) -> bool {
        self.is_blank && self.is_public
    }

    /// The bytes of the fake that hold a serial number in place of data.
    pub fn marks_in_data(&self) -> Vec<Range<u32>> {
        let marks = self.marks.iter().filter(|_| self.is_serial);
        marks.map(|mark| mark.offset..mark.offset.saturating_add(mark.size)).collect()
    }

    /// Whether these bytes of a value of the fake's type are the fake. One wide mark is enough,
    /// since a test may have replaced the fields that held the others.
    pub fn matches(&self, bytes: &[u8]) -> bool {
        let holds = |mark: &Mark| load(bytes, mark.offset, mark.size) == Some(mark.value);
        let is_enough = |mark: &Mark| !self.is_blank && mark.size >= 4 && holds(mark);
        self.marks.iter().all(holds) || self.marks.iter().any(is_enough)
    }

    /// Hashes of what `bytes` hold at the places of this fake's marks, for finding a fake among many.
    /// Bytes that [match](Identity::matches) the fake share at least one key with the fake's own bytes.
    pub fn keys(&self, bytes: &[u8]) -> Vec<u64> {
        let hash = |marks: &[Mark]| {
            let mut hasher = DefaultHasher::new();
            for mark in marks {
                (mark.offset, mark.size, load(bytes, mark.offset, mark.size)).hash(&mut hasher);
            }
            hasher.finish()
        };
        let wide = self.marks.iter().filter(|mark| !self.is_blank && mark.size >= 4);
        let keys: Vec<_> = wide.map(|mark| hash(&[*mark])).collect();
        if keys.is_empty() { vec![hash(&self.marks)] } else { keys }
    }

    /// Takes the marks from bytes that are known to be the fake, after real code changed them.
    pub fn follow(&mut self, bytes: &[u8]) {
        for mark in &mut self.marks {
            mark.value = load(bytes, mark.offset, mark.size).unwrap_or_default();
        }
    }
}

/// Writes a serial number into as few places as will do, since real code may read any, and returns those.
fn write_serial(
    guest: &mut dyn Guest,
    address: u32,
    mut free: Vec<Place>,
    serial: u32,
) -> Result<Vec<Place>, Error> {
    free.sort_by_key(|place| place.size < 4);
    let mut pattern = (0x6d6f_6c65_d3a7_c5b1_u64 - u64::from(serial)).to_le_bytes().to_vec();
    let mut used = Vec::new();
    for place in free {
        let mut bytes: Vec<_> = pattern.drain(..pattern.len().min(place.size as usize)).collect();
        bytes.resize(place.size.min(16) as usize, 0);
        guest.write(address.wrapping_add(place.offset), &bytes, 0)?;
        used.push(place);
        if pattern.len() <= 4 {
            break;
        }
    }
    Ok(used)
}

impl Builder<'_> {
    /// Looks in the part of the value at `offset`. With `in_enums`, an enum is set to its first
    /// variant that has room.
    fn find_room(
        &mut self,
        ty: &Type,
        base: u32,
        offset: u32,
        public: bool,
        room: &mut Room,
        in_enums: bool,
    ) -> Result<(), Error> {
        if self.budget == 0 || self.open.len() == MAX_DEPTH {
            return Ok(());
        }
        self.budget -= 1;
        let at = |inner: u32| offset.wrapping_add(inner);
        let place = |inner: u32, size: u32| Place { offset: at(inner), size, public };
        // A number inside one of std's types is public only if that type is itself a public field.
        let is_public_field = public && !self.open.is_empty();
        let hidden = |place: Place| Place { public: is_public_field, ..place };
        let in_fields = |this: &mut Self, fields: &[Field], room: &mut Room| {
            this.open.push(String::new());
            let searched = fields.iter().try_for_each(|field| {
                let (ty, public) = (this.debug.ty(field.ty)?, public && field.public);
                this.find_room(&ty, base, at(field.offset), public, room, in_enums)
            });
            this.open.pop();
            searched
        };
        match (shape(self.debug, ty).unwrap_or(Shape::Weak), &ty.kind) {
            (Shape::Sequence(sequence), _) => room.unique.push(place(sequence.pointer, 4)),
            (Shape::Dynamic { vtable, .. }, _) => room.unique.push(place(vtable, 4)),
            (Shape::Counted(_) | Shape::NonNull(_), _) => room.unique.push(place(0, 4)),
            (Shape::NonZero(scalar), _) => room.add_number(hidden(place(0, scalar.size()))),
            (Shape::Time { secs, .. }, _) => room.add_number(hidden(place(secs, 4))),
            (Shape::Wrapper(payload), _) => {
                in_fields(self, &[Field { public: true, ..payload }], room)?
            }
            (Shape::Weak, _) => {}
            // std types hold counters that must stay zero, but a descriptor can be any number.
            (Shape::DefaultOnly, _) if ty.short_name() != "OwnedFd" => {
                let mut inner = Room::default();
                in_fields(self, ty.fields(), &mut inner)?;
                room.unique.extend(inner.unique.into_iter().map(|place| Place { public, ..place }));
                if let Some(number) = inner.free.pop().filter(|_| ty.size == 4) {
                    room.add_number(hidden(number));
                }
            }
            (_, Kind::Scalar(Scalar::Bool | Scalar::Char)) => room.fixed.push(place(0, ty.size)),
            (_, Kind::Scalar(_) | Kind::Pointer { ownership: Ownership::Raw, .. }) => {
                room.add_number(place(0, ty.size));
            }
            (_, Kind::Pointer { ownership: Ownership::Function, .. }) => {}
            (_, Kind::Pointer { .. }) => room.unique.push(place(0, 4)),
            (_, Kind::Struct { fields, .. }) => in_fields(self, fields, room)?,
            (_, Kind::Array { element, length }) => {
                let size = self.debug.ty(*element)?.size;
                let field = |index: u32| {
                    let offset = index.wrapping_mul(size);
                    Field { name: String::new(), offset, ty: *element, public: true }
                };
                in_fields(self, &(0..*length.min(&4)).map(field).collect::<Vec<_>>(), room)?;
            }
            (_, Kind::Enum { tag, variants }) if in_enums => {
                let address = base.wrapping_add(offset);
                let (fixed_before, exposed_before) = (room.fixed.len(), room.exposed.len());
                for variant in self.offered(ty, variants)? {
                    if !room.is_empty() {
                        break;
                    }
                    self.fields(&variant.fields, address, true)?;
                    self.tag(*tag, variant, address)?;
                    room.fixed.truncate(fixed_before);
                    room.exposed.truncate(exposed_before);
                    in_fields(self, &variant.fields, room)?;
                }
                room.fixed.extend(tag.map(|tag| place(tag.offset, tag.size)));
            }
            (_, Kind::Unit | Kind::Enum { .. } | Kind::Opaque) => {}
        }
        Ok(())
    }
}
