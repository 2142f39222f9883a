//! Calls in the guest's own types: reading their arguments and results, and building results.

use std::sync::Arc;

use molerun_rewriter::ValKind;
use molerun_values::{Builder, Label, Layout, Passing, Reader, Scalar, Source, Step, Type, Value};

use crate::guest::{Arguments, Guest};
use crate::raw::{raw_scalar, raw_value};
use crate::{Call, Error, memory};

/// Says whether it has put a value of a type at an address itself.
pub type Substitute<'a> = &'a dyn Fn(&mut Guest<'_>, &Type, u32, &[Step]) -> Result<bool, Error>;

/// Where a value's parts come from.
#[derive(Clone, Copy)]
pub struct Recipe<'a> {
    /// Gives each part.
    pub source: &'a dyn Source,
    /// What the source knows the value by.
    pub path: &'a [Step],
    /// Is offered each struct and enum first.
    pub substitute: Option<Substitute<'a>>,
}

impl<'a> Recipe<'a> {
    /// The whole value that a source gives.
    pub fn of(source: &'a dyn Source) -> Self {
        Recipe { source, path: &[], substitute: None }
    }
}

/// A guest that values are built in.
pub(crate) struct Site<'a, 'g> {
    guest: &'a mut Guest<'g>,
    substitute: Option<Substitute<'a>>,
    /// The guest's own failure, which the builder's error type cannot carry.
    failure: Option<Error>,
}

impl<'a, 'g> Site<'a, 'g> {
    /// Runs a builder in the guest.
    pub fn run<T>(
        guest: &'a mut Guest<'g>,
        substitute: Option<Substitute<'a>>,
        build: impl FnOnce(&mut Self) -> Result<T, molerun_values::Error>,
    ) -> Result<T, Error> {
        let mut site = Site { guest, substitute, failure: None };
        build(&mut site).map_err(|error| site.failure.unwrap_or_else(|| error.into()))
    }

    fn keep<T>(&mut self, result: Result<T, Error>) -> Result<T, molerun_values::Error> {
        result.map_err(|error| molerun_values::Error::Guest(self.failure.insert(error).to_string()))
    }
}

impl molerun_values::Guest for Site<'_, '_> {
    fn memory(&self) -> &[u8] {
        self.guest.bytes()
    }

    fn write(
        &mut self,
        address: u32,
        bytes: &[u8],
        label: Label,
    ) -> Result<(), molerun_values::Error> {
        let written = self.guest.write_labelled(address, bytes, label);
        self.keep(written)
    }

    fn allocate(&mut self, size: u32, align: u32) -> Result<u32, molerun_values::Error> {
        let address = self.guest.quietly(|guest| guest.allocate(size, align));
        self.keep(address)
    }

    fn substitute(
        &mut self,
        ty: &Type,
        address: u32,
        path: &[Step],
    ) -> Result<bool, molerun_values::Error> {
        let done = self
            .substitute
            .map_or(Ok(false), |substitute| substitute(self.guest, ty, address, path));
        self.keep(done)
    }
}

