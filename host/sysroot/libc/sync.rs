//! POSIX's mutexes, condition variables, read-write locks and `pthread_once`, on futexes.
//! Each is ready for use when it is all zeros, as the static initialisers make it.

use core::ffi::{c_int, c_long};
use core::ptr;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::{AtomicU32, AtomicUsize};

use libc::{EBUSY, EDEADLK, EINVAL, EPERM, ETIMEDOUT};

use crate::errno;

/// A `timespec` with a 64-bit `time_t`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Deadline {
    seconds: i64,
    nanoseconds: c_long,
    padding: c_long,
}

/// Waits on a futex if `word` still has `value`, until it is woken or the deadline passes. Returns
/// whether the deadline passed. It leaves `errno` alone, as the `pthread` functions must.
fn wait(word: &AtomicU32, value: u32, deadline: Option<(libc::clockid_t, Deadline)>) -> bool {
    let realtime = deadline.is_some_and(|(clock, _)| clock == libc::CLOCK_REALTIME);
    let clock = if realtime { libc::FUTEX_CLOCK_REALTIME } else { 0 };
    let operation = libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG | clock;
    let time = deadline.as_ref().map_or(ptr::null(), |(_, time)| ptr::from_ref(time));
    let before = errno::get();
    // SAFETY: `word` is a live atomic, and `time` is null or points into `deadline`, which outlives
    // the call. The call only reads them.
    let result = unsafe {
        libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, time, 0, u32::MAX)
    };
    errno::fail(before, errno::check(result) == Err(ETIMEDOUT))
}

fn wake(word: &AtomicU32, count: c_int) -> c_int {
    // SAFETY: `word` is a live atomic, and `FUTEX_WAKE` uses only its address.
    unsafe {
        libc::syscall(
            libc::SYS_futex,
            word.as_ptr(),
            libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG,
            count,
        )
    };
    0
}

/// Returns a number for the calling thread, which no other living thread has and which is never 0.
fn this_thread() -> usize {
    errno::__errno_location().addr()
}

/// Defines the `init` and `destroy` functions of a mutex, a condition variable or a read-write
/// lock. An attribute object is one `int`, which is 0 by default.
macro_rules! lifetime {
    ($object:ty, $init:ident, $destroy:ident $(, $setting:ident)?) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $init(object: *mut $object, _attribute: Option<&c_int>) -> c_int {
            object.write_bytes(0, 1);
            $((*object).$setting = _attribute.copied().unwrap_or_default();)?
            0
        }

        #[unsafe(no_mangle)]
        extern "C" fn $destroy(_: *mut $object) -> c_int {
            0
        }
    };
}

/// Defines the `init` and `destroy` functions of a `pthread` attribute object such as
/// `pthread_mutexattr_t`, and a setter that accepts only the values matching a given pattern.
macro_rules! attribute {
    ($init:ident, $destroy:ident, $set:ident, $values:pat) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $init(attribute: *mut c_int) -> c_int {
            attribute.write(0);
            0
        }

        #[unsafe(no_mangle)]
        extern "C" fn $destroy(_: *mut c_int) -> c_int {
            0
        }

        #[unsafe(no_mangle)]
        extern "C" fn $set(attribute: &mut c_int, value: c_int) -> c_int {
            let $values = value else { return EINVAL };
            *attribute = value;
            0
        }
    };
}

const FREE: u32 = 0;
const HELD: u32 = 1;
const AWAITED: u32 = 2;

#[repr(C)]
struct Mutex {
    kind: c_int,
    state: AtomicU32,
    owner: AtomicUsize,
    /// For a recursive mutex, how many times its owner has locked it again since the first time.
    depth: AtomicU32,
}

