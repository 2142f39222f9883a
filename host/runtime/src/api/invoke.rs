//! Calls a guest function with arguments that are given as JSON, as `--invoke` does.

use molerun_values::{
    JsonSource, Kind, Layout, Ownership, Parameter, Passing, Scalar, Step, Type, Value,
};
use serde_json::Value as Json;

use super::instance::Instance;
use crate::error::Error;
use crate::machine::Guest;
use crate::numbers::{bits_of, raw_registers};
use crate::values::Recipe;

impl Instance {
    /// Calls the function `name` with JSON arguments, and returns its result. The arguments are
    /// plain WebAssembly numbers or, if the module has DWARF, values of the function's source-level
    /// types.
    pub(crate) fn invoke(&mut self, name: &str, args: &[Json]) -> Result<Value, Error> {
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

/// Whether `args` may be passed directly as WebAssembly numbers, because that means the same as
/// building values of the function's source-level types from them.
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
