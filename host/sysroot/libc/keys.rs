//! Thread-specific data. std runs the destructors of its thread-locals through one of these keys.

use core::cell::Cell;
use core::ffi::{c_int, c_void};
use core::ptr::null_mut;

use libc::{EAGAIN, EINVAL, pthread_key_t};

use crate::lock::Lock;

/// How many keys of `pthread_key_create` can exist at once, which is `PTHREAD_KEYS_MAX`.
const KEYS: usize = 128;
/// The most rounds in which the destructors of an ending thread's `pthread` keys are run, which is
/// `PTHREAD_DESTRUCTOR_ITERATIONS`.
const ROUNDS: usize = 4;

type Destructor = unsafe extern "C" fn(*mut c_void);

#[derive(Clone, Copy)]
struct Key {
    /// Counts how often a `pthread_key_t` has been created or deleted in this slot, so it is odd
    /// while the key exists. A thread's value is valid only in the generation that set it, so a new
    /// key starts as null.
    generation: u32,
    destructor: Option<Destructor>,
}

impl Key {
    fn exists(&self) -> bool {
        self.generation % 2 == 1
    }
}

static TABLE: Lock<[Key; KEYS]> = Lock::new([Key { generation: 0, destructor: None }; KEYS]);

#[thread_local]
static VALUES: [Cell<(u32, *mut c_void)>; KEYS] = [const { Cell::new((0, null_mut())) }; KEYS];

fn find(key: pthread_key_t) -> Option<Key> {
    TABLE.with(|table| table.get(key as usize).copied().filter(Key::exists))
}

/// Runs the destructors of the values that the calling thread has set with `pthread_setspecific`. It
/// goes round again if a destructor has set more values.
pub fn run_destructors() {
    for _ in 0..ROUNDS {
        let mut ran = false;
        for (index, slot) in VALUES.iter().enumerate().filter(|(_, slot)| !slot.get().1.is_null()) {
            let (generation, value) = slot.get();
            let key = find(index as pthread_key_t).filter(|key| key.generation == generation);
            if let Some(destructor) = key.and_then(|key| key.destructor) {
                slot.set((0, null_mut()));
                // SAFETY: the key's creator gave this destructor for its non-null values, and the
                // generation shows that the value was set under that key. The slot has been
                // cleared, so the value is destroyed once.
                unsafe { destructor(value) };
                ran = true;
            }
        }
        if !ran {
            return;
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_key_create(
    out: *mut pthread_key_t,
    destructor: Option<Destructor>,
) -> c_int {
    TABLE.with(|table| {
        let Some(index) = table.iter().position(|key| !key.exists()) else { return EAGAIN };
        table[index] = Key { generation: table[index].generation.wrapping_add(1), destructor };
        *out = index as pthread_key_t;
        0
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_key_delete(key: pthread_key_t) -> c_int {
    TABLE.with(|table| {
        let Some(key) = table.get_mut(key as usize).filter(|key| key.exists()) else {
            return EINVAL;
        };
        key.generation = key.generation.wrapping_add(1);
        0
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_getspecific(key: pthread_key_t) -> *mut c_void {
    match find(key).map(|found| (found.generation, VALUES[key as usize].get())) {
        Some((current, (generation, value))) if generation == current => value,
        _ => null_mut(),
    }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setspecific(key: pthread_key_t, value: *mut c_void) -> c_int {
    let Some(found) = find(key) else { return EINVAL };
    VALUES[key as usize].set((found.generation, value));
    0
}
