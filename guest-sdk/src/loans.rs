//! Learns whether a function's result borrows from an argument.
//!
//! A function that is generic over a lifetime meets a bound for every lifetime, or does not. Each
//! question is therefore a method of two traits, and the first applies only if the answer is yes.

use std::marker::PhantomData;

use crate::lend::{Lend, Mut, Ref};
use crate::results::{Direct, Lending};
use crate::signature::{Shape, for_each_arity};

/// A marker for the argument at `INDEX` of `Function`. Its methods tell at compile time whether the
/// function's result borrows from that argument.
pub struct Loan<const INDEX: usize, Function, Shape>(PhantomData<(Function, Shape)>);

impl<Kinds, R> Shape<Kinds, R> {
    /// Returns a marker whose methods tell at compile time whether the result of the moled function
    /// `Function` borrows from its argument at `INDEX`.
    pub fn loan<const INDEX: usize, Function>(
        self,
        _: PhantomData<Function>,
    ) -> Loan<INDEX, Function, Self> {
        Loan(PhantomData)
    }
}

/// Implemented for a `Loan`, the compile-time marker for one argument of a moled function, if the
/// function's result does not borrow from that argument.
#[expect(clippy::wrong_self_convention, reason = "by value, it comes before `Other`")]
pub trait Short {
    /// Whether this argument of a moled async function is a borrow that may end with the call, while
    /// the returned future lives on.
    fn is_short(self) -> bool;
}

/// Implemented for a `Loan`, the compile-time marker for one argument of a mocked method, if that
/// argument is the receiver and the method's result borrows from it.
pub trait Returned: Sized {
    /// Selects the form of `expect!(..).returning(..)` whose closure may return a borrow of the
    /// mocked method's receiver.
    fn mode(self) -> Lending {
        Lending
    }
}

/// The fallback that method resolution picks when `mole!` or `expect!` asks whether a function's
/// result borrows from an argument, and [`Short`] or [`Returned`] does not apply.
#[expect(clippy::wrong_self_convention, reason = "it is implemented for a reference")]
pub trait Other: Sized {
    /// Whether a moled function's future may outlive this borrowed argument. This fallback always
    /// says no: it applies when the function's result borrows from the argument.
    fn is_short(self) -> bool {
        false
    }

    /// Selects the ordinary form of `expect!(..).returning(..)`, whose closure's result borrows
    /// nothing.
    fn mode(self) -> Direct {
        Direct
    }
}

impl<const INDEX: usize, Function, Shape> Other for &Loan<INDEX, Function, Shape> {}

macro_rules! loans {
    ([$(($Arg:ident $arg:ident $index:tt))*] $padding:tt) => {
        loans!(@short [] [$(($Arg $index))*]);
        loans!(@returned $($Arg)*);
    };
    (@short $before:tt []) => {};
    (@short [$($Before:ident)*] [($This:ident $index:tt) $(($After:ident $later:tt))*]) => {
        impl<Function, Made, $($Before: Lend,)* $This: Lend, $($After: Lend,)* R> Short
            for Loan<$index, Function, Shape<($($Before,)* $This, $($After,)*), R>>
        where
            Function: for<'call> FnOnce($($Before::Real,)* $This::Arg<'call>, $($After::Real),*) -> Made,
        {
            fn is_short(self) -> bool {
                $This::IS_BORROW
            }
        }

        loans!(@short [$($Before)* $This] [$(($After $later))*]);
    };
    (@returned) => {};
    (@returned $First:ident $($Rest:ident)*) => {
        loans!(@from Ref [] [] $($Rest)*);
        loans!(@from Mut [mut] [] $($Rest)*);
        loans!(@from Mut [mut] [mut] $($Rest)*);
    };
    (@from $Kind:ident [$($given:tt)?] [$($returned:tt)?] $($Rest:ident)*) => {
        impl<Function, T: ?Sized + 'static, U: ?Sized, $($Rest: Lend),*> Returned
            for Loan<0, Function, Shape<($Kind<T>, $($Rest,)*), &'static $($returned)? U>>
        where
            Function: for<'this> FnOnce(&'this $($given)? T, $($Rest::Real),*) -> &'this $($returned)? U,
        {
        }
    };
}

for_each_arity!(loans);
