//! Memory mappings, as blocks of the heap.
//!
//! WebAssembly has no page tables. So a file's mapping is a copy, which a shared mapping exchanges
//! with the file in `msync`, in `munmap` and at exit. No access ever faults, so a mapping that is
//! read-only relies on the program, and a call that would make a guard page fails.

use core::ffi::{c_int, c_void};
use core::ptr::{self, null_mut};
use core::{mem, slice};

use libc::{EACCES, EINVAL, ENOMEM, ENOTSUP, MAP_FAILED, PROT_EXEC, PROT_READ, PROT_WRITE, off_t};

use crate::errno::{self, check, fail, status};
use crate::heap::{allocate, boxed, free};
use crate::lock::Lock;
use crate::start::atexit;

/// The flags of `mmap` that are implemented, or that are only hints. Any other flag gives
/// `ENOTSUP`.
const KNOWN_FLAGS: c_int = libc::MAP_TYPE
    | libc::MAP_ANONYMOUS
    | libc::MAP_STACK
    | libc::MAP_NORESERVE
    | libc::MAP_POPULATE
    | libc::MAP_NONBLOCK
    | libc::MAP_LOCKED;

struct Mapping {
    start: *mut u8,
    /// The length of an `mmap` mapping in bytes, rounded up to whole pages.
    length: usize,
    protection: c_int,
    flags: c_int,
    file: Option<File>,
    next: *mut Mapping,
}

struct File {
    /// A duplicate of the descriptor that was given to `mmap`, since the caller may close its own
    /// while the mapping lives.
    descriptor: c_int,
    offset: off_t,
    writable: bool,
    /// For a shared `mmap` mapping, a copy of the bytes that were last read from the file, so that
    /// only the program's changes are written back. Null for a private mapping.
    original: *mut u8,
}

struct Mappings {
    first: *mut Mapping,
    saved_at_exit: bool,
}

static MAPPINGS: Lock<Mappings> = Lock::new(Mappings { first: null_mut(), saved_at_exit: false });

/// Returns the size in bytes of a memory page, as `sysconf` reports it.
///
/// # Safety
///
/// It has no requirements, and is `unsafe` only because it calls C.
unsafe fn page_size() -> usize {
    libc::sysconf(libc::_SC_PAGESIZE) as usize
}

/// Returns the `stat` of an open file.
///
/// # Safety
///
/// It has no requirements, and is `unsafe` only because it calls C.
unsafe fn file_status(descriptor: c_int) -> Result<libc::stat, c_int> {
    let mut status = mem::zeroed();
    check(libc::fstat(descriptor, &mut status)).map(|_| status)
}

impl Mapping {
    fn is_shared(&self) -> bool {
        self.flags & libc::MAP_TYPE != libc::MAP_PRIVATE
    }

    /// Backs this `mmap` mapping with the file that `descriptor` has open, after checking that the
    /// descriptor allows the mapping's protection.
    ///
    /// # Safety
    ///
    /// The mapping must have no file yet, and must be given to [`release`] even if this fails.
    unsafe fn attach(&mut self, descriptor: c_int, offset: off_t) -> Result<(), c_int> {
        let access = check(libc::fcntl(descriptor, libc::F_GETFL, 0))? & libc::O_ACCMODE;
        let writable = !self.is_shared() || access == libc::O_RDWR;
        if access == libc::O_WRONLY || (self.protection & PROT_WRITE != 0 && !writable) {
            return Err(EACCES);
        }
        if file_status(descriptor)?.st_mode & libc::S_IFMT != libc::S_IFREG {
            return Err(libc::ENODEV);
        }
        let descriptor = check(libc::fcntl(descriptor, libc::F_DUPFD_CLOEXEC, 0))?;
        let original = if self.is_shared() { allocate(self.length, 1).cast() } else { null_mut() };
        self.file = Some(File { descriptor, offset, writable, original });
        if self.is_shared() && original.is_null() { Err(ENOMEM) } else { Ok(()) }
    }

