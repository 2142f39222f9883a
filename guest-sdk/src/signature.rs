//! Learns a function's argument and result types. Nothing here runs: only the types matter.

use std::marker::PhantomData;

use crate::lend::{Lend, Probe, Spelled, check_borrow};
use crate::results::ResultType;
use crate::target::Instance;

/// Calls `$generate!` for each number of arguments: with the names of those that there are, and
/// then of those that pad them to twelve.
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

/// A function that takes the tuple `Args` and returns `R`.
pub struct Signature<Args, R>(Invariant<(Args, R)>);

/// A function whose arguments are of the [`Lend`] kinds in the tuple `Kinds`.
pub struct Shape<Kinds, R>(Invariant<(Kinds, R)>);

/// A safe Rust function.
#[diagnostic::on_unimplemented(
    message = "the arguments of `{Self}` cannot be told from its name alone",
    note = "an unsafe or foreign function needs a closure written in place, or a cast: `f as unsafe extern \"C\" fn(i32) -> i32`"
)]
pub trait Function<Args, R> {}

/// What a closure is given for an argument whose type is written `_`.
#[derive(Clone, Copy, Debug)]
pub struct Unnamed;

/// A value of any type, for code that never runs.
pub fn conjure<T>() -> T {
    unreachable!()
}

/// A call of a method needs its receiver's type at once, so the compiler asks the test for one that
/// it cannot infer, and says nothing of the SDK's own types.
pub trait Known {
    /// Does nothing.
    fn is_of_a_known_type(&self) {}
}

impl<T> Known for T {}

/// The type of a value.
pub fn type_of<T>(_: &T) -> PhantomData<T> {
    PhantomData
}

impl<Args, R> Signature<Args, R> {
    /// From a closure that passes a tuple's parts to the function.
    pub fn of_call(_: impl FnOnce(Args) -> R) -> Self {
        Signature(PhantomData)
    }

    /// From the function itself.
    pub fn of_function(_: &impl Function<Args, R>) -> Self {
        Signature(PhantomData)
    }

    /// The signature of an `async fn`, as it is written.
    pub fn awaited(self) -> Signature<Args, R::Output>
    where
        R: Future,
    {
        Signature(PhantomData)
    }
}

impl<Kinds, R> Shape<Kinds, R> {
    /// Stands for the function's result.
    pub fn result_type(self) -> ResultType<R> {
        ResultType(PhantomData)
    }
}

/// The shape that a closure would return. If that closure does not compile, nothing more is said of it.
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
            /// A value for each of twelve arguments.
            pub fn arguments(&self) -> ($($Arg,)* $(padding!($Pad),)*) {
                conjure()
            }

            /// A probe for each of twelve arguments, since a macro may not know how many there are.
            pub fn probes(&self) -> ($(Probe<$Arg>,)* $(Probe<padding!($Pad)>,)*) {
                conjure()
            }
        }

        impl<$($Arg: Lend,)* R> Shape<($($Arg,)*), R> {
            /// Whether the argument at this index is a borrow.
            pub fn is_borrow(self, _index: usize) -> bool {
                false $(|| _index == $index && $Arg::IS_BORROW)*
            }

            /// Refuses a closure that could keep a borrow out of an argument. `_checked` says for each
            /// argument how many of its lifetimes the closure cannot take for `'static`.
            pub fn check_borrows(self, _checked: [usize; 12]) {
                $(check_borrow::<$Arg>(0, $index, _checked[$index]);)*
            }

            /// The same function, for a closure whose types are spelled out.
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
            /// The instance that a mole is for.
            pub fn on(self, instance: &$First::Receiver) -> Instance {
                Instance::at(instance)
            }
        }
    };
}

/// Joins a signature with the kinds of its twelve probes.
pub trait Classify<Kinds> {
    /// The result.
    type Shape;
}

impl<Args, R> Signature<Args, R> {
    /// The function's shape, given what its probes say.
    pub fn classify<Kinds>(&self, _: Kinds) -> <Self as Classify<Kinds>>::Shape
    where
        Self: Classify<Kinds>,
    {
        conjure()
    }
}

for_each_arity!(signatures);