lifetime!(Mutex, pthread_mutex_init, pthread_mutex_destroy, kind);
attribute!(pthread_mutexattr_init, pthread_mutexattr_destroy, pthread_mutexattr_settype, 0..=2);

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_trylock(mutex: &Mutex) -> c_int {
    if mutex.kind == libc::PTHREAD_MUTEX_RECURSIVE && mutex.owner.load(SeqCst) == this_thread() {
        mutex.depth.fetch_add(1, SeqCst);
    } else if mutex.state.compare_exchange(FREE, HELD, SeqCst, SeqCst).is_ok() {
        mutex.owner.store(this_thread(), SeqCst);
    } else {
        return EBUSY;
    }
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_lock(mutex: &Mutex) -> c_int {
    if pthread_mutex_trylock(mutex) == 0 {
        return 0;
    }
    if mutex.kind == libc::PTHREAD_MUTEX_ERRORCHECK && mutex.owner.load(SeqCst) == this_thread() {
        return EDEADLK;
    }
    while mutex.state.swap(AWAITED, SeqCst) != FREE {
        wait(&mutex.state, AWAITED, None);
    }
    mutex.owner.store(this_thread(), SeqCst);
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_unlock(mutex: &Mutex) -> c_int {
    if mutex.kind != libc::PTHREAD_MUTEX_NORMAL && mutex.owner.load(SeqCst) != this_thread() {
        return EPERM;
    }
    if mutex.depth.load(SeqCst) > 0 {
        mutex.depth.fetch_sub(1, SeqCst);
        return 0;
    }
    mutex.owner.store(0, SeqCst);
    if mutex.state.swap(FREE, SeqCst) == AWAITED { wake(&mutex.state, 1) } else { 0 }
}

#[repr(C)]
struct Condition {
    clock: libc::clockid_t,
    signals: AtomicU32,
}

lifetime!(Condition, pthread_cond_init, pthread_cond_destroy, clock);
attribute!(
    pthread_condattr_init,
    pthread_condattr_destroy,
    pthread_condattr_setclock,
    0..=libc::CLOCK_MONOTONIC
);

fn await_signal(condition: &Condition, mutex: &Mutex, deadline: Option<Deadline>) -> c_int {
    if deadline.is_some_and(|deadline| !(0..1_000_000_000).contains(&deadline.nanoseconds)) {
        return EINVAL;
    }
    let signals = condition.signals.load(SeqCst);
    if pthread_mutex_unlock(mutex) != 0 {
        return EPERM;
    }
    let deadline = deadline.map(|deadline| Deadline {
        seconds: deadline.seconds.max(0),
        padding: 0,
        ..deadline
    });
    let late =
        wait(&condition.signals, signals, deadline.map(|deadline| (condition.clock, deadline)));
    pthread_mutex_lock(mutex);
    if late { ETIMEDOUT } else { 0 }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_wait(condition: &Condition, mutex: &Mutex) -> c_int {
    await_signal(condition, mutex, None)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_timedwait(
    condition: &Condition,
    mutex: &Mutex,
    deadline: &[c_long; 2],
) -> c_int {
    await_signal(
        condition,
        mutex,
        Some(Deadline { seconds: deadline[0].into(), nanoseconds: deadline[1], padding: 0 }),
    )
}

#[unsafe(no_mangle)]
extern "C" fn __pthread_cond_timedwait_time64(
    condition: &Condition,
    mutex: &Mutex,
    deadline: &Deadline,
) -> c_int {
    await_signal(condition, mutex, Some(*deadline))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_signal(condition: &Condition) -> c_int {
    condition.signals.fetch_add(1, SeqCst);
    wake(&condition.signals, 1)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_broadcast(condition: &Condition) -> c_int {
    condition.signals.fetch_add(1, SeqCst);
    wake(&condition.signals, c_int::MAX)
}

#[repr(C)]
struct ReadWrite {
    /// How many readers hold a `pthread_rwlock_t`, or [`WRITING`] if a writer holds it.
    state: AtomicU32,
    writer: AtomicUsize,
}

const WRITING: u32 = u32::MAX;

lifetime!(ReadWrite, pthread_rwlock_init, pthread_rwlock_destroy);

impl ReadWrite {
    /// Tries to lock a `pthread_rwlock_t` for reading. On failure it returns the value of the lock's
    /// futex word that prevented that, for the caller to wait on.
    fn try_read(&self) -> Result<u32, u32> {
        self.state
            .try_update(SeqCst, SeqCst, |readers| (readers < WRITING - 1).then(|| readers + 1))
    }

    fn try_write(&self) -> Result<u32, u32> {
        self.state
            .compare_exchange(0, WRITING, SeqCst, SeqCst)
            .inspect(|_| self.writer.store(this_thread(), SeqCst))
    }

    fn acquire(&self, attempt: fn(&Self) -> Result<u32, u32>) -> c_int {
        while let Err(state) = attempt(self) {
            if self.writer.load(SeqCst) == this_thread() {
                return EDEADLK;
            }
            wait(&self.state, state, None);
        }
        0
    }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_tryrdlock(lock: &ReadWrite) -> c_int {
    lock.try_read().map_or(EBUSY, |_| 0)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_trywrlock(lock: &ReadWrite) -> c_int {
    lock.try_write().map_or(EBUSY, |_| 0)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_rdlock(lock: &ReadWrite) -> c_int {
    lock.acquire(ReadWrite::try_read)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_wrlock(lock: &ReadWrite) -> c_int {
    lock.acquire(ReadWrite::try_write)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_unlock(lock: &ReadWrite) -> c_int {
    lock.writer.store(0, SeqCst);
    match lock.state.try_update(SeqCst, SeqCst, |state| {
        if state == WRITING { Some(0) } else { state.checked_sub(1) }
    }) {
        Ok(1 | WRITING) => wake(&lock.state, c_int::MAX),
        Ok(_) => 0,
        Err(_) => EPERM,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_once(state: &AtomicU32, routine: unsafe extern "C" fn()) -> c_int {
    const RUNNING: u32 = 1;
    const DONE: u32 = 2;
    if state.compare_exchange(0, RUNNING, SeqCst, SeqCst).is_ok() {
        routine();
        state.store(DONE, SeqCst);
        wake(state, c_int::MAX);
    }
    while state.load(SeqCst) == RUNNING {
        wait(state, RUNNING, None);
    }
    0
}