    /// Fills a range of an `mmap` mapping with its file's bytes, and with zeros past the file's end
    /// or if there is no file.
    ///
    /// # Safety
    ///
    /// `start` must be allocated, and `from + length` must be at most the mapping's length.
    unsafe fn load(&self, from: usize, length: usize) -> Result<(), c_int> {
        let (start, mut done) = (self.start.add(from), 0);
        while let Some(file) = self.file.as_ref().filter(|_| done < length) {
            let offset = file.offset + (from + done) as off_t;
            match check(libc::pread(
                file.descriptor,
                start.add(done).cast(),
                length - done,
                offset,
            ))? {
                0 => break,
                read => done += read as usize,
            }
        }
        start.add(done).write_bytes(0, length - done);
        if let Some(file) = self.shared_file() {
            ptr::copy_nonoverlapping(start, file.original.add(from), length);
        }
        Ok(())
    }

    fn shared_file(&self) -> Option<&File> {
        self.file.as_ref().filter(|file| !file.original.is_null())
    }

    /// Writes the changed bytes of a shared `mmap` mapping to its file. Bytes past the file's end are
    /// dropped.
    ///
    /// # Safety
    ///
    /// The whole mapping must have been loaded.
    unsafe fn save(&self) -> Result<(), c_int> {
        let Some(file) = self.shared_file().filter(|_| self.protection & PROT_WRITE != 0) else {
            return Ok(());
        };
        let length = (file_status(file.descriptor)?.st_size - file.offset)
            .clamp(0, self.length as off_t) as usize;
        let (now, original) = (
            slice::from_raw_parts(self.start, length),
            slice::from_raw_parts_mut(file.original, length),
        );
        let mut done = 0;
        while let Some(from) = (done..length).find(|&index| now[index] != original[index]) {
            let to = (from..length).find(|&index| now[index] == original[index]).unwrap_or(length);
            let written = libc::pwrite(
                file.descriptor,
                now[from..].as_ptr().cast(),
                to - from,
                file.offset + from as off_t,
            );
            done = from
                + Some(check(written)? as usize).filter(|&written| written > 0).ok_or(libc::EIO)?;
            original[from..done].copy_from_slice(&now[from..done]);
        }
        Ok(())
    }
}

/// Closes the file of an `mmap` mapping, and frees the mapping's memory.
///
/// # Safety
///
/// `pointer` must come from `boxed`, must not be in the list of mappings, and must not be used
/// again.
unsafe fn release(pointer: *mut Mapping) {
    let mapping = pointer.read();
    if let Some(file) = mapping.file {
        let before = errno::get();
        libc::close(file.descriptor);
        free(fail(before, file.original).cast());
    }
    free(mapping.start.cast());
    free(pointer.cast());
}

/// Writes the changes of every shared `mmap` mapping back to its file. It is registered with
/// `atexit`.
///
/// # Safety
///
/// It has no requirements, since the list holds only mappings that have been loaded.
unsafe extern "C" fn save_all() {
    MAPPINGS.with(|mappings| {
        let mut next = mappings.first;
        while let Some(mapping) = next.as_ref() {
            // At exit there is nobody to tell.
            let _ = mapping.save();
            next = mapping.next;
        }
    });
}

/// Finds the `mmap` mapping that holds a range of addresses, and calls the closure `work` with the
/// linked list's pointer to that mapping and with the range's offset and length in it. Returns 0,
/// or -1 with `errno` set.
///
/// # Safety
///
/// `work` must leave the list holding only live mappings.
unsafe fn within(
    start: *mut c_void,
    length: usize,
    work: impl FnOnce(&mut *mut Mapping, usize, usize) -> Result<(), c_int>,
) -> c_int {
    let page = page_size();
    let length =
        length.checked_next_multiple_of(page).filter(|_| start.addr().is_multiple_of(page));
    let Some(length) = length else { return fail(EINVAL, -1) };
    status(MAPPINGS.with(|mappings| {
        let mut link = &mut mappings.first;
        while let Some(mapping) = link.as_mut() {
            let offset = start.addr().wrapping_sub(mapping.start.addr());
            if offset < mapping.length && length <= mapping.length - offset {
                return work(link, offset, length);
            }
            link = &mut mapping.next;
        }
        Err(ENOMEM)
    }))
}

