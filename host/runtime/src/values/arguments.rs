//! Calls a function with arguments of its own types, which the host has built.

use molerun_rewriter::FunctionId;
use molerun_values::{Layout, Passing, Type};

use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Arguments, Guest};
use crate::numbers::Registers;

impl Guest<'_> {
    /// Allocates a guest function's arguments and the room for its result in guest memory. A closure
    /// fills in each argument, given its index, its type and its address.
    ///
    /// # Errors
    /// When an argument cannot be built.
    pub fn build_arguments(
        &mut self,
        function: FunctionId,
        layout: &Layout,
        mut write: impl FnMut(&mut Self, usize, &Type, Address) -> Result<(), Error>,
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
            let address = self.without_moles(|guest| guest.allocate(ty.size.max(1), ty.align))?;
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
            let address = self.without_moles(|guest| guest.allocate(20, 4))?;
            self.write_words(address, &[(address + 16).0, 0, 1, 1, 0])?;
            *location = address.into();
        }
        Ok(made)
    }

    /// Calls a function with `arguments` from [`Guest::build_arguments`], and returns the address
    /// of its result.
    ///
    /// # Errors
    /// When the guest fails.
    pub fn call_for_value(
        &mut self,
        function: FunctionId,
        layout: &Layout,
        arguments: &Arguments,
    ) -> Result<Address, Error> {
        let (results, address) = (
            self.call_with(function, arguments)?,
            arguments.addresses.last().copied().unwrap_or_default(),
        );
        if let (Passing::Direct { pieces, .. }, Some(bits)) = (&layout.result, results.first()) {
            for &(offset, scalar) in pieces {
                let label = self.result_label();
                self.write_labelled(
                    address + offset,
                    &bits.to_le_bytes()[..scalar.size() as usize],
                    label,
                )?;
            }
        }
        Ok(address)
    }
}
