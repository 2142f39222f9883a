//! The numbers that name a process's moles and fakes.

use crate::ids::Address;

/// A mole's position among all the moles that its process has ever attached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MoleId(pub u32);

impl MoleId {
    /// The number by which the guest's `moles` crate knows this mole. It is never 0, which means "no
    /// mole" there.
    pub fn handle(self) -> u32 {
        self.0 + 1
    }
}

/// Identifies a fake (a value built without a constructor) by its position among all that its guest
/// process has ever made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FakeId(pub u32);

/// Identifies the value that a method is called on, for a mole with `on = &value`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ReceiverId {
    /// A method's receiver is a fake (a value that molerun built without a constructor), which is
    /// recognised by its own bytes wherever it has moved.
    Fake(FakeId),
    /// A method's receiver is a real value and not one from `moles::fake`, so it is recognised only
    /// by its address.
    At(Address),
}

impl ReceiverId {
    /// The id of this method receiver if it is a fake (a value that molerun built without a
    /// constructor). None for a real value.
    pub fn fake(self) -> Option<FakeId> {
        match self {
            ReceiverId::Fake(fake) => Some(fake),
            ReceiverId::At(_) => None,
        }
    }
}
