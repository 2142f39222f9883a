//! Types and traits that steer type inference for the expectation of an async function. The module
//! `awaited` explains how they are used.

use std::marker::PhantomData;

/// Marks an `expect!` on a function that returns a future. `Prefers` is an opaque `impl Same<R>`
/// type, which steers type inference for the test's closure towards the future's output `R`.
pub struct Awaited<Prefers>(PhantomData<Prefers>);

/// A helper for type inference that every type implements for every `T`. If `T` is still unknown
/// and `Self` is an opaque type, the compiler picks the `T` that the opaque type declares.
pub trait Same<T> {
    type Is;
}

impl<T, Any> Same<T> for Any {
    type Is = T;
}

/// Helps to infer the result type `Made` of a closure that mocks an async function. `Or<Made>` always
/// equals `Made`, but resolving it makes a still unknown `Made` the function's output. The lifetime
/// and the unknown `Self` delay that until the closure is checked.
pub trait Guess {
    type Or<'call, Made>;
}

impl<Prefers> Guess for Awaited<Prefers> {
    type Or<'call, Made> = <Prefers as Same<Made>>::Is;
}

/// Implemented only by `T` itself. As a bound, it fixes `T` after the other bounds have been
/// instantiated.
pub trait Is<T> {}

impl<T> Is<T> for T {}
