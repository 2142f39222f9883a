//! A fake must be recognised wherever it is moved, so its identity is in its own bytes: in the
//! addresses of blocks that only it points at, or else in a serial number in its integers.

use super::Builder;
use crate::scalar::load;
use crate::shape::{Shape, shape};
use crate::{DebugInfo, Defaults, Error, Field, Guest, Kind, Ownership, Scalar, Type};

/// The bytes by which a fake is known.
#[derive(Clone, Debug, Default)]
pub struct Identity {
    marks: Vec<Mark>,
}

#[derive(Clone, Copy, Debug)]
struct Mark {
    offset: u32,
    size: u32,
    value: u128,
}

/// Places in a value that could hold a mark, as offsets and sizes.
#[derive(Default)]
struct Room {
    /// Pointers that the builder has already made unique.
    unique: Vec<u32>,
    /// Integers and raw pointers, with whether they are public.
    free: Vec<(u32, u32, bool)>,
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
        let mut builder = Builder::new(debug, guest, &Defaults, &[]);
        builder.placeholder = true;
        builder.build(ty, address)?;
        let mut room = Room::default();
        builder.find_room(ty, address, 0, true, &mut room, false)?;
        if room.unique.is_empty() && room.free.is_empty() {
            builder.find_room(ty, address, 0, true, &mut room, true)?;
        }

        let mut places: Vec<_> = room.unique.iter().map(|&offset| (offset, 4)).collect();
        if places.is_empty() {
            // A test may set a public field, and real code may read any, so mark as few as will do.
            room.free.sort_by_key(|&(_, size, public)| (public, size < 4));
            let mut pattern =
                (0x6d6f_6c65_d3a7_c5b1_u64 - u64::from(serial)).to_le_bytes().to_vec();
            for (offset, size, _) in room.free {
                let mut bytes: Vec<_> = pattern.drain(..pattern.len().min(size as usize)).collect();
                bytes.resize(size as usize, 0);
                guest.write(address.wrapping_add(offset), &bytes, 0)?;
                places.push((offset, size));
                if pattern.len() <= 4 {
                    break;
                }
            }
        }
        let marks = places.into_iter().map(|(offset, size)| Mark { offset, size, value: 0 });
        let mut identity = Identity { marks: marks.collect() };
        identity.follow(guest.memory().get(address as usize..).unwrap_or_default());
        Ok(identity)
    }

    /// Whether the type has no room for a mark, so that all its values look like this fake.
    pub fn is_blank(&self) -> bool {
        self.marks.is_empty()
    }

    /// Whether these bytes of a value of the fake's type are the fake. One wide mark is enough,
    /// since a test may have replaced the fields that held the others.
    pub fn matches(&self, bytes: &[u8]) -> bool {
        let holds = |mark: &Mark| load(bytes, mark.offset, mark.size) == Some(mark.value);
        self.marks.iter().all(holds) || self.marks.iter().any(|mark| mark.size >= 4 && holds(mark))
    }

    /// Takes the marks from bytes that are known to be the fake, after real code changed them.
    pub fn follow(&mut self, bytes: &[u8]) {
        for mark in &mut self.marks {
            mark.value = load(bytes, mark.offset, mark.size).unwrap_or_default();
        }
    }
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
        if self.budget == 0 || self.open.len() == super::MAX_DEPTH {
            return Ok(());
        }
        self.budget -= 1;
        let at = |inner: u32| offset.wrapping_add(inner);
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
            (Shape::Sequence(sequence), _) => room.unique.push(at(sequence.pointer)),
            (Shape::Dynamic { vtable, .. }, _) => room.unique.push(at(vtable)),
            (Shape::Counted(_) | Shape::NonNull(_), _) => room.unique.push(offset),
            (Shape::NonZero(scalar), _) => room.free.push((offset, scalar.size(), public)),
            (Shape::Time { secs, .. }, _) => room.free.push((at(secs), 4, public)),
            (Shape::Wrapper(payload), _) => in_fields(self, &[payload], room)?,
            (Shape::Weak, _) => {}
            // std types hold counters that must stay zero, but a descriptor can be any number.
            (Shape::DefaultOnly, _) if ty.short_name() != "OwnedFd" => {
                let mut inner = Room::default();
                in_fields(self, ty.fields(), &mut inner)?;
                room.unique.extend(inner.unique);
                room.free.extend(inner.free.pop().filter(|_| ty.size == 4));
            }
            (_, Kind::Scalar(Scalar::Bool | Scalar::Char)) => {}
            (_, Kind::Scalar(_) | Kind::Pointer { ownership: Ownership::Raw, .. }) => {
                room.free.push((offset, ty.size, public));
            }
            (_, Kind::Pointer { ownership: Ownership::Function, .. }) => {}
            (_, Kind::Pointer { .. }) => room.unique.push(offset),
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
                for variant in self.offered(ty, variants)? {
                    if !(room.unique.is_empty() && room.free.is_empty()) {
                        break;
                    }
                    self.fields(&variant.fields, address, true)?;
                    self.tag(*tag, variant, address)?;
                    in_fields(self, &variant.fields, room)?;
                }
            }
            (_, Kind::Unit | Kind::Enum { .. } | Kind::Opaque) => {}
        }
        Ok(())
    }
}
