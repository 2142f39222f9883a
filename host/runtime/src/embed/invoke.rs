//! Calls a function with arguments that are not known until the host runs.

use molerun_values::{
    JsonSource, Kind, Layout, Ownership, Parameter, Passing, Scalar, Step, Type, Value,
};
use serde_json::Value as Json;

use crate::guest::{Arguments, Guest, Registers};
use crate::raw::{bits_of, raw_registers};
use crate::typed::Recipe;
use crate::{Error, Instance};

impl Instance {
    /// Calls a function with JSON arguments: WebAssembly's own numbers, or with DWARF the guest's types.
    #[doc(hidden)]
    pub fn invoke(&mut self, name: &str, args: &[Json]) -> Result<Value, Error> {
        let callee = self.guest().function_named(name)?;
        self.enter(|guest| {
            let (id, module) = (callee.id(), guest.module().clone());
            let (signature, layout) = (module.symbols().signature(id), module.layout(id));
            let raw = raw_registers(&signature.params, args)
                .filter(|_| layout.iter().all(|layout| may_be_raw(layout, args)));
            let registers = match (raw, &layout) {
                (Some(registers), _) => registers,
                (None, Some(layout)) if layout.params.len() == args.len() => {
                    let all = Json::from(args);
                    let write = |guest: &mut Guest<'_>, index, ty: &Type, address| {
                        guest.build(
                            ty,
                            address,
                            Recipe {
                                source: &JsonSource(&all),
                                path: &[Step::Index(index as u32)],
                                substitute: None,
                            },
                        )
                    };
                    guest.build_arguments(id, layout, write)?.registers
                }
                _ => {
                    return Err(Error::mismatch(format!(
                        "`{name}` is {signature}, and cannot take {}",
                        Json::from(args)
                    )));
                }
            };
            let results = guest.call(callee, &registers)?;
            Ok(guest.result(id, layout.as_deref(), &registers, &results, true))
        })
    }
}

/// Whether plain numbers mean the same as registers and as values of the function's own types.
fn may_be_raw(layout: &Layout, args: &[Json]) -> bool {
    let fits = |(param, json): (&Parameter, &Json)| match param.ty.kind {
        Kind::Pointer { ownership, .. } => {
            matches!(ownership, Ownership::Raw | Ownership::Function)
        }
        Kind::Scalar(scalar @ (Scalar::Signed(1 | 2) | Scalar::Unsigned(1 | 2))) => {
            bits_of(scalar, json).is_some()
        }
        _ => true,
    };
    matches!(layout.result, Passing::Direct { .. })
        && (layout.params.len() != args.len() || layout.ty.params.iter().zip(args).all(fits))
}

impl Guest<'_> {
    /// Makes a function's arguments with `write`, which is given each one's index, type and address,
    /// and makes room for its result.
    ///
    /// # Errors
    /// When an argument cannot be built.
    pub fn build_arguments(
        &mut self,
        function: u32,
        layout: &Layout,
        mut write: impl FnMut(&mut Self, usize, &Type, u32) -> Result<(), Error>,
    ) -> Result<Arguments, Error> {
        let count = self.module().symbols().signature(function).params.len();
        let mut made = Arguments {
            registers: Registers::from_elem(0, count),
            labels: vec![0; count],
            addresses: Vec::new(),
        };
        let mut used = 0;
        let values =
            layout.ty.params.iter().map(|param| &param.ty).zip(&layout.params).zip((0..).map(Some));
        for ((ty, passing), index) in values.chain([((&layout.ty.result, &layout.result), None)]) {
            let address = self.quietly(|guest| guest.allocate(ty.size.max(1), ty.align))?;
            made.addresses.push(address);
            index.into_iter().try_for_each(|index| write(self, index, ty, address))?;
            match passing {
                Passing::Indirect(register) => {
                    made.registers[*register] = address.into();
                    used += 1;
                }
                Passing::Direct { first, pieces } if index.is_some() => {
                    for (&piece, register) in pieces.iter().zip(*first..) {
                        (made.registers[register], made.labels[register]) =
                            (self.load_piece(address, piece)?, self.piece_label(address, piece));
                        used += 1;
                    }
                }
                Passing::Direct { .. } => {}
            }
        }
        // `#[track_caller]` takes a location. This one has an empty file name, at line and column 1.
        if let Some(location) = made.registers.get_mut(used) {
            let address = self.quietly(|guest| guest.allocate(20, 4))?;
            self.write_words(address, &[address.wrapping_add(16), 0, 1, 1, 0])?;
            *location = address.into();
        }
        Ok(made)
    }

    /// Calls a function, and leaves its result in the room that its arguments have for it.
    ///
    /// # Errors
    /// When the guest fails.
    pub fn call_for_value(
        &mut self,
        function: u32,
        layout: &Layout,
        arguments: &Arguments,
    ) -> Result<u32, Error> {
        let (results, address) = (
            self.call_with(function, arguments)?,
            arguments.addresses.last().copied().unwrap_or_default(),
        );
        if let (Passing::Direct { pieces, .. }, Some(bits)) = (&layout.result, results.first()) {
            for &(offset, scalar) in pieces {
                let label = self.result_label();
                self.write_labelled(
                    address.wrapping_add(offset),
                    &bits.to_le_bytes()[..scalar.size() as usize],
                    label,
                )?;
            }
        }
        Ok(address)
    }
}
