//! Answers a call with a value of the guest's own type.

use molerun_values::{Builder, Layout, Passing};

use super::build::{BuildTarget, Recipe};
use crate::dispatch::Call;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;

impl Call<'_> {
    /// Answers an intercepted guest call with a value of the function's result type, which is built
    /// in guest memory from the parts that `recipe` supplies.
    pub(crate) fn answer_with(&mut self, layout: &Layout, recipe: Recipe<'_>) -> Result<(), Error> {
        self.answer_by(layout, |guest, address| guest.build(&layout.ty.result, address, recipe))
    }

    /// Answers an intercepted poll of an `async fn`'s body with `Poll::Ready` of a value that is
    /// built from the given `Recipe`.
    pub(crate) fn answer_ready(
        &mut self,
        layout: &Layout,
        recipe: Recipe<'_>,
    ) -> Result<(), Error> {
        let module = self.guest.module().clone();
        self.answer_by(layout, |guest, address| {
            BuildTarget::run(guest, recipe.substitute, |target| {
                Builder::new(module.debug(), target, recipe.source, recipe.path).named_variant(
                    &layout.ty.result,
                    "Ready",
                    address.0,
                )
            })
        })
    }

    /// Answers an intercepted guest call with a value that a closure writes to guest memory, at the
    /// address that the closure is given.
    pub(crate) fn answer_by(
        &mut self,
        layout: &Layout,
        write: impl FnOnce(&mut Guest<'_>, Address) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (results, labels): (Vec<_>, Vec<_>) = match &layout.result {
            Passing::Indirect(index) => write(&mut self.guest, Address::of(self.args[*index]))
                .map(|()| Default::default())?,
            Passing::Direct { pieces, .. } => {
                self.guest.with_scratch(layout.ty.result.size, |guest, address| {
                    write(guest, address)?;
                    pieces
                        .iter()
                        .map(|&piece| {
                            Ok((
                                guest.load_piece(address, piece)?,
                                guest.piece_label(address, piece),
                            ))
                        })
                        .collect()
                })?
            }
        };
        self.answer_labelled(&results, &labels)
    }

    /// Answers an intercepted guest call with a bitwise copy of what its first argument points at, as
    /// for the `clone` of a fake value.
    pub(crate) fn answer_with_copy(&mut self, layout: &Layout) -> Result<(), Error> {
        let original = match layout.params.first() {
            Some(Passing::Direct { first, .. }) => {
                Address::of(self.args.get(*first).copied().unwrap_or_default())
            }
            _ => Address(0),
        };
        self.answer_by(layout, |guest, address| {
            guest.copy(original, address, layout.ty.result.size)
        })
    }

    /// Drops the arguments of an intercepted call that were passed by value, since the real function
    /// will not run to do that.
    pub(crate) fn drop_arguments(&mut self, layout: &Layout) -> Result<(), Error> {
        for (param, passing) in layout.ty.params.iter().zip(&layout.params) {
            let Some(glue) = self.guest.module().drop_glue(&param.ty.name) else { continue };
            let bytes =
                passing.bytes(&param.ty, &self.args, self.guest.bytes()).unwrap_or_default();
            self.guest.with_scratch(param.ty.size, |guest, address| {
                guest.write(address, &bytes)?;
                guest.call_function(glue, &[address.into()])
            })?;
        }
        Ok(())
    }
}
