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

/// One value that `moles::fake`, a behaviour or the explorer has made without a constructor.
pub(crate) struct Fake {
    pub type_name: Arc<str>,
    /// The marks by which the fake is recognised.
    pub identity: Identity,
    /// The fake's own behaviour, which the test has set or which it has inherited from the call that
    /// returned it. None if the behaviour of its type's path applies.
    pub behavior: Option<Behavior>,
    /// The keys under which the fake is indexed, from [`Identity::keys`].
    keys: Vec<u64>,
    /// Where the fake was when real code last got it as a receiver. That code may change the marks,
    /// so the fake is also recognised by this address until its marks have been read again.
    lent_at: Option<Address>,
}

/// The index of the fakes whose types have one name.
#[derive(Default)]
struct FakedType {
    count: usize,
    /// One identity for each arrangement of marks, by its keys for no bytes. There are several only
    /// if two versions of a crate have a type of this name.
    arrangements: BTreeMap<Vec<u64>, Identity>,
    by_key: MultiMap<u64, FakeId>,
    /// The part of `by_key` for the placeholders that have neither finished nor been dropped.
    placeholders_by_key: MultiMap<u64, FakeId>,
    by_lent_address: MultiMap<Address, FakeId>,
}

/// Every fake that a process has made. A fake is never forgotten, since copies of it may live on.
#[derive(Default)]
pub(crate) struct Fakes {
    all: Vec<Fake>,
    /// How many serial numbers have been given out.
    serials: u32,
    types: BTreeMap<Arc<str>, FakedType>,
    placeholders: BTreeMap<FakeId, Placeholder>,
    /// The names of the future types that have had a placeholder.
    placeholder_types: BTreeSet<String>,
    /// For each function that would read a fake's mark as data: the argument's index and its type's name.
    mark_readers: MultiMap<FunctionId, (usize, Arc<str>)>,
}

impl Index<FakeId> for Fakes {
    type Output = Fake;

    fn index(&self, id: FakeId) -> &Fake {
        &self.all[id.0 as usize]
    }
}

impl Fakes {
    /// A number to mark a new fake with. It is taken before the fake is built, since building runs the
    /// guest's allocator, during which another thread may make a fake too.
    pub fn new_serial(&mut self) -> u32 {
        self.serials += 1;
        self.serials - 1
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Whether any fake has a type of this name.
    pub fn has_type(&self, type_name: &str) -> bool {
        self.types.contains_key(type_name)
    }

    /// Adds a fake that has just been built with these `bytes`. Returns its id, and how many index
    /// entries it takes.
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

    /// The fake that a value with these `bytes` is, or None for a real value. `address` is where the
    /// value is, if it is in memory. If real code has had the fake, its marks are read again.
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

    /// The newest fake that `bytes` start with, among the types for whose name `is_wanted` holds. A
    /// fake without a mark is never found, since nothing says that the bytes are of its type.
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

    /// Notes that real code has been given the fake at `address`, or with None that this is over.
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

    /// Whether the fake has no mark, while there are other fakes of its type to confuse it with.
    pub fn is_ambiguous(&self, id: FakeId) -> bool {
        self[id].identity.is_unmarked() && self.types[&self[id].type_name].count > 1
    }

    /// Notes that `function` would read the mark of a fake `type_name` in its argument at `index`.
    pub fn add_mark_reader(&mut self, function: FunctionId, index: usize, type_name: &str) {
        self.mark_readers.insert(function, (index, type_name.into()));
    }

    /// The index and the type name of each argument in which `function` would read a fake's mark.
    pub fn marks_read_by(&self, function: FunctionId) -> Vec<(usize, Arc<str>)> {
        self.mark_readers.get(function).collect()
    }

    /// Notes that a future of this type is about to get a placeholder. Returns true the first time.
    pub fn add_placeholder_type(&mut self, type_name: &str) -> bool {
        self.placeholder_types.insert(type_name.to_owned())
    }

    /// Makes the fake of a future a placeholder, until [`Fakes::end_placeholder`].
    pub fn begin_placeholder(&mut self, id: FakeId, placeholder: Placeholder) {
        let (fake, ty) = self.with_type(id);
        fake.keys.iter().for_each(|&key| ty.placeholders_by_key.insert(key, id));
        self.placeholders.insert(id, placeholder);
    }

    /// The live placeholder that a future with these `bytes` is. None for any other future.
    pub fn find_placeholder(&self, type_name: &str, bytes: &[u8]) -> Option<FakeId> {
        let ty = self.types.get(type_name)?;
        self.newest_match(&ty.placeholders_by_key, ty.arrangements.values(), bytes)
    }

    /// What answers a poll of a placeholder. A mole's arguments are handed out only for the first poll.
    pub fn poll_placeholder(&mut self, id: FakeId) -> Option<Placeholder> {
        Some(match self.placeholders.get_mut(&id)? {
            Placeholder::Mole { future, deferral, args } => {
                let args = std::mem::replace(args, CallArguments::Consumed);
                Placeholder::Mole { future: *future, deferral: *deferral, args }
            }
            other => other.clone(),
        })
    }

    /// Ends a placeholder that has finished or is dropped, and returns what answered its polls. None
    /// if it has ended already.
    pub fn end_placeholder(&mut self, id: FakeId) -> Option<Placeholder> {
        let (fake, ty) = self.with_type(id);
        fake.keys.iter().for_each(|&key| ty.placeholders_by_key.remove(key, id));
        self.placeholders.remove(&id)
    }

    /// Whether any placeholder has neither finished nor been dropped.
    pub fn has_placeholders(&self) -> bool {
        !self.placeholders.is_empty()
    }
}
