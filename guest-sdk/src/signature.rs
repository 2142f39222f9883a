//! Learns a function's argument and result types. Nothing here runs: only the types matter.

use std::marker::PhantomData;

use crate::lend::{Lend, Probe, Spelled, check_borrow};
use crate::results::ResultType;
use crate::target::Instance;

/// Calls the macro `$generate!` once for each number of arguments from 0 to 12. It passes two lists
/// of `(Type name index)`: the arguments that are present, and those that pad them to twelve.
macro_rules! for_each_arity {
    ($generate:ident) => {
        $crate::signature::for_each_arity!($generate []
            [(A a 0) (B b 1) (C c 2) (D d 3) (E e 4) (F f 5) (G g 6) (H h 7) (I i 8) (J j 9) (K k 10) (L l 11)]);
    };
    ($generate:ident [$($present:tt)*] []) => {
        $generate!([$($present)*] []);
    };
    ($generate:ident [$($present:tt)*] [$next:tt $($absent:tt)*]) => {
        $generate!([$($present)*] [$next $($absent)*]);
        $crate::signature::for_each_arity!($generate [$($present)* $next] [$($absent)*]);
    };
}
pub(crate) use for_each_arity;

type Invariant<T> = PhantomData<fn(T) -> T>;

/// A marker for the signature of a function that takes the tuple of arguments `Args` and returns
/// `R`.
pub struct Signature<Args, R>(Invariant<(Args, R)>);

/// A marker for a function's signature after its arguments have been classified: `Kinds` is a tuple
/// with a [`Lend`] type for each argument.
pub struct Shape<Kinds, R>(Invariant<(Kinds, R)>);

/// Implemented by each safe Rust function with the arguments `Args` and the result `R`, so that
/// those types can be inferred from its name.
#[diagnostic::on_unimplemented(
    message = "the arguments of `{Self}` cannot be told from its name alone",
    note = "an unsafe or foreign function needs a closure written in place, or a cast: `f as unsafe extern \"C\" fn(i32) -> i32`"
)]
pub trait Function<Args, R> {}

/// What a mole's closure is given for an argument whose type the test wrote as `_`, as in
/// `mole!("a::b" as fn(_), ..)`.
#[derive(Clone, Copy, Debug)]
pub struct Unnamed;

/// A value of any type, for code that never runs.
pub fn unreachable_value<T>() -> T {
    unreachable!()
}

/// Forces the type of a mole's argument to be inferred early, since a method call needs its
/// receiver's type at once. If that fails, the compiler's error asks the test's author for that type,
/// and does not mention the `moles` crate's own types.
pub trait Known {
    /// Does nothing, but compiles only if the type of `self` has been inferred.
    fn is_of_a_known_type(&self) {}
}

impl<T> Known for T {}

/// Returns a marker for the type of a value, for use in type inference.
pub fn type_of<T>(_: &T) -> PhantomData<T> {
    PhantomData
}

impl<Args, R> Signature<Args, R> {
    /// Infers a function's signature from a closure that calls the function with the parts of a
    /// tuple.
    pub fn of_call(_: impl FnOnce(Args) -> R) -> Self {
        Signature(PhantomData)
    }

    /// Infers the signature of a safe Rust function from the function itself.
    pub fn of_function(_: &impl Function<Args, R>) -> Self {
        Signature(PhantomData)
    }

    /// Turns the marker for a signature that returns a future into one that returns the future's
    /// output, as an `async fn` is written.
    pub fn awaited(self) -> Signature<Args, R::Output>
    where
        R: Future,
    {
        Signature(PhantomData)
    }
}

impl<Kinds, R> Shape<Kinds, R> {
    /// Returns a marker for the mocked function's result type, from which `expect!` learns whether
    /// that type is `Clone`.
    pub fn result_type(self) -> ResultType<R> {
        ResultType(PhantomData)
    }
}

