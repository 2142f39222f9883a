//! The fakes of a process, indexed by the marks in their bytes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Index;
use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::Identity;

use super::behaviors::Behavior;
use super::futures::Placeholder;
use super::ids::FakeId;
use super::index::MultiMap;
use super::thread::CallArguments;
use crate::ids::Address;

/// The host's record of one fake: a guest value made without a constructor, by `moles::fake`, by the
/// explorer, or as the result of a call that has no mole.
pub(crate) struct Fake {
    pub type_name: Arc<str>,
    /// The bytes within a fake (dummy) value by which the host recognises it wherever it moves.
    pub identity: Identity,
    /// What the methods of this fake (dummy) value do when they have no mole, as the test has set it
    /// or as inherited from the call that returned the fake. None if the setting for its type's Rust
    /// path applies.
    pub behavior: Option<Behavior>,
    /// The hashes of a fake (dummy) value's identifying bytes, from [`Identity::keys`], under which
    /// the host looks it up.
    keys: Vec<u64>,
    /// Where this fake (dummy) value was when real code last got it as `self`. That code may change
    /// the bytes that identify the fake, so it is also recognised by this address until those bytes
    /// have been read again.
    lent_at: Option<Address>,
}

/// The lookup tables for recognising the fakes (values built without a constructor) whose types have
/// one name.
#[derive(Default)]
struct FakedType {
    count: usize,
    /// For each way in which the fake values of one type place their identifying bytes, one sample,
    /// keyed by a hash of that placement. There are several only if two versions of a crate have a
    /// type of the same name.
    arrangements: BTreeMap<Vec<u64>, Identity>,
    by_key: MultiMap<u64, FakeId>,
    /// The dummy futures of one type that have neither finished nor been dropped, by the hashes of
    /// their identifying bytes.
    placeholders_by_key: MultiMap<u64, FakeId>,
    by_lent_address: MultiMap<Address, FakeId>,
}

/// Every fake (a value built without a constructor) that a guest process has made. A fake is never
/// forgotten, since copies of it may live on.
#[derive(Default)]
pub(crate) struct Fakes {
    all: Vec<Fake>,
    /// How many serial numbers have been given out for telling fake (dummy) values apart.
    serials: u32,
    types: BTreeMap<Arc<str>, FakedType>,
    placeholders: BTreeMap<FakeId, Placeholder>,
    /// The names of the future types of which the host has made a dummy value, whose polls it answers
    /// itself.
    placeholder_types: BTreeSet<String>,
    /// For each function that would read a fake (dummy) value's identifying serial number as data:
    /// the index of the argument with the fake, and its type's name.
    mark_readers: MultiMap<FunctionId, (usize, Arc<str>)>,
}

impl Index<FakeId> for Fakes {
    type Output = Fake;

    fn index(&self, id: FakeId) -> &Fake {
        &self.all[id.0 as usize]
    }
}

impl Fakes {
    /// A new serial number to identify a fake (dummy) value by. It is taken before the fake is built,
    /// since building runs the guest's allocator, during which another thread may make a fake too.
    pub fn new_serial(&mut self) -> u32 {
        self.serials += 1;
        self.serials - 1
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Whether the guest process has made any fake (a value built without a constructor) of the type
    /// called `type_name`.
    pub fn has_type(&self, type_name: &str) -> bool {
        self.types.contains_key(type_name)
    }

    /// Registers a fake (dummy) value that has just been built, so that it can be recognised by its
    /// bytes. Returns its id, and how many entries it takes in the lookup tables.
    pub fn add(
        &mut self,
        type_name: &str,
        identity: Identity,
        bytes: &[u8],
        behavior: Option<Behavior>,
    ) -> (FakeId, usize) {
        let known = self.types.get_key_value(type_name).map(|(name, _)| Arc::clone(name));
        let (id, type_name) =
            (FakeId(self.all.len() as u32), known.unwrap_or_else(|| type_name.into()));
        let (ty, keys) =
            (self.types.entry(Arc::clone(&type_name)).or_default(), identity.keys(bytes));
        ty.count += 1;
        ty.arrangements.entry(identity.keys(&[])).or_insert_with(|| identity.clone());
        keys.iter().for_each(|&key| ty.by_key.insert(key, id));
        let entries = keys.len();
        self.all.push(Fake { type_name, identity, behavior, keys, lent_at: None });
        (id, entries)
    }

    pub fn set_behavior(&mut self, id: FakeId, behavior: Behavior) {
        self.all[id.0 as usize].behavior = Some(behavior);
    }

    /// Recognises a fake (dummy) value by its type's name, its bytes, and its address if it is in
    /// memory. None for a real value. If real code has had the fake since the last lookup, its
    /// identifying bytes are read again.
    pub fn find(
        &mut self,
        type_name: &str,
        bytes: &[u8],
        address: Option<Address>,
    ) -> Option<FakeId> {
        let ty = self.types.get(type_name)?;
        let was_lent = || ty.by_lent_address.get(address?).next_back();
        let id =
            self.newest_match(&ty.by_key, ty.arrangements.values(), bytes).or_else(was_lent)?;
        if self[id].lent_at.is_some() {
            self.set_lent_address(id, None);
            self.reread_marks(id, bytes);
        }
        Some(id)
    }

    /// Finds the newest fake (dummy) value that the given bytes start with, among the types whose
    /// names a predicate accepts. A fake with no room for identifying bytes is never found, since
    /// nothing says that the bytes are of its type.
    pub fn find_in_any_type(
        &self,
        is_wanted: impl Fn(&str) -> bool,
        bytes: &[u8],
    ) -> Option<FakeId> {
        let newest = |ty: &FakedType| {
            let marked = ty.arrangements.values().filter(|identity| !identity.is_unmarked());
            self.newest_match(&ty.by_key, marked, bytes)
        };
        self.types.iter().filter(|(name, _)| is_wanted(name)).filter_map(|(_, ty)| newest(ty)).max()
    }

    fn newest_match<'a>(
        &self,
        index: &MultiMap<u64, FakeId>,
        arrangements: impl Iterator<Item = &'a Identity>,
        bytes: &[u8],
    ) -> Option<FakeId> {
        let keys = arrangements.flat_map(|identity| identity.keys(bytes));
        keys.filter_map(|key| index.get(key).rfind(|&id| self[id].identity.matches(bytes))).max()
    }

