//! Variadic functions whose other parameters depend on one argument, as those of `fcntl` depend on
//! its command.

use molerun_rewriter::{Signature, ValKind};
use molerun_world::Errno;

use super::call::missing;
use super::function::{Function, INTERFACE};
use super::lift::word;
use crate::abi::Exchange;
use crate::abi::exchange::Transfer;
use crate::abi::system_call::{Context, Progress, Returned, SystemCall};
use crate::error::Error;
use crate::machine::Memory;

/// A variadic function such as `fcntl`, `ioctl` or `syscall`, in which one argument, the *key*,
/// selects another [`Function`].
///
/// Its parameters are a descriptor if it takes one, the key, and a pointer to the variadic
/// arguments. Its request is the key, followed by the request of the selected function.
pub struct Selector {
    pub name: &'static str,
    /// What error messages call the argument that selects a variadic C function's operation, such as
    /// "command" for `fcntl`.
    pub key: &'static str,
    pub takes_descriptor: bool,
    pub select: fn(u32) -> Option<&'static Function>,
}

impl Selector {
    fn key_in(&self, args: &[u64]) -> u32 {
        args[usize::from(self.takes_descriptor)] as u32
    }

    fn selected(&self, exchange: &Exchange) -> Option<&'static Function> {
        (self.select)(*exchange.numbers.first()? as u32)
    }

    /// Reads the variadic arguments of a C function such as `fcntl` from guest memory, and returns
    /// all the arguments as if `function`, which implements the selected operation, had been called
    /// directly.
    fn unpack(&self, function: &Function, args: &[u64], memory: &Memory<'_>) -> Option<Vec<u64>> {
        let mut unpacked = args[..usize::from(self.takes_descriptor)].to_vec();
        let mut next = u64::from(*args.last()? as u32);
        for register in function.registers().skip(unpacked.len()) {
            let size = if register == ValKind::I64 { 8 } else { 4 };
            next = next.next_multiple_of(size);
            let high = if size == 8 { word(memory, next + 4).ok()? } else { 0 };
            unpacked.push(word(memory, next).ok()? | high << 32);
            next += size;
        }
        Some(unpacked)
    }
}

impl SystemCall for Selector {
    fn name(&self) -> &'static str {
        self.name
    }

    fn interface(&self) -> &'static str {
        INTERFACE
    }

    fn signature(&self) -> Signature {
        let params = vec![ValKind::I32; 2 + usize::from(self.takes_descriptor)];
        Signature { params, results: vec![ValKind::I32] }
    }

    fn lift(&self, args: &[u64], memory: &Memory<'_>, exchange: &mut Exchange) {
        exchange.clear();
        exchange.numbers.push(self.key_in(args).into());
        if let Some(function) = self.selected(exchange) {
            match self.unpack(function, args, memory) {
                Some(args) => function.lift_after(&args, memory, exchange),
                None => exchange.fail(Errno::BadAddress as u16),
            }
        }
    }

    fn answer(
        &self,
        context: &mut Context<'_>,
        exchange: &mut Exchange,
    ) -> Result<Progress, Error> {
        let function = self.selected(exchange).ok_or_else(|| {
            let (name, kind, key) = (self.name, self.key, exchange.numbers[0]);
            missing(format_args!("`{name}` with the {kind} {key} ({key:#x})"))
        })?;
        function.answer_after(1, context, exchange)
    }

    fn lower(&self, args: &[u64], memory: &mut Memory<'_>, exchange: &Exchange) -> Returned {
        let function = self.selected(exchange);
        match function.and_then(|function| Some((function, self.unpack(function, args, memory)?))) {
            Some((function, args)) => function.lower(&args, memory, exchange),
            None => Returned { value: u32::MAX.into(), errno: Some(Errno::BadAddress as u16) },
        }
    }

    fn could_reply(&self, exchange: &Exchange) -> bool {
        self.selected(exchange).is_some_and(|function| function.could_reply_after(1, exchange))
    }

    fn repeat_effect(&self, context: &mut Context<'_>, exchange: &Exchange) -> Result<(), Error> {
        let function = self.selected(exchange);
        function.map_or(Ok(()), |function| function.repeat_effect_after(1, context, exchange))
    }

    fn takes_descriptor(&self) -> bool {
        self.takes_descriptor
    }

    fn reads(&self) -> bool {
        false
    }

    fn transfer(&self, _: &[u64], _: &Memory<'_>, _: &Exchange) -> Transfer {
        Transfer::default()
    }
}

/// Finds the implementation of the `fcntl` command or `ioctl` request with the number `key` in
/// `table`.
pub fn look_up(table: &'static [(u32, Function)], key: u32) -> Option<&'static Function> {
    table.iter().find(|row| row.0 == key).map(|row| &row.1)
}
