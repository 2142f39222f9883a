//! Lets one `returning` take both a plain closure and an async one.
//!
//! The closure returns a `Made`: the function's result `R`, or a future of it. The compiler coerces
//! a plain closure's result, as in `|| Err(Box::new(error))`, only if it knows `Made` before it
//! reads the body. So one bound spells the result as `Guess::Or<Made>`, which always equals `Made`,
//! but which makes an unknown `Made` an `R` when it is resolved. The compiler resolves it ahead of
//! the body for a plain closure alone.

use std::rc::Rc;

use super::Expectation;
use super::inference::{Awaited, Guess, Is};
use crate::guarded::GuardedAsync;
use crate::host;
use crate::lend::Lend;
use crate::results::Reply;
use crate::signature::for_each_arity;

/// What a closure given to `returning` may return for an async function: its output `R`, or a
/// future of `R`. `How` only keeps the two implementations from overlapping.
#[diagnostic::on_unimplemented(
    message = "this closure gives `{Self}`, and the function gives `{R}`",
    note = "`returning_async` coerces the result of an async closure"
)]
pub trait IntoReply<R, How> {
    fn reply(self) -> Reply<R>;
}

pub struct Now;
pub struct Later;

impl<R> IntoReply<R, Now> for R {
    fn reply(self) -> Reply<R> {
        Reply::Now(self)
    }
}

impl<F: Future + 'static> IntoReply<F::Output, Later> for F {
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
            fn answer<R, How>(&mut self, args: ($($Arg::Real,)*)) -> Reply<R> where Made: IntoReply<R, How>;
        }
        impl<Made, $($Arg: Lend,)* Closure: for<'call> FnMut($($Arg::Arg<'call>),*) -> Made + 'static> Answer<Made, $($Arg),*> for Closure {
            fn answer<R, How>(&mut self, ($($arg,)*): ($($Arg::Real,)*)) -> Reply<R> where Made: IntoReply<R, How> {
                self($($Arg::lend($arg)),*).reply()
            }
        }

        impl<$($Arg: Lend,)* R: 'static, Prefers> Expectation<($($Arg,)*), R, Awaited<Prefers>> {
            /// Answers each expected call with the closure that is given. Inside the closure, a call
            /// of the mocked function runs its real code. The closure may be async, if it takes no
            /// borrow and keeps no state.
            pub fn returning<Mode: Guess, Made: IntoReply<R, How>, How>(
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

            /// Answers each expected call of a mocked async function with an async closure, which may
            /// take borrows and keep state.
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
