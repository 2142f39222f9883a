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
    /// The marker for the argument at `INDEX` of `Function`, which has this shape.
    pub fn loan<const INDEX: usize, Function>(
        self,
        _: PhantomData<Function>,
    ) -> Loan<INDEX, Function, Self> {
        Loan(PhantomData)
    }
}

/// Implemented for the marker of an argument that the function's result does not borrow from.
#[expect(clippy::wrong_self_convention, reason = "by value, it comes before `Other`")]
pub trait Short {
    /// Whether the argument is a borrow that may end with the call, while the returned future lives
    /// on.
    fn is_short(self) -> bool;
}

/// Implemented for the marker of a receiver that the function's result borrows from.
pub trait Returned: Sized {
    /// Selects the form of `returning` whose closure may return a borrow of the receiver.
    fn mode(self) -> Lending {
        Lending
    }
}

/// The fallback that method resolution picks for an argument's marker when [`Short`] or
/// [`Returned`] does not apply.
#[expect(clippy::wrong_self_convention, reason = "it is implemented for a reference")]
pub trait Other: Sized {
    /// Always false: the function's result borrows from this argument, so the borrow outlasts the
    /// call.
    fn is_short(self) -> bool {
        false
    }

    /// Selects the ordinary form of `returning`, whose closure's result borrows nothing.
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
