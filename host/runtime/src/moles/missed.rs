//! Notices a mole on a generic function that takes no call while another instantiation runs for real.

use std::collections::BTreeMap;

use super::ids::{MoleId, ReceiverId};
use super::index::MoleIndex;
use super::registry::Registry;
use super::target::Target;

/// The calls that moles on generic functions have missed because they went to other instantiations.
#[derive(Default)]
pub(crate) struct MissedCalls {
    /// For each instantiation of a generic function, the moles on its other instantiations that have
    /// not yet missed a call of it. Moles that have been called or detached are removed only when
    /// they are next looked at.
    waiting: MoleIndex<Target>,
    /// For each mole on a generic function, the first other instantiation that ran its real code
    /// before the mole took any call.
    missed: BTreeMap<MoleId, Target>,
}

fn is_waiting(registry: &Registry, mole: MoleId) -> bool {
    registry[mole].is_attached() && registry[mole].calls() == 0
}

impl MissedCalls {
    /// Starts to watch for calls of `sibling`, an instantiation of the generic function of `mole`
    /// that the mole does not replace.
    pub fn watch(&mut self, registry: &Registry, mole: MoleId, sibling: Target) {
        self.waiting.insert(sibling, registry[mole].instance, mole);
    }

    /// Whether calls of `sibling`, an instantiation of a generic method, are watched for a mole that
    /// applies to a single object, so that a call's receiver matters.
    pub fn needs_receiver(&self, sibling: Target) -> bool {
        self.waiting.instance_moles(sibling).next().is_some()
    }

    /// Notes that an instantiation of a generic function runs its real code, on the given receiver if
    /// that is known. Any unused mole on another instantiation has then missed a call.
    pub fn note_real_call(
        &mut self,
        registry: &Registry,
        sibling: Target,
        receiver: Option<ReceiverId>,
    ) {
        for instance in [None, receiver] {
            for mole in self.waiting.get(sibling, instance).collect::<Vec<_>>() {
                self.waiting.remove(sibling, instance, mole);
                if is_waiting(registry, mole) {
                    self.missed.entry(mole).or_insert(sibling);
                }
            }
        }
    }

    /// Whether `sibling`, an instantiation of a generic function, must still be watched, because an
    /// unused mole on another instantiation could miss a call of it.
    pub fn is_watched(&mut self, registry: &Registry, sibling: Target) -> bool {
        loop {
            let Some(mole) = self.waiting.all(sibling).next() else { return false };
            if is_waiting(registry, mole) {
                return true;
            }
            self.waiting.remove(sibling, registry[mole].instance, mole);
        }
    }

    /// The oldest mole on a generic function that has taken no call while another instantiation ran,
    /// with that instantiation. A mole with a `never()` expectation is exempt, since that fails the
    /// calls of other instantiations itself.
    pub fn first_useless_mole(&self, registry: &Registry) -> Option<(MoleId, Target)> {
        let mut missed = self.missed.iter().map(|(&mole, &sibling)| (mole, sibling));
        missed
            .find(|&(mole, _)| registry[mole].calls() == 0 && !registry[mole].has_ever_forbidden())
    }
}

#[cfg(test)]
mod tests {
    use molerun_rewriter::FunctionId;

    use super::*;
    use crate::moles::registry::tests::{FAKE, mole};

    #[test]
    fn an_instance_mole_misses_only_the_calls_on_its_instance() {
        let (mut registry, mut missed) = (Registry::default(), MissedCalls::default());
        let ((id, _), sibling) = (registry.attach(mole(0, FAKE)), Target::Function(FunctionId(1)));
        missed.watch(&registry, id, sibling);
        missed.note_real_call(&registry, sibling, None);
        assert!(missed.is_watched(&registry, sibling));
        assert_eq!(missed.first_useless_mole(&registry), None);
        missed.note_real_call(&registry, sibling, FAKE);
        assert!(!missed.is_watched(&registry, sibling));
        assert_eq!(missed.first_useless_mole(&registry), Some((id, sibling)));
        registry.count_call(id);
        assert_eq!(missed.first_useless_mole(&registry), None);
    }
}
