//! Explains a fault on a C variable that no library defines.
//!
//! The Linux platform's linker gives each undefined variable an address far beyond the memory, and
//! exports that address under the variable's name.

use super::guest::Guest;
use crate::error::Error;

/// The lowest address that the linker gives to an undefined variable.
const FIRST_ADDRESS: u32 = 0xf000_0000;

/// The error that blames a guest's memory fault on a C variable that no library defines. It is given
/// the faulting instruction's offset in the original module, and returns `None` unless that
/// instruction uses such a variable.
pub(super) fn explain(
    guest: &mut Guest<'_>,
    trap: &wasmtime::Error,
    instruction: u32,
) -> Option<Error> {
    let address = offset_of(guest.module().wasm().get(instruction as usize..)?)
        .filter(|&offset| offset >= FIRST_ADDRESS)
        .or_else(|| address_of(trap))?;
    let module = guest.code().module.clone();
    let starts = module.exports().filter_map(|export| {
        let start = guest.export(export.name())?.into_global()?.get(&mut guest.0).i32()? as u32;
        let is_ours = export.name().starts_with(molerun_rewriter::abi::PREFIX);
        (!is_ours && (FIRST_ADDRESS..=address).contains(&start)).then(|| (start, export.name()))
    });
    let (_, name) = starts.max()?;
    Some(Error::trap(format!(
        "it used the C variable `{name}`, which nothing defines. Define it in the test, as a `static` of that name with `#[unsafe(no_mangle)]`"
    )))
}

/// The constant offset of the load or store with which `code` starts. An offset as large as an
/// undefined variable's address traps before the access, and wasmtime then reports no address.
fn offset_of(code: &[u8]) -> Option<u32> {
    let [0x28..=0x3e, _alignment, digits @ ..] = code else { return None };
    let last = digits.iter().take(5).position(|&digit| digit < 0x80)?;
    Some(digits[..=last].iter().rfold(0, |high, &digit| high << 7 | u32::from(digit & 0x7f)))
}

/// The address at which `trap` has faulted. wasmtime's API gives that address only as part of the
/// message.
fn address_of(trap: &wasmtime::Error) -> Option<u32> {
    let text = format!("{trap:#}");
    let digits = text.split_once("memory fault at wasm address 0x")?.1.split(' ').next()?;
    u32::from_str_radix(digits, 16).ok()
}
