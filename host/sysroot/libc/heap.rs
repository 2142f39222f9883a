//! `malloc` and its relatives, built on dlmalloc and `memory.grow`.

use core::ffi::{c_int, c_void};
use core::ptr::{self, null_mut};
use core::sync::atomic::{AtomicBool, Ordering};

use dlmalloc::{Allocator, Dlmalloc};
use libc::{EINVAL, ENOMEM};

use crate::errno::fail;
use crate::lock::Lock;

const WASM_PAGE: usize = 65536;
/// The alignment of every pointer that `malloc` returns, which is that of C's `max_align_t`.
const ALIGNMENT: usize = 16;
/// The alignment that dlmalloc gives at no cost.
const BLOCK_ALIGNMENT: usize = 8;

static HEAP: Lock<Dlmalloc<Pages>> = Lock::new(Dlmalloc::new_with_allocator(Pages));

unsafe extern "C" {
    #[link_name = "llvm.wasm.memory.grow"]
    fn memory_grow(memory: u32, pages: usize) -> usize;
}

/// The first page of `malloc`'s heap, which is static. It is enough for most tests, which then never
/// pay for the host's system calls that grow a WebAssembly memory.
#[repr(align(16))]
struct FirstPage(#[expect(dead_code)] [u8; WASM_PAGE]);

static mut FIRST_PAGE: FirstPage = FirstPage([0; WASM_PAGE]);
static FIRST_PAGE_IS_TAKEN: AtomicBool = AtomicBool::new(false);

struct Pages;

// SAFETY: dlmalloc needs memory that nobody else uses and, since `allocates_zeros` is true, that is
// zeroed. `FIRST_PAGE` is a zeroed static that the flag lets out only once, and `memory.grow` gives
// new zeroed pages. No memory is ever released or moved.
unsafe impl Allocator for Pages {
    fn alloc(&self, size: usize) -> (*mut u8, usize, u32) {
        let pages = size.div_ceil(WASM_PAGE);
        if pages == 1 && !FIRST_PAGE_IS_TAKEN.swap(true, Ordering::Relaxed) {
            return ((&raw mut FIRST_PAGE).cast(), WASM_PAGE, 0);
        }
        // SAFETY: every module has memory 0, and growing a memory leaves all addresses in it valid.
        let first = unsafe { memory_grow(0, pages) };
        if first == usize::MAX {
            return (null_mut(), 0, 0);
        }
        // The end of the very last page would wrap round to null.
        let margin = if first + pages == 1 << 16 { ALIGNMENT } else { 0 };
        (ptr::with_exposed_provenance_mut(first * WASM_PAGE), pages * WASM_PAGE - margin, 0)
    }

    fn remap(&self, _: *mut u8, _: usize, _: usize, _: bool) -> *mut u8 {
        null_mut()
    }

    fn free_part(&self, _: *mut u8, _: usize, _: usize) -> bool {
        false
    }

    fn free(&self, _: *mut u8, _: usize) -> bool {
        false
    }

    fn can_release_part(&self, _: u32) -> bool {
        false
    }

    fn allocates_zeros(&self) -> bool {
        true
    }

    fn page_size(&self) -> usize {
        WASM_PAGE
    }
}

/// The record just before each pointer that `malloc` returns. dlmalloc needs a block's start and
/// size to free it, and C's `free` gets only the pointer.
#[repr(C)]
#[derive(Clone, Copy)]
struct Header {
    /// The bytes from the start of dlmalloc's block to the pointer that `malloc` has returned.
    offset: usize,
    block_size: usize,
}

/// Returns the address of an allocation's header.
///
/// # Safety
///
/// `pointer` must lie in a block of dlmalloc's, at least a header's size from its start.
unsafe fn header(pointer: *mut c_void) -> *mut Header {
    pointer.cast::<Header>().sub(1)
}

/// Returns the offset of the first address in a block that has this alignment and leaves room for a
/// header before it. The offset is at most `alignment`.
fn offset_in(block: *mut u8, alignment: usize) -> usize {
    (block.addr() + size_of::<Header>()).next_multiple_of(alignment) - block.addr()
}

/// Writes the header of a new allocation, and returns the pointer for the program.
///
/// # Safety
///
/// `block` must be a live block of `block_size` bytes, and `offset` must come from [`offset_in`]
/// and be at most `block_size`.
unsafe fn hand_out(block: *mut u8, offset: usize, block_size: usize) -> *mut c_void {
    let pointer = block.add(offset).cast();
    header(pointer).write(Header { offset, block_size });
    pointer
}

/// Allocates `size` bytes with an alignment that must be a power of two. If there is no room, it
/// returns null and sets `errno`.
pub fn allocate(size: usize, alignment: usize) -> *mut c_void {
    let alignment = alignment.max(ALIGNMENT);
    let Some(block_size) = size.checked_add(alignment) else { return fail(ENOMEM, null_mut()) };
    // SAFETY: dlmalloc requires only that the alignment is a power of two, which `BLOCK_ALIGNMENT`
    // is.
    let block = HEAP.with(|heap| unsafe { heap.malloc(block_size, BLOCK_ALIGNMENT) });
    if block.is_null() {
        return fail(ENOMEM, null_mut());
    }
    // SAFETY: the block was just allocated with `block_size` bytes. That is `alignment` more than
    // `size`, and `offset_in` gives at most `alignment`.
    unsafe { hand_out(block, offset_in(block, alignment), block_size) }
}

/// Moves a value to the heap, and returns a pointer for `free`. Returns null if there is no room.
pub fn boxed<T>(value: T) -> *mut T {
    let pointer = allocate(size_of::<T>(), align_of::<T>()).cast::<T>();
    if !pointer.is_null() {
        // SAFETY: the pointer is not null, and was just allocated with the size and the alignment
        // of `T`.
        unsafe { pointer.write(value) };
    }
    pointer
}

#[unsafe(no_mangle)]
pub extern "C" fn malloc(size: usize) -> *mut c_void {
    allocate(size, ALIGNMENT)
}

#[unsafe(no_mangle)]
pub extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    let size = count.saturating_mul(size);
    let pointer = malloc(size);
    if !pointer.is_null() {
        // SAFETY: the pointer is not null, and was just allocated with `size` bytes.
        unsafe { pointer.cast::<u8>().write_bytes(0, size) };
    }
    pointer
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn free(pointer: *mut c_void) {
    if !pointer.is_null() {
        let Header { offset, block_size } = *header(pointer);
        HEAP.with(|heap| heap.free(pointer.cast::<u8>().sub(offset), block_size, BLOCK_ALIGNMENT));
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn realloc(pointer: *mut c_void, size: usize) -> *mut c_void {
    if pointer.is_null() {
        return malloc(size);
    }
    let old = *header(pointer);
    let kept = size.min(old.block_size - old.offset);
    // dlmalloc keeps the start of the block, so the contents must still fit at their old offset.
    let Some(block_size) = size.checked_add(old.offset.max(ALIGNMENT)) else {
        return fail(ENOMEM, null_mut());
    };
    let block = pointer.cast::<u8>().sub(old.offset);
    let block = HEAP.with(|heap| heap.realloc(block, old.block_size, BLOCK_ALIGNMENT, block_size));
    if block.is_null() {
        return fail(ENOMEM, null_mut());
    }
    let offset = offset_in(block, ALIGNMENT);
    if offset != old.offset {
        ptr::copy(block.add(old.offset), block.add(offset), kept);
    }
    hand_out(block, offset, block_size)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn reallocarray(pointer: *mut c_void, count: usize, size: usize) -> *mut c_void {
    realloc(pointer, count.saturating_mul(size))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_memalign(out: *mut *mut c_void, alignment: usize, size: usize) -> c_int {
    if !alignment.is_power_of_two() || alignment < size_of::<usize>() {
        return EINVAL;
    }
    let pointer = allocate(size, alignment);
    if pointer.is_null() {
        return ENOMEM;
    }
    *out = pointer;
    0
}

#[unsafe(no_mangle)]
extern "C" fn aligned_alloc(alignment: usize, size: usize) -> *mut c_void {
    if alignment.is_power_of_two() { allocate(size, alignment) } else { fail(EINVAL, null_mut()) }
}

#[unsafe(no_mangle)]
extern "C" fn memalign(alignment: usize, size: usize) -> *mut c_void {
    aligned_alloc(alignment, size)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn malloc_usable_size(pointer: *mut c_void) -> usize {
    if pointer.is_null() { 0 } else { (*header(pointer)).block_size - (*header(pointer)).offset }
}
