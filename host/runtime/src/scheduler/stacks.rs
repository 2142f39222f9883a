//! Gives a thread its stack and its thread-locals, and makes them those of its instance.

use std::ops::Range;

use super::table::Table;
use crate::error::Error;
use crate::ids::{Address, ThreadId};
use crate::machine::{Component, Guest, Restart, Scope, Thread};

pub(crate) const DEFAULT_STACK: u32 = 2 << 20;
const MIN_STACK: u32 = 64 << 10;
/// Below a stack's limit, for functions that call nothing and so do not check it.
const RED_ZONE: u32 = 4 << 10;
/// Thread-locals keep their address modulo this, and so their alignment.
const ALIGNMENT: u32 = 4 << 10;
const PAGE: u64 = 1 << 16;

/// The memory of a process's threads that have ended.
#[derive(Default)]
pub(super) struct SpareBlocks(pub Vec<Range<Address>>);

impl Component for SpareBlocks {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Gives so many bytes of a guest's memory, or null.
type Source = fn(&mut Guest<'_>, u32) -> Result<Address, Error>;

pub(super) fn from_heap(guest: &mut Guest<'_>, size: u32) -> Result<Address, Error> {
    guest.without_moles(|guest| guest.call_export("malloc", &[size.into()])).map(Address::of)
}

/// For when no thread of the process is running, and so none can call the allocator.
pub(super) fn from_new_pages(guest: &mut Guest<'_>, size: u32) -> Result<Address, Error> {
    let end = guest.bytes().len() as u64;
    let grown = guest.grow_to((end + u64::from(size)).div_ceil(PAGE));
    Ok(Address::of(grown.map_or(0, |()| end)))
}

/// A thread that has not run, and the memory that it takes; nothing if there is none for it.
pub(super) fn create(
    guest: &mut Guest<'_>,
    id: ThreadId,
    stack_size: u32,
    source: Source,
) -> Result<Option<(Thread, Range<Address>)>, Error> {
    let module = guest.module().clone();
    let locals = &module.symbols().thread_locals;
    let sizes = [RED_ZONE, stack_size.max(MIN_STACK), ALIGNMENT + 16, locals.bytes.len() as u32];
    let size = sizes.into_iter().try_fold(0, u32::checked_add);
    let Some(block) = size.map_or(Ok(None), |size| find_block(guest, size, source))? else {
        return Ok(None);
    };
    let top = Address((block.start + RED_ZONE + sizes[1]).0.wrapping_add(15) & !15);
    let tls = top + locals.address.wrapping_sub(top.0) % ALIGNMENT;
    guest.write(tls, &locals.bytes)?;
    Ok(Some((Thread::new(id, block.start + RED_ZONE..top, tls), block)))
}

/// Stacks are large and mostly untouched, so they do not count against the limit on memory.
fn find_block(
    guest: &mut Guest<'_>,
    size: u32,
    source: Source,
) -> Result<Option<Range<Address>>, Error> {
    const MAX_EXEMPT: u32 = 8 << 20;
    let spare = &mut guest.state::<SpareBlocks>().0;
    let length = |index: &usize| spare[*index].end.0 - spare[*index].start.0;
    if let Some(index) = (0..spare.len()).filter(|index| length(index) >= size).min_by_key(length) {
        return Ok(Some(spare.swap_remove(index)));
    }
    guest.limiter().exempt(size.min(MAX_EXEMPT).into());
    let start = source(guest, size)?;
    let fits = !start.is_null() && start.0.checked_add(size).is_some();
    Ok(fits.then(|| start..start + size))
}

/// Gives the instance the stack, the thread-locals and the state of one of its threads.
pub(super) fn activate(guest: &mut Guest<'_>, id: ThreadId) -> Result<(), Error> {
    let (current, table) = (guest.thread_id(), guest.state::<Table>());
    let Some(next) = table.live.get_mut(&id).and_then(|entry| entry.parked.take()) else {
        return Ok(());
    };
    let stack = guest.stack_pointer().map(|top| (guest.stack_range(), top));
    let parked = Some(guest.switch_thread(next)?);
    if let Some(entry) = guest.state::<Table>().live.get_mut(&current) {
        (entry.parked, entry.stack) = (parked, stack);
    }
    Ok(())
}