/// Returns a default value of the type that a closure returns, without running the closure. A
/// compile error inside the closure then causes no further errors outside it.
pub fn infer<Shape: Default>(_: impl FnOnce() -> Shape) -> Shape {
    Shape::default()
}

impl<Kinds, R> Default for Shape<Kinds, R> {
    fn default() -> Self {
        Shape(PhantomData)
    }
}

impl<Kinds, R> Clone for Shape<Kinds, R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Kinds, R> Copy for Shape<Kinds, R> {}

macro_rules! padding {
    ($name:ident) => {
        ()
    };
}

macro_rules! signatures {
    ([$(($Arg:ident $arg:ident $index:tt))*] [$(($Pad:ident $pad:ident $pad_index:tt))*]) => {
        impl<Target: FnOnce($($Arg),*) -> R, $($Arg,)* R> Function<($($Arg,)*), R> for Target {}

        impl<$($Arg,)* R> Signature<($($Arg,)*), R> {
            /// Never runs: gives type inference a value of each argument type of the moled function,
            /// padded with `()` to twelve values.
            pub fn arguments(&self) -> ($($Arg,)* $(padding!($Pad),)*) {
                unreachable_value()
            }

            /// Never runs: gives type inference a [`Probe`], a marker that reveals how a type
            /// borrows, for each argument of the moled function. They are padded to twelve, since
            /// `mole!` may not know how many arguments there are.
            pub fn probes(&self) -> ($(Probe<$Arg>,)* $(Probe<padding!($Pad)>,)*) {
                unreachable_value()
            }
        }

        impl<$($Arg: Lend,)* R> Shape<($($Arg,)*), R> {
            /// Whether the moled function's argument at `_index` is a borrow.
            pub fn is_borrow(self, _index: usize) -> bool {
                false $(|| _index == $index && $Arg::IS_BORROW)*
            }

            /// Fails the test if the mole's closure could keep a borrow from an argument.
            /// `_checked` says, for each argument, how many of its lifetimes the compiler has
            /// checked.
            pub fn check_borrows(self, _checked: [usize; 12]) {
                $(check_borrow::<$Arg>(0, $index, _checked[$index]);)*
            }

            /// Converts the marker for a moled function's signature into one whose arguments reach
            /// the mole's closure unchanged. It is for a closure with all its types written out,
            /// whose lifetimes the compiler checks.
            pub fn spelled(self) -> Shape<($(Spelled<$Arg>,)*), R> {
                Shape(PhantomData)
            }
        }

        impl<$($Arg: Lend,)* $($Pad,)* R> Classify<($(PhantomData<$Arg>,)* $($Pad,)*)> for Signature<($($Arg::Real,)*), R> {
            type Shape = Shape<($($Arg,)*), R>;
        }

        signatures!(@receiver $($Arg)*);
    };
    (@receiver) => {};
    (@receiver $First:ident $($Rest:ident)*) => {
        impl<$First: Lend, $($Rest,)* R> Shape<($First, $($Rest,)*), R> {
            /// Identifies the one receiver that a mole with `on = &instance` applies to, and checks
            /// its type.
            pub fn on(self, instance: &$First::Receiver) -> Instance {
                Instance::at(instance)
            }
        }
    };
}

/// Computes a [`Shape`], the marker for how each argument of a moled function borrows, from the
/// function's signature and `Kinds`: one inferred marker for each argument, padded to twelve.
pub trait Classify<Kinds> {
    /// The [`Shape`] that says how each argument of the moled function borrows, without the entries
    /// that padded the list of arguments to twelve.
    type Shape;
}

impl<Args, R> Signature<Args, R> {
    /// Never runs: gives type inference the [`Shape`] that says how each argument of the moled
    /// function borrows. `Kinds` has one inferred marker for each argument, padded to twelve.
    pub fn classify<Kinds>(&self, _: Kinds) -> <Self as Classify<Kinds>>::Shape
    where
        Self: Classify<Kinds>,
    {
        unreachable_value()
    }
}

for_each_arity!(signatures);
