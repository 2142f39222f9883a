//! Calling the guest's functions.

use molerun_rewriter::{FunctionId, Signature};
use molerun_values::Label;
use smallvec::SmallVec;
use wasmtime::{Extern, ValRaw, ValType};

use super::guest::Guest;
use crate::callee::Callee;
use crate::error::{Error, ErrorKind};
use crate::ids::Address;
use crate::numbers::{Registers, fill, registers, val_types};

/// The arguments for a call of a guest function, which the host has built from inputs.
#[derive(Clone, Debug, Default)]
pub struct Arguments {
    /// The raw bits of each WebAssembly argument for a call of a guest function.
    pub registers: Registers,
    /// The label (the taint tag by which the explorer ties a value to an input) of each WebAssembly
    /// argument of a call.
    pub labels: Vec<Label>,
    /// The address of each argument that was built in guest memory, followed by the address of the
    /// room for the result.
    pub addresses: Vec<Address>,
}

#[expect(clippy::missing_errors_doc, reason = "each fails when the guest does")]
impl Guest<'_> {
    /// Calls guest function `id`, or the mole on it if it has one. The function must have been made
    /// callable when the module was loaded.
    pub fn call_function(&mut self, id: FunctionId, args: &[u64]) -> Result<Registers, Error> {
        let callee = self.callable(id)?;
        self.call(callee, args)
    }

    pub(crate) fn callable(&mut self, id: FunctionId) -> Result<Callee, Error> {
        let found = self.export_at(self.code().function_export(id));
        let func = found.and_then(Extern::into_func).ok_or_else(|| self.not_moleable(id))?;
        Ok(Callee { func, like: id })
    }

    /// The function that the original module exports as `name`, which must be function `id`. `None`
    /// if there is no such export.
    pub(crate) fn exported(&mut self, name: &str, id: FunctionId) -> Option<Callee> {
        Some(Callee { func: self.export(name)?.into_func()?, like: id })
    }

    pub(crate) fn export_named(&mut self, name: &str) -> Result<Callee, Error> {
        let module = self.module().clone();
        let symbols = module.symbols();
        symbols.exported_function(name).and_then(|id| self.exported(name, id)).ok_or_else(|| {
            let exports = symbols.exports.iter().map(|export| export.name.as_str());
            let functions: Vec<_> =
                exports.filter(|name| symbols.exported_function(name).is_some()).collect();
            let others = match functions.len() {
                0 => "; it exports none".to_owned(),
                1..=8 => format!("; it exports `{}`", functions.join("`, `")),
                _ => molerun_values::did_you_mean(name, functions).to_string(),
            };
            Error::new(
                ErrorKind::UnknownName,
                format!("the module exports no function `{name}`{others}"),
            )
        })
    }

    /// The exported function called `name`, or else the only callable function that has that name.
    pub(crate) fn function_named(&mut self, name: &str) -> Result<Callee, Error> {
        self.export_named(name).or_else(|not_exported| {
            match self.module().catalog().find(name).as_deref() {
                Ok(&[id]) => self.callable(id),
                Ok(several) => Err(Error::mismatch(format!(
                    "{} functions are called `{name}`: add its type arguments",
                    several.len()
                ))),
                Err(_) => Err(not_exported),
            }
        })
    }

    /// Calls the exported function `name`, and returns its first result, or zero if it has no
    /// result.
    pub(crate) fn call_export(&mut self, name: &str, args: &[u64]) -> Result<u64, Error> {
        let callee = self.export_named(name)?;
        Ok(self.call(callee, args)?.first().copied().unwrap_or(0))
    }

    /// How often the host has called into the guest on the running thread.
    pub(crate) fn entries(&self) -> u64 {
        self.0.data().thread.entries
    }

    pub(crate) fn not_moleable(&self, id: FunctionId) -> Error {
        let name = self.module().catalog().name(id);
        Error::unmoleable(format!("`{name}` was not made moleable when the module was loaded"))
    }

    /// The id of the function that the guest's function pointer `pointer` leads to.
    pub fn function_at(&self, pointer: u32) -> Result<FunctionId, Error> {
        let id = self.module().symbols().table.get(&pointer).copied();
        id.ok_or_else(|| Error::trap(format!("{pointer:#x} is not a function pointer")))
    }

    /// The function that the guest's function pointer `pointer` leads to, ready to be called.
    pub(crate) fn pointee(&mut self, pointer: u32) -> Result<Callee, Error> {
        let like = self.function_at(pointer)?;
        let table = self.export_at(self.code().function_table).and_then(Extern::into_table);
        let entry = table.and_then(|table| table.get(&mut self.0, pointer.into()));
        let func = entry.and_then(|entry| entry.as_func().flatten().copied());
        // The guest may have changed its table since the module was read.
        func.filter(|func| {
            has_signature(&func.ty(&self.0), self.module().symbols().signature(like))
        })
        .map(|func| Callee { func, like })
        .ok_or_else(|| Error::trap(format!("the function pointer {pointer:#x} has changed")))
    }

    /// Calls the function that the guest's function pointer `pointer` leads to.
    pub fn call_pointer(&mut self, pointer: u32, args: &[u64]) -> Result<Registers, Error> {
        let callee = self.pointee(pointer)?;
        self.call(callee, args)
    }

    /// Calls guest function `id` with arguments that carry taint tags, so that the explorer can
    /// follow them as inputs. The function must be exported, or have been made callable when the
    /// module was loaded.
    pub fn call_with(&mut self, id: FunctionId, arguments: &Arguments) -> Result<Registers, Error> {
        let export = self
            .module()
            .symbols()
            .exports
            .iter()
            .find(|export| export.kind == molerun_rewriter::ItemKind::Function(id));
        let exported =
            export.map(|export| export.name.clone()).and_then(|name| self.exported(&name, id));
        let callee = exported.map_or_else(|| self.callable(id), Ok)?;
        self.call_labelled(callee, &arguments.registers, &arguments.labels)
    }

    pub(crate) fn call(&mut self, callee: Callee, args: &[u64]) -> Result<Registers, Error> {
        self.call_labelled(callee, args, &[])
    }

    fn call_labelled(
        &mut self,
        callee: Callee,
        args: &[u64],
        labels: &[Label],
    ) -> Result<Registers, Error> {
        self.set_register_labels(false, args.len(), labels);
        let module = self.module().clone();
        let signature = module.symbols().signature(callee.like);
        if args.len() != signature.params.len() {
            let name = module.catalog().name(callee.like);
            return Err(Error::mismatch(format!(
                "`{name}` is {signature}, and got {} arguments",
                args.len()
            )));
        }
        let mut slots =
            SmallVec::<[_; 8]>::from_elem(ValRaw::u64(0), args.len().max(signature.results.len()));
        fill(&mut slots, &signature.params, args)?;
        // SAFETY: `fill` gave each parameter a value of its type, and there is room for the results.
        unsafe { self.call_in_place(callee, &mut slots) }?;
        Ok(registers(&slots, &signature.results))
    }

    /// Calls a guest function with its arguments in a raw wasmtime buffer, which the results then
    /// overwrite.
    ///
    /// # Safety
    /// `slots` must start with values of the callee's parameter types, and have room for its results.
    pub(crate) unsafe fn call_in_place(
        &mut self,
        callee: Callee,
        slots: &mut [ValRaw],
    ) -> Result<(), Error> {
        self.0.data_mut().thread.entries += 1;
        self.with_stack_check(|guest| {
            // SAFETY: the caller guarantees that `slots` holds the callee's arguments and has room
            // for its results. On a fiber this is a call from inside `call_async`, for which the
            // documentation of `fibers.rs` gives the argument.
            unsafe { callee.func.call_unchecked(&mut guest.0, slots) }
                .map_err(|error| guest.explain(error))
        })?;
        self.catch_exception()
    }
}

fn has_signature(ty: &wasmtime::FuncType, signature: &Signature) -> bool {
    let same = |found: Vec<ValType>, kinds| {
        val_types(kinds).is_some_and(|wanted: Vec<ValType>| {
            wanted.len() == found.len() && wanted.iter().zip(&found).all(|(a, b)| ValType::eq(a, b))
        })
    };
    same(ty.params().collect(), &signature.params)
        && same(ty.results().collect(), &signature.results)
}
