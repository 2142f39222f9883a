//! Builds values of the guest's own types in its memory.

use molerun_rewriter::ValKind;
use molerun_values::{Builder, Label, Source, Step, Type};

use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Arguments, Guest};
use crate::numbers::raw_scalar;

/// A callback that may build part of a guest value itself, given that part's type, its address, and
/// the fields and indices that lead to it. It returns true if it has written the part, and false to
/// have it built in the usual way.
pub type Substitute<'a> =
    &'a dyn Fn(&mut Guest<'_>, &Type, Address, &[Step]) -> Result<bool, Error>;

/// Says how to build a value in the guest: where its numbers, strings and variants come from.
#[derive(Clone, Copy)]
pub struct Recipe<'a> {
    /// Supplies each number, string, length and enum variant of a value that is being built in guest
    /// memory.
    pub source: &'a dyn Source,
    /// The field names and indices under which the `Source` of data has the whole value being built,
    /// such as the name of an input.
    pub path: &'a [Step],
    /// A callback that is offered each struct and enum of the value being built, so that it can make
    /// a fake in its place.
    pub substitute: Option<Substitute<'a>>,
}

impl<'a> Recipe<'a> {
    /// A recipe that builds a guest value from all of `source`, with no part replaced by a fake.
    pub fn of(source: &'a dyn Source) -> Self {
        Recipe { source, path: &[], substitute: None }
    }
}

/// Adapts a running guest to the interface through which `molerun_values` builds values.
pub(crate) struct BuildTarget<'a, 'g> {
    guest: &'a mut Guest<'g>,
    substitute: Option<Substitute<'a>>,
    /// The error with which the guest failed while a value was being built in its memory. The
    /// builder's error type cannot carry it.
    failure: Option<Error>,
}

impl<'a, 'g> BuildTarget<'a, 'g> {
    /// Calls a closure with an adapter through which `molerun_values` can build values in a guest's
    /// memory. If the guest fails meanwhile, the guest's own error is returned.
    pub fn run<T>(
        guest: &'a mut Guest<'g>,
        substitute: Option<Substitute<'a>>,
        build: impl FnOnce(&mut Self) -> Result<T, molerun_values::Error>,
    ) -> Result<T, Error> {
        let mut target = BuildTarget { guest, substitute, failure: None };
        build(&mut target).map_err(|error| target.failure.unwrap_or_else(|| error.into()))
    }

    fn keep<T>(&mut self, result: Result<T, Error>) -> Result<T, molerun_values::Error> {
        result.map_err(|error| molerun_values::Error::Guest(self.failure.insert(error).to_string()))
    }
}

impl molerun_values::Guest for BuildTarget<'_, '_> {
    fn memory(&self) -> &[u8] {
        self.guest.bytes()
    }

    fn write(
        &mut self,
        address: u32,
        bytes: &[u8],
        label: Label,
    ) -> Result<(), molerun_values::Error> {
        let written = self.guest.write_labelled(Address(address), bytes, label);
        self.keep(written)
    }

    fn allocate(&mut self, size: u32, align: u32) -> Result<u32, molerun_values::Error> {
        let address = self.guest.without_moles(|guest| guest.allocate(size, align));
        self.keep(address.map(|address| address.0))
    }

    fn substitute(
        &mut self,
        ty: &Type,
        address: u32,
        path: &[Step],
    ) -> Result<bool, molerun_values::Error> {
        let done = self
            .substitute
            .map_or(Ok(false), |substitute| substitute(self.guest, ty, Address(address), path));
        self.keep(done)
    }
}

#[expect(clippy::missing_errors_doc, reason = "each fails when the value cannot be built")]
impl Guest<'_> {
    /// Builds a value of type `ty` at `address`, with the parts that `recipe` gives.
    pub fn build(&mut self, ty: &Type, address: Address, recipe: Recipe<'_>) -> Result<(), Error> {
        let module = self.module().clone();
        BuildTarget::run(self, recipe.substitute, |target| {
            Builder::new(module.debug(), target, recipe.source, recipe.path).build(ty, address.0)
        })
    }

    /// Asks the test's source of inputs, such as the explorer, for one WebAssembly number of each
    /// given type. Each number is the input with the corresponding given name.
    pub fn choose_numbers(
        &mut self,
        kinds: &[ValKind],
        names: &[String],
    ) -> Result<Arguments, Error> {
        let mut chosen = Arguments::default();
        for (&kind, name) in kinds.iter().zip(names) {
            let number = raw_scalar(kind)
                .map(|scalar| self.inputs().scalar(&[Step::Field(name.clone())], scalar));
            let number = number.transpose()?.unwrap_or_default();
            chosen.registers.push(number.value as u64);
            chosen.labels.push(number.label);
        }
        Ok(chosen)
    }
}
