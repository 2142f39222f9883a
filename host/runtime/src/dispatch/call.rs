//! What a handler can do with a call that it has taken.

use molerun_rewriter::FunctionId;
use wasmtime::ValRaw;

use super::handler::{Call, Decision, Dispatcher};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Callee, Guest};
use crate::numbers::{Registers, fill, registers};

impl<'a> Call<'a> {
    /// Wraps a call of `function` that has reached the host. `slots` starts with the function's
    /// arguments, and has room for its results.
    pub(crate) fn new(guest: Guest<'a>, function: FunctionId, slots: &'a mut [ValRaw]) -> Self {
        let args = registers(slots, &guest.module().symbols().signature(function).params);
        Call { guest, function, args, slots, layer: None, answered: false }
    }

    /// The name of the function that was called.
    pub fn name(&self) -> String {
        self.guest.module().catalog().name(self.function)
    }

    /// Reads guest memory.
    ///
    /// # Errors
    /// When the range is outside the guest's memory.
    pub fn read(&self, address: u32, length: u32) -> Result<&[u8], Error> {
        self.guest.read(Address(address), length)
    }

    /// The name of the called function as the source has it. For the body of an `async fn`, that is
    /// the name of the `async fn` itself.
    pub(crate) fn source_name(&self) -> String {
        self.name().replace("::{closure#0}", "").replace("::{{closure}}", "")
    }

    /// Reads a string from guest memory.
    ///
    /// # Errors
    /// When the range is outside the guest's memory, or is not UTF-8.
    pub fn read_str(&self, address: u32, length: u32) -> Result<&str, Error> {
        self.guest.text(Address(address), length)
    }

    /// Reads a NUL-terminated string from guest memory.
    ///
    /// # Errors
    /// When the string has no NUL before the end of memory, or is not UTF-8.
    pub fn read_c_str(&self, address: u32) -> Result<&str, Error> {
        let rest = self.guest.bytes().get(address as usize..).unwrap_or_default();
        let length = memchr::memchr(0, rest).unwrap_or(rest.len()) as u32;
        let text = self.guest.text(Address(address), length.saturating_add(1))?;
        Ok(text.trim_end_matches('\0'))
    }

    /// Writes guest memory.
    ///
    /// # Errors
    /// When the range is outside the guest's memory.
    pub fn write(&mut self, address: u32, bytes: &[u8]) -> Result<(), Error> {
        self.guest.write(Address(address), bytes)
    }

    pub(crate) fn parts(&mut self) -> (&mut Guest<'a>, FunctionId, &[u64]) {
        (&mut self.guest, self.function, &self.args)
    }

    /// Answers an intercepted guest call by setting its WebAssembly results. Any that `results`
    /// leaves out are zero.
    pub(crate) fn answer(&mut self, results: &[u64]) -> Result<(), Error> {
        self.answer_labelled(results, &[])
    }

    /// Answers an intercepted guest call by setting its WebAssembly results, each with its label (the
    /// taint tag by which the explorer ties a value to an input).
    pub(crate) fn answer_labelled(
        &mut self,
        results: &[u64],
        labels: &[molerun_values::Label],
    ) -> Result<(), Error> {
        self.answered = true;
        let kinds = &self.guest.module().symbols().signature(self.function).results;
        let (filled, count) = (fill(self.slots, kinds, results), kinds.len());
        self.guest.set_register_labels(true, count, labels);
        filled
    }

    /// The WebAssembly results of an intercepted guest call. They are meaningful only after the call
    /// has been answered.
    pub(crate) fn results(&self) -> Registers {
        registers(self.slots, &self.guest.module().symbols().signature(self.function).results)
    }

    /// Passes an intercepted guest call on to the next of its function's handlers that accepts it, or
    /// else to the real function.
    pub(crate) fn proceed(&mut self) -> Result<(), Error> {
        let decided = self.guest.decide(self.function, &self.args, self.layer)?;
        self.carry_out(decided)
    }

    /// Replaces the arguments of an intercepted guest call and forgets any results, so that the call
    /// can be passed on to the next handler or the real function again.
    pub(crate) fn restart(&mut self, args: &[u64]) -> Result<(), Error> {
        (self.args, self.answered) = (args.into(), false);
        fill(self.slots, &self.guest.module().symbols().signature(self.function).params, args)
    }

    /// Runs the handler that has accepted an intercepted guest call, or the real function if
    /// `decided` is None.
    pub(super) fn carry_out(&mut self, decided: Option<Decision>) -> Result<(), Error> {
        let Some(Decision { layer, handler, token }) = decided else { return self.run_original() };
        let outer = self.layer.replace(layer);
        let ran = handler.run(self, token);
        self.layer = outer;
        ran?;
        // The slots must not go back to the guest with arguments in the place of results.
        if self.answered { Ok(()) } else { self.answer(&[]) }
    }

    pub(crate) fn run_original(&mut self) -> Result<(), Error> {
        if let Some(import) = self.guest.state::<Dispatcher>().import(self.function) {
            return import.run(self, 0);
        }
        let callee = self.guest.callable(self.function)?;
        self.guest.thread_moles_mut().replace_bypassed(Some(self.function));
        let forwarded = self.forward(callee);
        self.guest.thread_moles_mut().replace_bypassed(None);
        forwarded
    }

    /// Answers an intercepted guest call by calling `callee` instead, which must have the same result
    /// types and take the same arguments, except perhaps for some at the end.
    pub(crate) fn forward(&mut self, callee: Callee) -> Result<(), Error> {
        let symbols = self.guest.module().symbols();
        let (own, other) = (symbols.signature(self.function), symbols.signature(callee.id()));
        if self.answered || !own.params.starts_with(&other.params) || own.results != other.results {
            return Err(Error::mismatch(format!(
                "`{}` is {own}, and cannot be answered by {other}",
                self.name()
            )));
        }
        self.answered = true;
        // SAFETY: the slots still hold this call's arguments, which start with the callee's, and
        // have room for its results, which are this call's.
        unsafe { self.guest.call_in_place(callee, self.slots) }
    }
}
