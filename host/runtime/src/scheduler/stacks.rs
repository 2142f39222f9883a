//! Gives a thread its stack and its thread-locals, and loads them into its instance.

use crate::error::Error;
use crate::ids::{Address, ThreadId};
use crate::machine::{Context, Guest, StackBlock, ThreadContext};

/// The size of the stack of a thread that asks for no size, which is also the default of Rust's std.
pub(crate) const DEFAULT_STACK: u32 = 2 << 20;
/// A thread that asks for a smaller stack gets a stack of this size.
const MIN_STACK: u32 = 64 << 10;
/// Room below a stack's limit for functions that call nothing, which do not check that limit.
const RED_ZONE: u32 = 4 << 10;
/// Each copy of the thread-locals has the same address modulo this, and so the same alignment.
const TLS_ALIGNMENT: u32 = 4 << 10;
/// The alignment of the stack pointer in WebAssembly's C ABI.
const STACK_ALIGNMENT: u32 = 16;
/// This much of each stack counts against the limit on memory only once the thread has used it.
const MAX_EXEMPT: u32 = 8 << 20;
/// The size of a page of linear memory.
const PAGE: u64 = 1 << 16;

/// Where the memory for a new stack comes from.
#[derive(Clone, Copy)]
pub(super) enum Source {
    /// A new thread's stack is allocated with the guest's `malloc`.
    Heap,
    /// A new thread's stack gets new pages at the end of guest memory, for when no thread is running
    /// that could call `malloc`.
    NewPages,
}

/// The context for a new thread, with its stack and its thread-locals. `None` if there is no memory.
pub(super) fn create(
    guest: &mut Guest<'_>,
    id: ThreadId,
    stack_size: u32,
    source: Source,
) -> Result<Option<ThreadContext>, Error> {
    let module = guest.module().clone();
    let (locals, stack_size) = (&module.symbols().thread_locals, stack_size.max(MIN_STACK));
    let sizes = [RED_ZONE, stack_size, STACK_ALIGNMENT, TLS_ALIGNMENT, locals.bytes.len() as u32];
    let size = sizes.into_iter().try_fold(0, u32::checked_add);
    let Some(block) = size.map_or(Ok(None), |size| find_block(guest, size, source))? else {
        return Ok(None);
    };
    let limit = block.range.start + RED_ZONE;
    let top = Address((limit + stack_size).0.next_multiple_of(STACK_ALIGNMENT));
    let tls_base = top + locals.address.wrapping_sub(top.0) % TLS_ALIGNMENT;
    guest.write(tls_base, &locals.bytes)?;
    Ok(Some(ThreadContext::new(id, block, limit..top, tls_base)))
}

/// Finds guest memory of a given size for a new thread's stack: the smallest large enough block that
/// an ended thread has left, or else a new block. `None` if there is no memory.
fn find_block(
    guest: &mut Guest<'_>,
    size: u32,
    source: Source,
) -> Result<Option<StackBlock>, Error> {
    let spare = guest.spare_stacks();
    let length = |index: &usize| spare[*index].range.end.0 - spare[*index].range.start.0;
    if let Some(index) = (0..spare.len()).filter(|index| length(index) >= size).min_by_key(length) {
        return Ok(Some(spare.swap_remove(index)));
    }
    let exempt = size.min(MAX_EXEMPT);
    guest.limiter().exempt(exempt.into());
    let start = allocate(guest, size, source)?;
    if start.is_null() || start.0.checked_add(size).is_none() {
        guest.limiter().revoke_exemption(exempt.into());
        return Ok(None);
    }
    Ok(Some(StackBlock { range: start..start + size, exempt, counted: 0 }))
}

/// Allocates `size` bytes of guest memory for a thread's stack, and returns their address, or null if
/// there is no room.
fn allocate(guest: &mut Guest<'_>, size: u32, source: Source) -> Result<Address, Error> {
    let address = match source {
        Source::Heap => guest.without_moles(|guest| guest.call_export("malloc", &[size.into()]))?,
        Source::NewPages => {
            let end = guest.bytes().len() as u64;
            guest.grow_to((end + u64::from(size)).div_ceil(PAGE)).map_or(0, |()| end)
        }
    };
    Ok(Address::of(address))
}

/// Loads the stack pointer and other state of thread `id` into its process's Wasm instance, and saves
/// those of the thread that was loaded before.
pub(super) fn activate(guest: &mut Guest<'_>, id: ThreadId) -> Result<(), Error> {
    let Some(next) = guest.scheduler_mut().take_context(id) else { return Ok(()) };
    let previous_id = guest.thread_id();
    let previous = guest.switch_thread(next)?;
    guest.scheduler_mut().put_context(previous_id, Context::Saved(previous));
    Ok(())
}
