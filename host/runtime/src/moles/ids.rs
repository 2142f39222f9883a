//! The numbers that name a process's moles and fakes.

use crate::ids::Address;

/// A mole's position among all the moles that its process has ever attached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MoleId(pub u32);

impl MoleId {
    /// The handle by which the SDK knows the mole. It is never 0, which the ABI uses for "no mole".
    pub fn handle(self) -> u32 {
        self.0 + 1
    }
}

/// A fake's position among all the fakes that its process has ever made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FakeId(pub u32);

/// Identifies the value that a method is called on, for a mole with `on = &value`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ReceiverId {
    /// A fake, which is recognised by its own bytes wherever it has moved.
    Fake(FakeId),
    /// A real value, which is recognised only by its address.
    At(Address),
}

impl ReceiverId {
    /// The fake that the receiver is. None for a real value.
    pub fn fake(self) -> Option<FakeId> {
        match self {
            ReceiverId::Fake(fake) => Some(fake),
            ReceiverId::At(_) => None,
        }
    }
}
