//! Lets one `returning` take both a plain closure and an async one.
//!
//! The closure returns a `Made`: the function's result `R`, or a future of it. The compiler coerces
//! a plain closure's result, as in `|| Err(Box::new(error))`, only if it knows `Made` before it
//! reads the body. So one bound spells the result as `Guess::Or<Made>`, which always equals `Made`,
//! but which makes an unknown `Made` an `R` when it is resolved. The compiler resolves it ahead of
//! the body for a plain closure alone.

use std::marker::PhantomData;
use std::rc::Rc;

use super::Expectation;
use crate::guarded::GuardedAsync;
use crate::host;
use crate::lend::Lend;
use crate::results::Reply;
use crate::signature::for_each_arity;

/// The mode of a function with a future. `Prefers` is an opaque type that declares `Same<R>`.
pub struct Awaited<Prefers>(PhantomData<Prefers>);

/// Holds for all types. For an unknown `T` the compiler picks what an opaque type declares.
pub trait Same<T> {
    type Is;
}

impl<T, Any> Same<T> for Any {
    type Is = T;
}

/// The lifetime and the unknown `Self` keep `Or` from being resolved as soon as it is mentioned.
pub trait Guess {
    type Or<'call, Made>;
}

impl<Prefers> Guess for Awaited<Prefers> {
    type Or<'call, Made> = <Prefers as Same<Made>>::Is;
}

/// Gives `T` its value, after the bounds have been instantiated.
pub trait Is<T> {}

impl<T> Is<T> for T {}

/// What the closure may return. `How` keeps the implementations apart.
#[diagnostic::on_unimplemented(
    message = "this closure gives `{Self}`, and the function gives `{R}`",
    note = "`returning_async` coerces the result of an async closure"
)]
pub trait Outcome<R, How> {
    fn reply(self) -> Reply<R>;
}

pub struct Now;
pub struct Later;

impl<R> Outcome<R, Now> for R {
    fn reply(self) -> Reply<R> {
        Reply::Now(self)
    }
}

impl<F: Future + 'static> Outcome<F::Output, Later> for F {
    fn reply(self) -> Reply<F::Output> {
        Reply::Later(host::without_moles(|| Box::pin(self)))
    }
}

macro_rules! answers {
    ([$(($Arg:ident $arg:ident $index:tt))*] $padding:tt) => { const _: () = {
        pub trait Guessed<'call, Mode: Guess, Made, $($Arg: Lend),*>: FnMut($($Arg::Arg<'call>),*) -> Mode::Or<'call, Made> {}
        impl<'call, Mode: Guess, Made, $($Arg: Lend,)* Closure: Delayed<'call, Mode, Made, $($Arg),*>> Guessed<'call, Mode, Made, $($Arg),*> for Closure {}

        // One step further, so that an async closure has decided `Made` before this is checked.
        pub trait Delayed<'call, Mode: Guess, Made, $($Arg: Lend),*>: FnMut($($Arg::Arg<'call>),*) -> Mode::Or<'call, Made> {}
        impl<'call, Mode: Guess, Made, $($Arg: Lend,)* Closure: FnMut($($Arg::Arg<'call>),*) -> Mode::Or<'call, Made>> Delayed<'call, Mode, Made, $($Arg),*> for Closure {}

        // With two spellings of its result in scope, `returning` cannot call the closure itself.
        pub trait Answer<Made, $($Arg: Lend),*> {
            fn answer<R, How>(&mut self, args: ($($Arg::Real,)*)) -> Reply<R> where Made: Outcome<R, How>;
        }
        impl<Made, $($Arg: Lend,)* Closure: for<'call> FnMut($($Arg::Arg<'call>),*) -> Made + 'static> Answer<Made, $($Arg),*> for Closure {
            fn answer<R, How>(&mut self, ($($arg,)*): ($($Arg::Real,)*)) -> Reply<R> where Made: Outcome<R, How> {
                self($($Arg::lend($arg)),*).reply()
            }
        }

        impl<$($Arg: Lend,)* R: 'static, Prefers> Expectation<($($Arg,)*), R, Awaited<Prefers>> {
            /// Gives each call to this closure, in which the function is its original. It may be
            /// async, if it takes no borrow and keeps no state.
            pub fn returning<Mode: Guess, Made: Outcome<R, How>, How>(
                self,
                answer: impl for<'call> Guessed<'call, Mode, Made, $($Arg),*>
                    + for<'call> FnMut($($Arg::Arg<'call>),*) -> Made
                    + Answer<Made, $($Arg),*>
                    + 'static,
            ) -> Self
            where
                Awaited<Prefers>: Is<Mode>,
            {
                let call: fn(&mut _, _) -> _ = Answer::<Made, $($Arg),*>::answer::<R, How>;
                self.answer(Self::checked(answer), call)
            }

            /// Gives each call to any async closure.
            pub fn returning_async(self, answer: impl for<'call> AsyncFnMut($($Arg::Arg<'call>),*) -> R + 'static) -> Self {
                let answer = host::without_moles(|| Rc::new(GuardedAsync::new(Self::checked(answer))));
                self.answer(answer, |answer, ($($arg,)*)| host::without_moles(|| {
                    let answer = Rc::clone(answer);
                    Reply::Later(Box::pin(async move {
                        answer.call(move |answer| answer($($Arg::lend($arg)),*)).await
                    }))
                }))
            }
        }
    }; };
}

for_each_arity!(answers);
