//! A real `fmt::Formatter`, so that `Display` and `Debug` implementations can be called.

use molerun_host::tooling::guest::{Address, Guest};
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind};
use molerun_values::Type;

/// The flags of a `Formatter` without options: a space as the fill character, and no alignment.
const PLAIN_FLAGS: u32 = ' ' as u32 | 0b111 << 29;
/// An empty `String` as its capacity, pointer and length. The words are written by hand, since a crate
/// that never names `String` has no debug information for that type.
const EMPTY_STRING: [u32; 3] = [0, 1, 0];
const STRING_SIZE: u32 = 12;
const STRING_ALIGN: u32 = 4;
const WRITE_STR: &str = "<alloc::string::String as core::fmt::Write>::write_str";

pub fn is_formatter(ty: &Type) -> bool {
    ty.path() == "core::fmt::Formatter"
}

/// Builds a `Formatter` at `address` in the guest. The formatter writes to a new `String`.
pub fn build(guest: &mut Guest<'_>, ty: &Type, address: Address) -> Result<(), Error> {
    let module = guest.module().clone();
    let unknown =
        || Error::new(ErrorKind::Mismatch, "this standard library's `Formatter` is not known");
    let field = |ty: &Type, name: &str| {
        ty.fields().iter().find(|field| field.name == name).cloned().ok_or_else(unknown)
    };
    let (options, output) = (field(ty, "options")?, field(ty, "buf")?);
    let flags = options.offset + field(&*module.debug().ty(options.ty)?, "flags")?.offset;
    // A vtable has the drop glue, the size and the alignment, and then the methods.
    let writers = module.matching(WRITE_STR);
    let start = [STRING_SIZE, STRING_ALIGN].map(u32::to_le_bytes).concat();
    let data = module.symbols().data_start.ok_or_else(unknown)?;
    let length =
        (module.symbols().data.len() as u32).min((guest.bytes().len() as u32).saturating_sub(data));
    let mut candidates = memchr::memmem::find_iter(guest.read(Address(data), length)?, &start)
        .map(|at| data + at as u32);
    let is_it = |at: &u32| {
        guest.words(Address(*at) + 8).is_ok_and(|[slot]| {
            module.symbols().table.get(&slot).is_some_and(|id| writers.contains(id))
        })
    };
    let vtable = candidates.find(is_it).ok_or_else(unknown)? - 4;

    let sink = guest.allocate(STRING_SIZE, STRING_ALIGN)?;
    guest.write_words(sink, &EMPTY_STRING)?;
    guest.write(address, &vec![0; ty.size as usize])?;
    guest.write_words(address + flags, &[PLAIN_FLAGS])?;
    guest.write_words(address + output.offset, &[sink.0, vtable])
}

/// The text that has been written to the formatter that the argument at `address` borrows. None if that
/// argument borrows no formatter.
pub fn written(guest: &Guest<'_>, parameter: &Type, address: Address) -> Option<String> {
    let (ty, _) =
        guest.module().debug().mutable_pointee(parameter).filter(|(ty, _)| is_formatter(ty))?;
    let output = ty.fields().iter().find(|field| field.name == "buf")?;
    let [formatter] = guest.words(address).ok()?;
    let [sink] = guest.words(Address(formatter) + output.offset).ok()?;
    let [_, start, length] = guest.words(Address(sink)).ok()?;
    Some(String::from_utf8_lossy(guest.read(Address(start), length).ok()?).into_owned())
}
