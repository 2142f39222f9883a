//! [`Choose`] for the standard library's types.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, Hash};
use std::io::ErrorKind;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use moles_abi::scalar::{BOOL, CHAR, FLOAT, SIGNED, UNSIGNED, UP_TO};

use crate::choose::{Choose, Scalar, element, field_with, payload, variant, whole};
use crate::host::{self, Word};

/// The latest `SystemTime` that the explorer may choose as an input, in seconds since 1970: the end
/// of the year 9999.
const MAX_CLOCK_SECS: u64 = 253_402_300_799;

/// Has the explorer choose a number, `bool` or `char`. `kind` is a constant of `moles_abi::scalar`,
/// and `limit` is the greatest value if that constant is `UP_TO`.
///
/// # Safety
/// `T` must be the type that `kind` and its size stand for.
unsafe fn scalar<T>(kind: u32, limit: u64) -> T {
    // SAFETY: the host writes a valid value of that kind and size.
    unsafe { host::receive(|out| host::choose_scalar(kind as Word, size_of::<T>(), limit, out)) }
}

macro_rules! plain {
    ($([$($generics:tt)*] $ty:ty => $choose:expr;)*) => {$(
        impl<$($generics)*> Choose for $ty {
            const IS_PLAIN: bool = true;

            fn choose() -> Self {
                $choose
            }
        }
    )*};
}

macro_rules! scalars {
    ($($kind:ident: $($ty:ty)*;)*) => {
        $($(impl Choose for $ty {
            const IS_PLAIN: bool = true;
            const SCALAR: Option<Scalar<Self>> = Some(Scalar($kind, PhantomData));

            fn choose() -> Self {
                // SAFETY: each type is listed with its kind.
                unsafe { scalar($kind, 0) }
            }
        })*)*
    };
}

macro_rules! converted {
    ($([$($generics:tt)*] $ty:ty => $choose:expr;)*) => {$(
        impl<$($generics)*> Choose for $ty {
            const IS_BUILT_IN: bool = true;

            fn choose() -> Self {
                $choose
            }
        }
    )*};
}

scalars! {
    BOOL: bool;
    CHAR: char;
    FLOAT: f32 f64;
    SIGNED: i8 i16 i32 i64 i128 isize;
    UNSIGNED: u8 u16 u32 u64 u128 usize;
}

plain! {
    [] String => text();
    [] std::path::PathBuf => text().into();
    [T: Choose] Vec<T> => list();
    [T: Choose, const N: usize] [T; N] => std::array::from_fn(element);
    [T: Choose] Box<T> => Box::new(whole());
    [T: Choose] std::rc::Rc<T> => std::rc::Rc::new(whole());
    [T: Choose] std::sync::Arc<T> => std::sync::Arc::new(whole());
    [T: Choose] Option<T> => (variant("None Some") == 1).then(|| payload("Some", whole));
    [T: Choose, E: Choose] Result<T, E> => if variant("Ok Err") == 0 { Ok(payload("Ok", whole)) } else { Err(payload("Err", whole)) };
    [] Duration => duration(u64::MAX);
    [] SystemTime => UNIX_EPOCH + duration(MAX_CLOCK_SECS);
    [] ErrorKind => error_kind();
    [] std::io::Error => error_kind().into();
}

// A map is chosen as a list of entries, of which a later one may replace an earlier one.
converted! {
    [T: Choose] VecDeque<T> => list().into();
    [T: Choose + Ord] BTreeSet<T> => insert_each::<T, _>();
    [K: Choose + Ord, V: Choose] BTreeMap<K, V> => insert_each::<(K, V), _>();
    [T: Choose + Eq + Hash, S: BuildHasher + Default] HashSet<T, S> => insert_each::<T, _>();
    [K: Choose + Eq + Hash, V: Choose, S: BuildHasher + Default] HashMap<K, V, S> => insert_each::<(K, V), _>();
}

/// Chooses a list of entries, and inserts them into a collection one at a time. `collect` would
/// sort them or reserve by their number, which gives the explorer far more branches.
fn insert_each<Entry: Choose, Collection: Default + Extend<Entry>>() -> Collection {
    let mut collection = Collection::default();
    list().into_iter().for_each(|entry| collection.extend([entry]));
    collection
}

fn duration(max_secs: u64) -> Duration {
    // SAFETY: these are unsigned integers.
    let (secs, nanos) = unsafe {
        (
            field_with("secs", || scalar(UP_TO, max_secs)),
            field_with("nanos", || scalar(UP_TO, 999_999_999)),
        )
    };
    Duration::new(secs, nanos)
}

fn error_kind() -> ErrorKind {
    macro_rules! among {
        ($($kind:ident)*) => { [$(ErrorKind::$kind),*][variant(concat!($(stringify!($kind), " "),*).trim_ascii_end())] };
    }
    among!(NotFound PermissionDenied AlreadyExists ConnectionRefused ConnectionReset BrokenPipe WouldBlock TimedOut
        Interrupted InvalidInput InvalidData UnexpectedEof Other)
}

/// Has the explorer choose a vector input. The loop over the elements uses a copy of the length that
/// the explorer does not track, and the vector gets the tracked length afterwards. So the explorer
/// sees `len > 60` as one condition, and not as sixty.
fn list<T: Choose>() -> Vec<T> {
    let mut length = 0_usize;
    // SAFETY: the host writes the length there, and returns the same number.
    let count = unsafe { host::choose_length(&raw mut length as Word) };
    let items: Box<[T]> = match T::SCALAR {
        // SAFETY: the host fills the room with `count` valid values of that kind and size.
        Some(Scalar(kind, _)) => unsafe {
            let mut room = Box::new_uninit_slice(count);
            host::choose_scalars(kind as Word, size_of::<T>(), count, room.as_mut_ptr() as Word);
            room.assume_init()
        },
        None => (0..count).map(element).collect(),
    };
    // SAFETY: `length` equals `count`, which is the length and the capacity of the box.
    unsafe { Vec::from_raw_parts(ManuallyDrop::new(items).as_mut_ptr(), length, length) }
}

fn text() -> String {
    let mut length = 0_usize;
    // SAFETY: as in `list`. The host fills the buffer with `count` bytes of UTF-8.
    unsafe {
        let count = host::choose_text(&raw mut length as Word);
        let buffer = ManuallyDrop::new(vec![0_u8; count].into_boxed_slice()).as_mut_ptr();
        host::take_text(buffer as Word);
        String::from_raw_parts(buffer, length, length)
    }
}
