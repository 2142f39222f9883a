//! The `never()`s that must also hold for calls that their own moles do not see.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use molerun_values::Type;

use super::ids::{MoleId, ReceiverId};
use super::index::{MoleIndex, MultiMap};
use super::target::Target;
use crate::ids::Address;

/// The real value that a `never()` with `on = &value` is for. It is watched in case it moves.
pub(crate) struct RealInstance {
    pub ty: Arc<Type>,
    pub address: Address,
    /// The value's bytes at the time of the `never()`.
    pub bytes: Vec<u8>,
    /// Whether the type has drop glue, which shows at the end whether the value has stayed in place.
    pub has_drop_glue: bool,
}

/// The moles with a `never()` in force, by the functions whose calls they watch.
#[derive(Default)]
pub(crate) struct Prohibitions {
    in_force: MoleIndex<Target>,
    /// The real instance of each mole that has one, until that value is dropped at its own address.
    real_instances: BTreeMap<MoleId, RealInstance>,
    by_address: MultiMap<Address, MoleId>,
    /// The moles of `in_force` with a real instance, less those found to need no more checks.
    may_move: MultiMap<Target, MoleId>,
    /// The moles whose real instance may have moved, and then been called at its new address.
    suspected: BTreeSet<MoleId>,
}

impl Prohibitions {
    /// Starts to check the calls of `target` against a mole's `never()`.
    pub fn begin(&mut self, target: Target, instance: Option<ReceiverId>, mole: MoleId) {
        self.in_force.insert(target, instance, mole);
        if let Some(ReceiverId::At(_)) = instance {
            self.may_move.insert(target, mole);
        }
    }

    /// Stops checking the calls of `target` for a mole whose last `never()` has ended.
    pub fn end(&mut self, target: Target, instance: Option<ReceiverId>, mole: MoleId) {
        self.in_force.remove(target, instance, mole);
        self.may_move.remove(target, mole);
    }

    /// Every mole with a `never()` that watches the calls of `target`.
    pub fn all(&self, target: Target) -> impl Iterator<Item = MoleId> {
        self.in_force.all(target)
    }

    /// The moles whose `never()` covers a call of `target` on `receiver`, if that is known.
    pub fn covering(
        &self,
        target: Target,
        receiver: Option<ReceiverId>,
    ) -> impl Iterator<Item = MoleId> {
        let for_receiver =
            receiver.into_iter().flat_map(move |it| self.in_force.get(target, Some(it)));
        self.in_force.get(target, None).chain(for_receiver)
    }

    /// The oldest mole that watches the calls of `target` for a single instance.
    pub fn first_instance_mole(&self, target: Target) -> Option<MoleId> {
        self.in_force.instance_moles(target).next()
    }

    /// Starts to watch whether a mole's real instance moves. Returns false if it was watched already.
    pub fn watch_instance(&mut self, mole: MoleId, instance: RealInstance) -> bool {
        self.by_address.insert(instance.address, mole);
        self.real_instances.insert(mole, instance).is_none()
    }

    /// The watched real instances that a call of `target` at another address could be on, except
    /// those that are under suspicion already.
    pub fn movable_instances(
        &self,
        target: Target,
    ) -> impl Iterator<Item = (MoleId, &RealInstance)> {
        self.may_move.get(target).filter_map(|mole| Some((mole, self.real_instances.get(&mole)?)))
    }

    /// Notes that a call of `target` may have been on a mole's real instance, after a move.
    pub fn suspect(&mut self, target: Target, mole: MoleId) {
        self.may_move.remove(target, mole);
        self.suspected.insert(mole);
    }

    /// Notes the drop of a value. An instance that is dropped at its own address has not moved, so
    /// this clears any suspicion of that.
    pub fn note_drop(&mut self, type_name: &str, address: Address) {
        for mole in self.by_address.get(address).collect::<Vec<_>>() {
            if self.real_instances[&mole].ty.name == type_name {
                self.by_address.remove(address, mole);
                self.real_instances.remove(&mole);
                self.suspected.remove(&mole);
            }
        }
    }

    /// The oldest mole whose `never()` may have missed a call because its instance moved.
    pub fn first_suspected(&self) -> Option<MoleId> {
        self.suspected.first().copied()
    }
}