    /// Notes that real code, which may change its identifying bytes, has been given the fake (dummy)
    /// value `id` at `address`. With None, notes that this is over.
    pub fn set_lent_address(&mut self, id: FakeId, address: Option<Address>) {
        let (fake, ty) = self.with_type(id);
        if let Some(earlier) = std::mem::replace(&mut fake.lent_at, address) {
            ty.by_lent_address.remove(earlier, id);
        }
        if let Some(address) = address {
            ty.by_lent_address.insert(address, id);
        }
    }

    fn reread_marks(&mut self, id: FakeId, bytes: &[u8]) {
        let is_placeholder = self.placeholders.contains_key(&id);
        let (fake, ty) = self.with_type(id);
        fake.identity.reread_marks(bytes);
        for key in std::mem::replace(&mut fake.keys, fake.identity.keys(bytes)) {
            ty.by_key.remove(key, id);
            ty.placeholders_by_key.remove(key, id);
        }
        for &key in &fake.keys {
            ty.by_key.insert(key, id);
            if is_placeholder {
                ty.placeholders_by_key.insert(key, id);
            }
        }
    }

    fn with_type(&mut self, id: FakeId) -> (&mut Fake, &mut FakedType) {
        let fake = &mut self.all[id.0 as usize];
        let ty = self.types.get_mut(&fake.type_name).expect("`add` has listed the fake's type");
        (fake, ty)
    }

    /// Whether the fake (dummy) value `id` has no bytes that identify it, while there are other fakes
    /// of its type to confuse it with.
    pub fn is_ambiguous(&self, id: FakeId) -> bool {
        self[id].identity.is_unmarked() && self.types[&self[id].type_name].count > 1
    }

    /// Notes that `function` would read, as data, the serial number that identifies a fake (dummy)
    /// value of the type `type_name` in its argument at `index`.
    pub fn add_mark_reader(&mut self, function: FunctionId, index: usize, type_name: &str) {
        self.mark_readers.insert(function, (index, type_name.into()));
    }

    /// The index and the type name of each argument in which `function` would read, as data, the
    /// serial number that identifies a fake (dummy) value.
    pub fn marks_read_by(&self, function: FunctionId) -> Vec<(usize, Arc<str>)> {
        self.mark_readers.get(function).collect()
    }

    /// Notes that the host is about to make a dummy future of the type `type_name`, whose polls it
    /// answers itself. Returns true the first time for that type.
    pub fn add_placeholder_type(&mut self, type_name: &str) -> bool {
        self.placeholder_types.insert(type_name.to_owned())
    }

    /// Sets what answers the polls of the dummy future `id`: an async mole's future or a default
    /// value. This lasts until [`Fakes::end_placeholder`].
    pub fn begin_placeholder(&mut self, id: FakeId, placeholder: Placeholder) {
        let (fake, ty) = self.with_type(id);
        fake.keys.iter().for_each(|&key| ty.placeholders_by_key.insert(key, id));
        self.placeholders.insert(id, placeholder);
    }

    /// The id of the future with these `bytes`, if it is a live dummy whose polls the host answers.
    /// None for any other future.
    pub fn find_placeholder(&self, type_name: &str, bytes: &[u8]) -> Option<FakeId> {
        let ty = self.types.get(type_name)?;
        self.newest_match(&ty.placeholders_by_key, ty.arrangements.values(), bytes)
    }

    /// What answers a poll of the dummy future `id`: an async mole's future or a default value. The
    /// arguments of the moled call are handed out only for the first poll.
    pub fn poll_placeholder(&mut self, id: FakeId) -> Option<Placeholder> {
        Some(match self.placeholders.get_mut(&id)? {
            Placeholder::Mole { future, deferral, args } => {
                let args = std::mem::replace(args, CallArguments::Consumed);
                Placeholder::Mole { future: *future, deferral: *deferral, args }
            }
            other => other.clone(),
        })
    }

    /// Ends the dummy future `id`, which has finished or is being dropped, and returns what answered
    /// its polls. None if it has ended already.
    pub fn end_placeholder(&mut self, id: FakeId) -> Option<Placeholder> {
        let (fake, ty) = self.with_type(id);
        fake.keys.iter().for_each(|&key| ty.placeholders_by_key.remove(key, id));
        self.placeholders.remove(&id)
    }

    /// Whether any dummy future, whose polls the host answers itself, has neither finished nor been
    /// dropped.
    pub fn has_placeholders(&self) -> bool {
        !self.placeholders.is_empty()
    }
}
