//! The guest's console and arguments, as the test sets and sees them.

use std::sync::Arc;

use molerun_world::Stream;

use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::{Address, SourceId};
use crate::machine::Guest;

pub fn set_stdin(guest: &mut Guest<'_>, bytes: Address, length: u32) -> Result<(), Error> {
    guest.check_escape(bytes, length);
    let bytes = guest.read(bytes, length)?.into();
    guest.world().console.set_input(bytes);
    Ok(())
}

pub fn set_args(guest: &mut Guest<'_>, bytes: Address, length: u32) -> Result<(), Error> {
    guest.check_escape(bytes, length);
    let text = guest.text(bytes, length)?.to_owned();
    guest.limiter().count_record(text.len() + text.matches('\0').count() * size_of::<String>())?;
    let args: Vec<_> = text.split_terminator('\0').map(str::to_owned).collect();
    if guest.is_linux() {
        replace_stored_args(guest, &text, &args)?;
    }
    guest.settings_mut().args = args;
    Ok(())
}

/// Makes `std::env::args` return `args` on Linux, where std keeps the list that `main` was given
/// and makes no system call. `text` has each argument followed by a NUL.
fn replace_stored_args(guest: &mut Guest<'_>, text: &str, args: &[String]) -> Result<(), Error> {
    let (module, count) = (guest.module().clone(), args.len() as u32);
    let list_size = count.saturating_add(1).saturating_mul(4);
    let size = list_size.saturating_add(text.len() as u32);
    let list = guest.without_moles(|guest| guest.allocate(size, 4))?;
    let starts = args.iter().scan(list + list_size, |next, arg| {
        Some(std::mem::replace(next, *next + (arg.len() as u32 + 1)).0)
    });
    guest.write_words(list, &starts.chain([0]).collect::<Vec<_>>())?;
    guest.write(list + list_size, text.as_bytes())?;
    let handler: Arc<dyn Handler> = Arc::new(move |call: &mut Call<'_>| match call.args[..] {
        [result] => call.guest.write_words(Address::of(result), &[count, list.0]),
        _ => Err(call
            .guest
            .module()
            .catalog()
            .unknown_compiler("it keeps arguments in an unknown way")),
    });
    let mut source_fns = SourceId::all().zip(module.catalog().source_fns());
    match source_fns.find(|(_, source_fn)| source_fn.gives_stored_args()) {
        Some((id, _)) => guest.route_source_fn(id, Layer::BuiltIn, &handler),
        None => Err(module.catalog().unknown_compiler("it keeps arguments in an unknown way")),
    }
}

fn stream(descriptor: u32) -> Stream {
    if descriptor == 1 { Stream::Stdout } else { Stream::Stderr }
}

pub fn printed(guest: &mut Guest<'_>, descriptor: u32) -> Result<u32, Error> {
    Ok(guest.world().console.tap(stream(descriptor)).len() as u32)
}

pub fn read_printed(
    guest: &mut Guest<'_>,
    descriptor: u32,
    start: u32,
    buffer: Address,
    length: u32,
) -> Result<(), Error> {
    let printed = guest.world().console.tap(stream(descriptor));
    let part = printed.get(start as usize..).and_then(|rest| rest.get(..length as usize));
    let part = part.ok_or_else(|| Error::trap("it asked for more than it has printed"))?.to_vec();
    guest.write(buffer, &part)
}
