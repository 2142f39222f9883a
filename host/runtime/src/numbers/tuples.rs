//! The Rust types in which the embedding API passes WebAssembly's numbers.

use molerun_rewriter::ValKind;

use super::registers::Registers;

/// The arguments or results of a function: `i32`, `u32`, `i64`, `u64`, `f32`, `f64`, or a tuple of
/// up to twelve of them.
pub trait Values: sealed::Values + Copy + Send + 'static {}

pub(crate) mod sealed {
    pub trait Values {
        fn kinds(kinds: &mut Vec<super::ValKind>);
        fn take(registers: &mut dyn Iterator<Item = u64>) -> Self;
        fn put(self, registers: &mut super::Registers);
    }
}

macro_rules! numbers {
    ($($ty:ty: $kind:ident, $bits:ty;)*) => {$(
        impl Values for $ty {}

        impl sealed::Values for $ty {
            fn kinds(kinds: &mut Vec<ValKind>) {
                kinds.push(ValKind::$kind);
            }

            fn take(registers: &mut dyn Iterator<Item = u64>) -> Self {
                <$ty>::from_ne_bytes((registers.next().unwrap_or_default() as $bits).to_ne_bytes())
            }

            fn put(self, registers: &mut Registers) {
                registers.push(<$bits>::from_ne_bytes(self.to_ne_bytes()).into());
            }
        }
    )*};
}

numbers! {
    i32: I32, u32;
    u32: I32, u32;
    i64: I64, u64;
    u64: I64, u64;
    f32: F32, u32;
    f64: F64, u64;
}

macro_rules! tuples {
    ($($Type:ident $value:ident)*) => {
        impl<$($Type: Values),*> Values for ($($Type,)*) {}

        #[allow(unused_variables, clippy::unused_unit, clippy::ptr_arg)]
        impl<$($Type: Values),*> sealed::Values for ($($Type,)*) {
            fn kinds(kinds: &mut Vec<ValKind>) {
                $($Type::kinds(kinds);)*
            }

            fn take(registers: &mut dyn Iterator<Item = u64>) -> Self {
                ($($Type::take(registers),)*)
            }

            fn put(self, registers: &mut Registers) {
                let ($($value,)*) = self;
                $($value.put(registers);)*
            }
        }

        tuples!(@shorter $($Type $value)*);
    };
    (@shorter) => {};
    (@shorter $First:ident $first:ident $($rest:tt)*) => { tuples!($($rest)*); };
}

tuples!(A a B b C c D d E e F f G g H h I i J j K k L l);

pub(crate) fn from_registers<T: Values>(registers: &[u64]) -> T {
    T::take(&mut registers.iter().copied())
}

pub(crate) fn to_registers(values: impl Values) -> Registers {
    let mut registers = Registers::new();
    values.put(&mut registers);
    registers
}

pub(crate) fn kinds<T: Values>() -> Vec<ValKind> {
    let mut kinds = Vec::new();
    T::kinds(&mut kinds);
    kinds
}