/// Does the work of `mmap`, and returns the start of the new mapping.
///
/// # Safety
///
/// The arguments must meet the contract of `mmap`.
unsafe fn map(
    length: usize,
    protection: c_int,
    flags: c_int,
    descriptor: c_int,
    offset: off_t,
) -> Result<*mut u8, c_int> {
    let page = page_size();
    let kinds = [libc::MAP_SHARED, libc::MAP_PRIVATE, libc::MAP_SHARED_VALIDATE];
    if length == 0
        || offset < 0
        || offset % page as off_t != 0
        || !kinds.contains(&(flags & libc::MAP_TYPE))
    {
        return Err(EINVAL);
    }
    if flags & !KNOWN_FLAGS != 0 || protection & !(PROT_READ | PROT_WRITE) != 0 {
        return Err(ENOTSUP);
    }
    let length = length.checked_next_multiple_of(page).ok_or(ENOMEM)?;
    offset.checked_add(length as off_t).ok_or(libc::EOVERFLOW)?;
    let pointer = boxed(Mapping {
        start: null_mut(),
        length,
        protection,
        flags,
        file: None,
        next: null_mut(),
    });
    let mapping = pointer.as_mut().ok_or(ENOMEM)?;
    mapping.start = allocate(length, page).cast();
    let attached = match () {
        () if mapping.start.is_null() => Err(ENOMEM),
        () if flags & libc::MAP_ANONYMOUS == 0 => mapping.attach(descriptor, offset),
        () => Ok(()),
    };
    if let Err(code) = attached.and_then(|()| mapping.load(0, length)) {
        release(pointer);
        return Err(code);
    }
    MAPPINGS.with(|mappings| {
        if mapping.shared_file().is_some() && !mappings.saved_at_exit {
            mappings.saved_at_exit = atexit(save_all) == 0;
        }
        mapping.next = mem::replace(&mut mappings.first, pointer);
        Ok(mapping.start)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mmap(
    _hint: *mut c_void,
    length: usize,
    protection: c_int,
    flags: c_int,
    descriptor: c_int,
    offset: off_t,
) -> *mut c_void {
    map(length, protection, flags, descriptor, offset)
        .map_or_else(|code| fail(code, MAP_FAILED), <*mut u8>::cast)
}

/// Removes a mapping, after writing its changes back. Removing only a part of a mapping gives
/// `ENOTSUP`.
#[unsafe(no_mangle)]
unsafe extern "C" fn munmap(start: *mut c_void, length: usize) -> c_int {
    if length == 0 {
        return fail(EINVAL, -1);
    }
    within(start, length, |link, _, length| {
        let mapping = *link;
        if length != (*mapping).length {
            return Err(ENOTSUP);
        }
        (*mapping).save()?;
        *link = (*mapping).next;
        release(mapping);
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn msync(start: *mut c_void, length: usize, flags: c_int) -> c_int {
    let both = libc::MS_SYNC | libc::MS_ASYNC;
    if flags & !(both | libc::MS_INVALIDATE) != 0 || flags & both == both {
        return fail(EINVAL, -1);
    }
    within(start, length, |&mut mapping, offset, length| match (*mapping).shared_file() {
        Some(_) => (*mapping).save().and_then(|()| (*mapping).load(offset, length)),
        None => Ok(()),
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mprotect(start: *mut c_void, length: usize, protection: c_int) -> c_int {
    within(start, length, |&mut mapping, _, _| {
        let mapping = &mut *mapping;
        if protection & PROT_WRITE != 0 && mapping.file.as_ref().is_some_and(|file| !file.writable)
        {
            return Err(EACCES);
        }
        // std puts a guard page below its stack for signals. No code can run on such a stack, so
        // none can reach it.
        let guards = protection == libc::PROT_NONE
            && mapping.protection != libc::PROT_NONE
            && mapping.flags & libc::MAP_STACK == 0;
        if guards || protection & PROT_EXEC != 0 {
            return Err(ENOTSUP);
        }
        // What was written before it became read-only must still reach the file.
        mapping.protection |= protection;
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn madvise(start: *mut c_void, length: usize, advice: c_int) -> c_int {
    match advice {
        libc::MADV_NORMAL
        | libc::MADV_RANDOM
        | libc::MADV_SEQUENTIAL
        | libc::MADV_WILLNEED
        | libc::MADV_FREE => 0,
        libc::MADV_HUGEPAGE | libc::MADV_NOHUGEPAGE | libc::MADV_DONTDUMP | libc::MADV_DODUMP => 0,
        // A length of 0 is how a program asks whether the advice is known.
        libc::MADV_DONTNEED if length == 0 => 0,
        libc::MADV_DONTNEED => within(start, length, |&mut mapping, offset, length| {
            if (*mapping).is_shared() { Ok(()) } else { (*mapping).load(offset, length) }
        }),
        _ => fail(EINVAL, -1),
    }
}
