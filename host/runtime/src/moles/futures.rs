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
    /// The function that was called.
    pub target: Target,
    pub mole: MoleId,
    /// Where the SDK has boxed the future.
    pub address: Address,
}

/// What answers the polls of a placeholder. A placeholder is a fake of a future whose type only real
/// code can construct, as that of an `impl Future`.
#[derive(Clone)]
pub(crate) enum Placeholder {
    /// The future of an async mole. `args` are those of the call, until the first poll.
    Mole { future: MoleFuture, deferral: Deferral<u32>, args: CallArguments },
    /// The behaviour `DefaultValue`, under which the first poll is ready with a default.
    Default(LooseDefaults),
}

/// What is needed to make the result of a call under the behaviour `DefaultValue`.
#[derive(Clone)]
pub(crate) struct LooseDefaults {
    /// The crate of the called function. Each type of that crate with private fields becomes a fake.
    pub crate_name: String,
    /// The type name and the bytes of the fake that the method was called on. That fake is used
    /// wherever the result needs a value of its type.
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
    /// Sends the polls of the future at `real` to a mole's future. Returns true if more futures are
    /// now taken over than ever before.
    pub fn insert(&mut self, real: Address, future: MoleFuture) -> bool {
        self.by_real_future.insert((future.target, real), future);
        self.most.rises_to(self.by_real_future.len())
    }

    /// The mole's future that has taken over the future of `target` at `real`, if one has.
    pub fn get(&self, target: Target, real: Address) -> Option<MoleFuture> {
        self.by_real_future.get(&(target, real)).copied()
    }

    /// Forgets the real future of `target` at `real`, and returns the mole's future that replaced it.
    pub fn remove(&mut self, target: Target, real: Address) -> Option<MoleFuture> {
        self.by_real_future.remove(&(target, real))
    }
}