#[expect(clippy::missing_errors_doc, reason = "each fails when the value cannot be built")]
impl Guest<'_> {
    /// Writes a value of a type.
    pub fn build(&mut self, ty: &Type, address: u32, recipe: Recipe<'_>) -> Result<(), Error> {
        let module = self.module().clone();
        Site::run(self, recipe.substitute, |site| {
            Builder::new(module.debug(), site, recipe.source, recipe.path).build(ty, address)
        })
    }

    /// Copies a value, labels and all.
    pub fn copy(&mut self, from: u32, to: u32, size: u32) -> Result<(), Error> {
        let bytes = self.read(from, size)?.to_vec();
        self.write(to, &bytes).map(|()| self.copy_labels(from, to, size))
    }

    /// Chosen WebAssembly numbers, each an input of its own name.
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

    /// A piece of a value in memory, as the register that carries it.
    pub fn load_piece(&self, address: u32, (offset, scalar): (u32, Scalar)) -> Result<u64, Error> {
        let mut bytes = [0; 8];
        bytes[..scalar.size() as usize]
            .copy_from_slice(self.read(address.wrapping_add(offset), scalar.size())?);
        let bits = u64::from_le_bytes(bytes);
        Ok(match scalar {
            Scalar::Signed(1 | 2) => u64::from(scalar.sign_extend(bits.into()) as u32),
            _ => bits,
        })
    }

    /// A call's arguments with their names, in the guest's own types if a layout tells them.
    pub fn arguments(
        &self,
        function: u32,
        layout: Option<&Layout>,
        args: &[u64],
        whole: bool,
    ) -> Vec<(Option<String>, Value)> {
        let Some(layout) = layout else {
            let kinds = &self.module().symbols().signature(function).params;
            return kinds
                .iter()
                .zip(args)
                .map(|(&kind, &bits)| (None, raw_value(kind, bits)))
                .collect();
        };
        let read = |(param, passing): (&molerun_values::Parameter, &Passing)| {
            (param.name.clone(), self.value(&param.ty, passing, args, whole))
        };
        layout.ty.params.iter().zip(&layout.params).map(read).collect()
    }

    /// A call's result, after it has returned.
    pub fn result(
        &self,
        function: u32,
        layout: Option<&Layout>,
        args: &[u64],
        results: &[u64],
        whole: bool,
    ) -> Value {
        let Some(layout) = layout else {
            let kinds = &self.module().symbols().signature(function).results;
            let mut values: Vec<_> =
                kinds.iter().zip(results).map(|(&kind, &bits)| raw_value(kind, bits)).collect();
            return match values.len() {
                1 => values.remove(0),
                _ => Value::Struct(
                    String::new(),
                    values.into_iter().map(|value| (String::new(), value)).collect(),
                ),
            };
        };
        let registers = if matches!(layout.result, Passing::Indirect(_)) { args } else { results };
        self.value(&layout.ty.result, &layout.result, registers, whole)
    }

    fn value(&self, ty: &Type, passing: &Passing, registers: &[u64], whole: bool) -> Value {
        let reader = if whole { Reader::whole } else { Reader::brief };
        let bytes = passing.bytes(ty, registers, self.bytes()).unwrap_or_default();
        reader(self.module().debug(), self.bytes()).read(ty, &bytes)
    }

    /// The bytes of the value at an address; empty if they are not all in memory.
    pub fn bytes_of(&self, ty: &Type, address: u32) -> &[u8] {
        memory::slice(self.bytes(), address.into(), ty.size.into()).unwrap_or_default()
    }

    /// The `T` of a pointer to a `fn(*mut T)` or a `fn(&mut T)`.
    pub(crate) fn witnessed_type(&self, pointer: u32) -> Result<Arc<Type>, Error> {
        let layout = self.module().layout(self.function_at(pointer)?);
        let receiver = layout.and_then(|layout| {
            molerun_values::Receiver::of(self.module().debug(), &layout.ty.params.first()?.ty).ty
        });
        receiver.ok_or_else(|| Error::unmoleable(NO_TYPES))
    }
}

pub(crate) const NO_TYPES: &str = "the module's debug information has no types: run `molerun test` without --release, or build with debug = true";

impl Call<'_> {
    /// Builds the call's result.
    #[doc(hidden)]
    pub fn answer_with(&mut self, layout: &Layout, recipe: Recipe<'_>) -> Result<(), Error> {
        self.answer_by(layout, |guest, address| guest.build(&layout.ty.result, address, recipe))
    }

    /// Builds the result of an async body, which is `Poll::Ready` of what the recipe gives.
    pub(crate) fn answer_ready(
        &mut self,
        layout: &Layout,
        recipe: Recipe<'_>,
    ) -> Result<(), Error> {
        let module = self.guest.module().clone();
        self.answer_by(layout, |guest, address| {
            Site::run(guest, recipe.substitute, |site| {
                Builder::new(module.debug(), site, recipe.source, recipe.path).named_variant(
                    &layout.ty.result,
                    "Ready",
                    address,
                )
            })
        })
    }

    /// Answers with the value that `write` puts at an address.
    pub(crate) fn answer_by(
        &mut self,
        layout: &Layout,
        write: impl FnOnce(&mut Guest<'_>, u32) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (results, labels): (Vec<_>, Vec<_>) = match &layout.result {
            Passing::Indirect(index) => {
                write(&mut self.guest, self.args[*index] as u32).map(|()| Default::default())?
            }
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

    /// Returns a copy, bit for bit, of what the first argument points at.
    pub(crate) fn answer_with_copy(&mut self, layout: &Layout) -> Result<(), Error> {
        let original = match layout.params.first() {
            Some(Passing::Direct { first, .. }) => {
                self.args.get(*first).copied().unwrap_or_default() as u32
            }
            _ => 0,
        };
        self.answer_by(layout, |guest, address| {
            guest.copy(original, address, layout.ty.result.size)
        })
    }

    /// Drops the arguments that the function would have owned.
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
