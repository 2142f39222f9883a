//! How much address space the process has, which `ulimit -v` can make little.

use std::sync::LazyLock;

/// The bytes of virtual address space that count as ample. They let each WebAssembly memory reserve 4
/// GiB, which makes bounds checks unnecessary.
const AMPLE: u64 = 128 << 30;
/// The bytes of address space to allow for each thread that runs tests, when address space is
/// limited. That thread and a compiler thread each take a stack and an allocator arena, which is 64
/// MiB with glibc. The rest is for the test's WebAssembly memory.
const PER_THREAD: u64 = 384 << 20;

fn can_reserve(size: u64) -> bool {
    let reserve = |size| memmap2::MmapOptions::new().len(size).no_reserve_swap().map_anon();
    // Only Unix limits a process's addresses, and elsewhere the probe would commit memory.
    usize::try_from(size).is_ok_and(|size| !cfg!(unix) || reserve(size).is_ok())
}

/// Whether the process may reserve enough virtual address space for WebAssembly code to run without
/// bounds checks. `ulimit -v` can prevent that.
pub fn has_ample_address_space() -> bool {
    thread_limit().is_none()
}

/// The most threads for running tests, and the most for compiling, that still leave address space for
/// WebAssembly memories, as under `ulimit -v`. None where address space is ample.
pub fn thread_limit() -> Option<usize> {
    static LIMIT: LazyLock<Option<usize>> = LazyLock::new(|| {
        let fitting = (1..AMPLE / PER_THREAD).take_while(|count| can_reserve(count * PER_THREAD));
        (!can_reserve(AMPLE)).then(|| fitting.count().max(1))
    });
    *LIMIT
}
