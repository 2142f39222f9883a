//! The fakes of a process, and how a value is known to be one.

use std::collections::BTreeSet;

use molerun_rewriter::FunctionId;
use molerun_values::{Identity, Layout, Receiver, Type};
use moles_abi::behavior;

use crate::catalog::SourceFunction;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Behavior {
    NotImplemented,
    DefaultValue,
    Fallthrough,
    Choose,
}

impl Behavior {
    pub fn from_code(code: u32) -> Result<Self, Error> {
        match code {
            behavior::NOT_IMPLEMENTED => Ok(Behavior::NotImplemented),
            behavior::DEFAULT_VALUE => Ok(Behavior::DefaultValue),
            behavior::FALLTHROUGH => Ok(Behavior::Fallthrough),
            behavior::CHOOSE => Ok(Behavior::Choose),
            _ => Err(Error::trap(format!("there is no behaviour {code}: install a newer molerun"))),
        }
    }

    pub fn token(self) -> Option<u32> {
        match self {
            Behavior::NotImplemented => Some(behavior::NOT_IMPLEMENTED),
            Behavior::DefaultValue => Some(behavior::DEFAULT_VALUE),
            Behavior::Fallthrough => None,
            Behavior::Choose => Some(behavior::CHOOSE),
        }
    }
}

#[derive(Default)]
pub(super) struct Fakes {
    pub all: Vec<Fake>,
    /// The types whose methods and drop glue are watched.
    pub routed: BTreeSet<String>,
}

impl Component for Fakes {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

pub(super) struct Fake {
    pub ty: String,
    pub identity: Identity,
    /// Set by the test, or inherited from the call that returned it.
    pub behavior: Option<Behavior>,
    /// Where it was when real code last ran on it, and may have changed its marks.
    pub lent_at: Option<Address>,
}

impl Fakes {
    /// The fake that a value is. `address` is where the value is, if it is in memory.
    pub fn find(&mut self, ty: &Type, bytes: &[u8], address: Option<Address>) -> Option<usize> {
        let is = |fake: &Fake| fake.ty == ty.name && fake.identity.matches(bytes);
        let was_lent =
            |fake: &Fake| fake.ty == ty.name && address.is_some() && fake.lent_at == address;
        let index =
            self.all.iter().rposition(is).or_else(|| self.all.iter().rposition(was_lent))?;
        if self.all[index].lent_at.take().is_some() {
            self.all[index].identity.follow(bytes);
        }
        Some(index)
    }

    /// Whether another fake looks just like this one.
    pub fn is_ambiguous(&self, index: usize) -> bool {
        let fake = &self.all[index];
        fake.identity.is_blank() && self.all.iter().filter(|other| other.ty == fake.ty).count() > 1
    }
}

/// The fake at an address, if the value there is one.
pub(super) fn at(guest: &mut Guest<'_>, ty: Option<&Type>, address: Address) -> Option<usize> {
    let ty =
        ty.filter(|ty| guest.peek::<Fakes>().is_some_and(|fakes| fakes.routed.contains(&ty.name)))?;
    let bytes = guest.bytes_of(ty, address).to_vec();
    guest.state::<Fakes>().find(ty, &bytes, Some(address))
}

/// The fake that a method of `&T` is called on, as for `impl Read for &File`.
pub(super) fn behind_reference(
    guest: &mut Guest<'_>,
    layout: &Layout,
    args: &[u64],
) -> Option<usize> {
    let debug = guest.module().debug();
    let reference = Receiver::of(debug, &layout.ty.params.first()?.ty)
        .ty
        .filter(|ty| ty.name.starts_with('&'))?;
    let ty = Receiver::of(debug, &reference).ty;
    let [address] =
        guest.words(Address::of(*layout.params.first()?.registers(args).first()?)).ok()?;
    at(guest, ty.as_deref(), Address(address))
}

/// The fake that a method of the prebuilt std is called on, although DWARF has no types for it.
pub(super) fn of_untyped_call(
    guest: &Guest<'_>,
    function: FunctionId,
    source_fn: &SourceFunction,
    args: &[u64],
) -> Option<usize> {
    // Without a result in a register, the first argument is the place for one.
    let has_result = !guest.module().symbols().signature(function).results.is_empty();
    let this = *args.get(usize::from(!has_result && args.len() > 1))? as u32;
    let address = if source_fn.name.starts_with("<&") {
        guest.words::<1>(Address(this)).ok()?[0]
    } else {
        this
    };
    let behind = guest.bytes().get(address as usize..).unwrap_or_default();
    guest.peek::<Fakes>()?.all.iter().rposition(|fake| {
        let is_it = |bytes| !fake.identity.is_blank() && fake.identity.matches(bytes);
        (is_it(behind) || is_it(&this.to_le_bytes()))
            && source_fn.is_within(fake.ty.split('<').next().unwrap_or_default())
    })
}
