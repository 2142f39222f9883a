//! The futures of async moles, and the guest's values that represent them.

use std::collections::BTreeMap;

use moles_abi::Deferral;

use super::ids::MoleId;
use super::index::PeakSize;
use super::target::Target;
use super::thread::CallArguments;
use crate::ids::Address;

/// The future of one call of an async mole.
#[derive(Clone, Copy)]
pub(crate) struct MoleFuture {
    /// The moled function whose call has started this future of an async mole.
    pub target: Target,
    pub mole: MoleId,
    /// The guest address at which the `moles` crate has boxed the future of an async mole.
    pub address: Address,
}

/// What answers the polls of a placeholder. A placeholder is a fake of a future whose type only real
/// code can construct, as that of an `impl Future`.
#[derive(Clone)]
pub(crate) enum Placeholder {
    /// The future of an async mole answers the polls of a dummy future. `args` are the arguments of
    /// the moled call, until the first poll.
    Mole { future: MoleFuture, deferral: Deferral<u32>, args: CallArguments },
    /// A dummy future that was returned under `Behavior::DefaultValue` is ready at its first poll,
    /// with a default value.
    Default(LooseDefaults),
}

/// What is needed to make the default result that a call without a mole returns under
/// `Behavior::DefaultValue`.
#[derive(Clone)]
pub(crate) struct LooseDefaults {
    /// The crate of the function that is returning a default value. In that value, each type of this
    /// crate with private fields becomes a fake (a dummy whose methods are intercepted).
    pub crate_name: String,
    /// For a method that returns a default value, the type name and the bytes of its receiver, if
    /// that is a fake (dummy) value. That fake is used wherever the result needs a value of its type.
    pub receiver: Option<(String, Vec<u8>)>,
}

/// The futures of `async fn`s that a mole has taken over at their first poll. A future is pinned by
/// then, so its function and its address identify it.
#[derive(Default)]
pub(crate) struct TakenFutures {
    by_real_future: BTreeMap<(Target, Address), MoleFuture>,
    most: PeakSize,
}

impl TakenFutures {
    /// Notes that the polls of an `async fn`'s real future, at the address `real`, now go to a mole's
    /// `future`. Returns true if more futures are now taken over than ever before.
    pub fn insert(&mut self, real: Address, future: MoleFuture) -> bool {
        self.by_real_future.insert((future.target, real), future);
        self.most.rises_to(self.by_real_future.len())
    }

    /// The mole's future that has taken over the future of the `async fn` `target` at the address
    /// `real`, if one has.
    pub fn get(&self, target: Target, real: Address) -> Option<MoleFuture> {
        self.by_real_future.get(&(target, real)).copied()
    }

    /// Forgets the real future of the `async fn` `target` at the address `real`, and returns the
    /// mole's future that had taken it over.
    pub fn remove(&mut self, target: Target, real: Address) -> Option<MoleFuture> {
        self.by_real_future.remove(&(target, real))
    }
}
