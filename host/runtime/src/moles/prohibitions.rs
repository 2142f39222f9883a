//! The `never()`s that must also hold for calls that their own moles do not see.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use molerun_values::Type;

use super::ids::{MoleId, ReceiverId};
use super::index::{MoleIndex, MultiMap};
use super::target::Target;
use crate::ids::Address;

/// The real object on which an `expect!(.., on = &object).never()` forbids calls. It is known only by
/// its address, so the host watches whether it moves.
pub(crate) struct RealInstance {
    pub ty: Arc<Type>,
    pub address: Address,
    /// The bytes that an object had when a `never()` expectation forbade calls on it, for recognising
    /// it if it moves.
    pub bytes: Vec<u8>,
    /// Whether the type of an object with a `never()` expectation has drop glue. The drop then shows
    /// at the end whether the object has stayed at its address.
    pub has_drop_glue: bool,
}

/// The moles with an `expect!(..).never()` in force, by the functions whose calls are checked against
/// it.
#[derive(Default)]
pub(crate) struct Prohibitions {
    in_force: MoleIndex<Target>,
    /// For each mole with a `never()` expectation on one real object, that object, until it is
    /// dropped at its original address.
    real_instances: BTreeMap<MoleId, RealInstance>,
    by_address: MultiMap<Address, MoleId>,
    /// For each method, the moles with a `never()` expectation on one real object that must still be
    /// checked for that object having moved.
    may_move: MultiMap<Target, MoleId>,
    /// The moles with a `never()` expectation on one real object that may have moved, and then been
    /// called at its new address.
    suspected: BTreeSet<MoleId>,
}

impl Prohibitions {
    /// Starts to check the calls of the function `target` against the `never()` expectation of
    /// `mole`. `instance` is the only receiver that it forbids, if it is limited to one.
    pub fn begin(&mut self, target: Target, instance: Option<ReceiverId>, mole: MoleId) {
        self.in_force.insert(target, instance, mole);
        if let Some(ReceiverId::At(_)) = instance {
            self.may_move.insert(target, mole);
        }
    }

    /// Stops checking the calls of the function `target` for `mole`, whose last `never()` expectation
    /// has ended.
    pub fn end(&mut self, target: Target, instance: Option<ReceiverId>, mole: MoleId) {
        self.in_force.remove(target, instance, mole);
        self.may_move.remove(target, mole);
    }

    /// Every mole with a `never()` expectation that the calls of the function `target` are checked
    /// against.
    pub fn all(&self, target: Target) -> impl Iterator<Item = MoleId> {
        self.in_force.all(target)
    }

    /// The moles whose `never()` expectation forbids a call of a given function: those for all
    /// receivers, and those for the call's receiver if that is known.
    pub fn covering(
        &self,
        target: Target,
        receiver: Option<ReceiverId>,
    ) -> impl Iterator<Item = MoleId> {
        let for_receiver =
            receiver.into_iter().flat_map(move |it| self.in_force.get(target, Some(it)));
        self.in_force.get(target, None).chain(for_receiver)
    }

    /// The oldest mole with a `never()` expectation that forbids calls of the method `target` on a
    /// single receiver object.
    pub fn first_instance_mole(&self, target: Target) -> Option<MoleId> {
        self.in_force.instance_moles(target).next()
    }

    /// Starts to watch for a move of the real object on which the `never()` expectation of `mole`
    /// forbids calls. Returns false if it was watched already.
    pub fn watch_instance(&mut self, mole: MoleId, instance: RealInstance) -> bool {
        self.by_address.insert(instance.address, mole);
        self.real_instances.insert(mole, instance).is_none()
    }

    /// The real objects with a `never()` expectation on a given method, each with its mole, that a
    /// call at another address could be on if they have moved. Those already suspected of a move are
    /// left out.
    pub fn movable_instances(
        &self,
        target: Target,
    ) -> impl Iterator<Item = (MoleId, &RealInstance)> {
        self.may_move.get(target).filter_map(|mole| Some((mole, self.real_instances.get(&mole)?)))
    }

    /// Notes that a call of the method `target` may have been on the object that the `never()`
    /// expectation of `mole` is for, after that object moved.
    pub fn suspect(&mut self, target: Target, mole: MoleId) {
        self.may_move.remove(target, mole);
        self.suspected.insert(mole);
    }

    /// Notes that the guest drops a value at `address`. An object with a `never()` expectation that
    /// is dropped at its original address has not moved, so this clears any suspicion that it has.
    pub fn note_drop(&mut self, type_name: &str, address: Address) {
        for mole in self.by_address.get(address).collect::<Vec<_>>() {
            if self.real_instances[&mole].ty.name == type_name {
                self.by_address.remove(address, mole);
                self.real_instances.remove(&mole);
                self.suspected.remove(&mole);
            }
        }
    }

    /// The oldest mole whose `never()` expectation may have missed a call, because the object that it
    /// is for has moved.
    pub fn first_suspected(&self) -> Option<MoleId> {
        self.suspected.first().copied()
    }
}
