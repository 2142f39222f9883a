//! The host's tables of layouts and numbers are those of the `libc` crate.

#![cfg(all(molerun, target_os = "linux"))]

/// Picks, from the values that the host's table has for each width of `time_t`, the value for this
/// build.
fn chosen<T: Copy>(columns: &[T]) -> T {
    if cfg!(libc_unstable_musl_v1_2) { columns[columns.len() - 1] } else { columns[0] }
}

fn size_of_field<S, F>(_: fn(&S) -> &F) -> usize {
    size_of::<F>()
}

macro_rules! layouts {
    ($($name:ident $($size:literal)|+ { $($field:ident $($offset:literal + $bytes:literal)|+),* $(,)? })*) => {$(
        #[test]
        fn $name() {
            assert_eq!(size_of::<libc::$name>(), super::chosen(&[$($size),+]));
            $(
                let size = super::size_of_field(|record: &libc::$name| &record.$field);
                let found = (std::mem::offset_of!(libc::$name, $field), size);
                assert_eq!(found, super::chosen(&[$(($offset, $bytes)),+]), stringify!($field));
            )*
        }
    )*};
}

macro_rules! constants {
    ($($name:ident = $value:expr),* $(,)?) => {
        #[test]
        #[allow(clippy::unnecessary_cast, reason = "the constants have many types")]
        fn numbers() {
            $(assert_eq!(libc::$name as u32, $value, stringify!($name));)*
        }
    };
}

#[path = "../../../../host/runtime/src/abi/linux/calls/constants.rs"]
mod constants;
#[path = "../../../../host/runtime/src/abi/linux/calls/layouts.rs"]
mod layouts;
