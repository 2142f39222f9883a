//! Calls a function with arguments that are not known until the host runs.

use molerun_values::{JsonSource, Layout, Passing, Step, Value};
use serde_json::Value as Json;

use super::fixed::raw_registers;
use crate::guest::{Guest, Registers};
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
            let returns_in_registers = layout
                .as_ref()
                .is_none_or(|layout| matches!(layout.result, Passing::Direct { .. }));
            let registers = match (
                raw_registers(&signature.params, args).filter(|_| returns_in_registers),
                &layout,
            ) {
                (Some(registers), _) => registers,
                (None, Some(layout)) if layout.params.len() == args.len() => {
                    let (all, paths) = (
                        Json::from(args),
                        (0..args.len() as u32).map(|index| vec![Step::Index(index)]),
                    );
                    guest.build_arguments(
                        id,
                        layout,
                        paths,
                        Recipe { source: &JsonSource(&all), path: &[], substitute: None },
                    )?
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

impl Guest<'_> {
    /// Builds a function's arguments, each under its own path, and room for its result.
    ///
    /// # Errors
    /// When an argument cannot be built.
    pub fn build_arguments(
        &mut self,
        function: u32,
        layout: &Layout,
        paths: impl Iterator<Item = Vec<Step>>,
        recipe: Recipe<'_>,
    ) -> Result<Registers, Error> {
        let mut registers =
            Registers::from_elem(0, self.module().symbols().signature(function).params.len());
        let mut used = 0;
        let values =
            layout.ty.params.iter().map(|param| &param.ty).zip(&layout.params).zip(paths.map(Some));
        for ((ty, passing), path) in values.chain([((&layout.ty.result, &layout.result), None)]) {
            let address = self.quietly(|guest| guest.allocate(ty.size.max(1), ty.align))?;
            path.iter().try_for_each(|path| self.build(ty, address, Recipe { path, ..recipe }))?;
            match passing {
                Passing::Indirect(index) => {
                    registers[*index] = address.into();
                    used += 1;
                }
                Passing::Direct { first, pieces } if path.is_some() => {
                    for (&piece, register) in pieces.iter().zip(&mut registers[*first..]) {
                        *register = self.load_piece(address, piece)?;
                        used += 1;
                    }
                }
                Passing::Direct { .. } => {}
            }
        }
        // `#[track_caller]` takes a location. This one has an empty file name, at line and column 1.
        if let Some(location) = registers.get_mut(used) {
            let address = self.quietly(|guest| guest.allocate(20, 4))?;
            self.write_words(address, &[address.wrapping_add(16), 0, 1, 1, 0])?;
            *location = address.into();
        }
        Ok(registers)
    }
}
