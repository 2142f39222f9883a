//! The containers that keep a call's look-ups from scanning every mole or fake.

use std::collections::{BTreeMap, BTreeSet};

use super::ids::{MoleId, ReceiverId};

/// Roughly the bytes that one entry takes in the host's lookup tables of moles and fake values, for
/// counting it against the test's memory limit.
pub(crate) const INDEX_ENTRY: usize = 128;

/// A map from each key to an ordered set of values.
pub(super) struct MultiMap<K, V>(BTreeMap<K, BTreeSet<V>>);

impl<K, V> Default for MultiMap<K, V> {
    fn default() -> Self {
        MultiMap(BTreeMap::new())
    }
}

impl<K: Ord, V: Ord + Clone> MultiMap<K, V> {
    pub fn insert(&mut self, key: K, value: V) {
        self.0.entry(key).or_default().insert(value);
    }

    pub fn remove(&mut self, key: K, value: V) {
        if self.0.get_mut(&key).is_some_and(|values| values.remove(&value) && values.is_empty()) {
            self.0.remove(&key);
        }
    }

    /// The values of `key`, in ascending order.
    pub fn get(&self, key: K) -> impl DoubleEndedIterator<Item = V> {
        self.0.get(&key).into_iter().flatten().cloned()
    }
}

/// A lookup table of moles, by a key such as their function, and by the one receiver object that each
/// applies to, if any.
pub(super) struct MoleIndex<K> {
    by_instance: MultiMap<(K, Option<ReceiverId>), MoleId>,
    /// The moles that apply to a single receiver object, listed by their key (such as their function)
    /// alone.
    instance_moles: MultiMap<K, MoleId>,
}

impl<K> Default for MoleIndex<K> {
    fn default() -> Self {
        MoleIndex { by_instance: MultiMap::default(), instance_moles: MultiMap::default() }
    }
}

impl<K: Ord + Copy> MoleIndex<K> {
    pub fn insert(&mut self, key: K, instance: Option<ReceiverId>, mole: MoleId) {
        self.by_instance.insert((key, instance), mole);
        if instance.is_some() {
            self.instance_moles.insert(key, mole);
        }
    }

    pub fn remove(&mut self, key: K, instance: Option<ReceiverId>, mole: MoleId) {
        self.by_instance.remove((key, instance), mole);
        self.instance_moles.remove(key, mole);
    }

    /// The moles under a key, such as their function, that apply to exactly the given receiver
    /// object, oldest first. With None for the object, the moles that apply to all receivers.
    pub fn get(
        &self,
        key: K,
        instance: Option<ReceiverId>,
    ) -> impl DoubleEndedIterator<Item = MoleId> {
        self.by_instance.get((key, instance))
    }

    /// The moles under `key` (such as their function) that apply to a single receiver object,
    /// whichever that is, oldest first.
    pub fn instance_moles(&self, key: K) -> impl DoubleEndedIterator<Item = MoleId> {
        self.instance_moles.get(key)
    }

    /// Every mole under `key` (such as its function): first those that apply to all receivers, and
    /// then those for a single object.
    pub fn all(&self, key: K) -> impl Iterator<Item = MoleId> {
        self.get(key, None).chain(self.instance_moles(key))
    }
}

/// The greatest size that a collection has had. A collection that also shrinks is counted against the
/// test's memory limit only when it grows beyond that size.
#[derive(Default)]
pub(super) struct PeakSize(usize);

impl PeakSize {
    /// Notes a collection's current `size`, and says whether that is greater than any earlier size.
    pub fn rises_to(&mut self, size: usize) -> bool {
        let is_higher = size > self.0;
        self.0 = self.0.max(size);
        is_higher
    }
}
