//! Reads a call's arguments and result in the guest's own types.

use std::sync::Arc;

use molerun_rewriter::FunctionId;
use molerun_values::{Layout, Passing, Reader, Type, Value};

use crate::error::Error;
use crate::machine::Guest;
use crate::numbers::raw_value;

/// The message for anything that needs a function's types when DWARF does not have them.
pub(crate) const NO_TYPES: &str = "the module's debug information has no types: run `molerun test` without --release, or build with debug = true";

impl Guest<'_> {
    /// Reads a guest call's arguments with their names: as typed values if the function's `Layout`
    /// from DWARF is given, and otherwise as WebAssembly numbers. Long values are cut short unless
    /// the flag `whole` is set.
    pub fn arguments(
        &self,
        function: FunctionId,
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

    /// Reads the result of a guest call that has returned: as a typed value if the function's
    /// `Layout` from DWARF is given, and otherwise as WebAssembly numbers. A long value is cut short
    /// unless the flag `whole` is set.
    pub fn result(
        &self,
        function: FunctionId,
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

    /// The type `T` that the guest identifies by passing `pointer`, a function pointer to a `fn(*mut
    /// T)` or a `fn(&mut T)`. The host reads `T` from that function's DWARF.
    pub(crate) fn witnessed_type(&self, pointer: u32) -> Result<Arc<Type>, Error> {
        let layout = self.module().layout(self.function_at(pointer)?);
        let receiver = layout.and_then(|layout| {
            molerun_values::Receiver::of(self.module().debug(), &layout.ty.params.first()?.ty).ty
        });
        receiver.ok_or_else(|| Error::unmoleable(NO_TYPES))
    }
}
