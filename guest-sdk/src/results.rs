//! The ways in which an expectation is given its results.

use std::marker::PhantomData;

use crate::futures::Boxed;

/// What an expectation answers a call with: the result itself, or a future of it.
pub enum Reply<R> {
    Now(R),
    /// A future of a mocked function's result. Only an expectation on an async function gives this
    /// variant.
    Later(Boxed<'static, R>),
}

impl<R> Reply<R> {
    pub(crate) fn now(self) -> R {
        match self {
            Reply::Now(result) => result,
            Reply::Later(_) => unreachable!("a function without a future was given one"),
        }
    }

    pub(crate) async fn wait(self) -> R {
        match self {
            Reply::Now(result) => result,
            Reply::Later(future) => future.await,
        }
    }
}

/// Marks an `expect!` on a function whose result borrows nothing. It selects the ordinary form of the
/// expectation's `returning` method.
pub struct Direct;

/// Marks an `expect!` on a method whose result borrows from its receiver. It selects the form of
/// `returning` whose closure may return such a borrow.
pub struct Lending;

/// Returns unchanged an iterator that a mole's closure gives. If the iterator has the wrong type, the
/// compiler quotes this function's source line with its comment. That is the only way to add advice
/// to that error and still coerce the value.
#[rustfmt::skip]
pub fn iterator<I>(it: I) -> I { it } // No mole can make an `impl Iterator`: mole its `next`, or the caller.

/// The `clone` function of an expected function's result type. None if that type is not `Clone`.
pub type Cloner<R> = Option<fn(&R) -> R>;

/// A marker for a function's result type, on which `cloner()` resolves to [`Cloned`] if the type is
/// `Clone`, and otherwise to [`Moved`].
pub struct ResultType<R>(pub(crate) PhantomData<R>);

/// Implemented for `ResultType<R>` if `R` is `Clone`, so that `expect!` can find by method resolution
/// whether a mocked function's result can be cloned.
pub trait Cloned<R> {
    /// Returns the `clone` function of `R`, the result type of a mocked function.
    fn cloner(self) -> Cloner<R>;
}

impl<R: Clone> Cloned<R> for ResultType<R> {
    fn cloner(self) -> Cloner<R> {
        Some(R::clone)
    }
}

/// The fallback that method resolution picks when `expect!` asks how to clone a mocked function's
/// result `R`, and `R` is not `Clone`.
pub trait Moved<R> {
    /// Returns None, since `R`, the result type of a mocked function, cannot be cloned.
    fn cloner(self) -> Cloner<R>;
}

impl<R> Moved<R> for &ResultType<R> {
    fn cloner(self) -> Cloner<R> {
        None
    }
}
