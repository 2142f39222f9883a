//! Expectations: one mole for each function, which gives each call to the first that wants it.

mod awaited;
mod inference;
mod ledger;
mod queue;
mod rule;
mod times;

use std::marker::PhantomData;
use std::rc::Rc;

use inference::{Awaited, Same};
use ledger::{Ledger, exclusively};
pub use ledger::{Sequence, call_log, checkpoint};
use rule::{Rule, dispatch};
pub use times::Times;

use crate::guarded::Guarded;
use crate::host;
use crate::lend::{Lend, Mut, Ref, check_borrow};
use crate::results::{Cloner, Direct, Lending, Reply};
use crate::signature::{Shape, for_each_arity};
use crate::target::{Instance, Target};

/// A tuple with one [`Lend`] type for each argument of an expected function, which says how that
/// argument borrows.
pub trait Kinds: 'static {
    /// The tuple of the mocked function's argument types, with `'static` for each lifetime.
    type Real: 'static;
}

/// Calls that a test expects, from [`expect!`](crate::expect!).
///
/// By default it matches any arguments and wants at least one call. A call goes to the first
/// expectation of its function that matches it and has calls left. A call that none takes panics at
/// once, and calls that are missing fail the test when it ends.
pub struct Expectation<K: Kinds, R, Mode = Direct> {
    rule: Rc<Rule<K::Real, R>>,
    cloner: Cloner<R>,
    types: PhantomData<(K, Mode)>,
}

impl<K: Kinds, R: 'static, Mode> Expectation<K, R, Mode> {
    /// Sets how many calls the expectation must get: `2`, `1..=3` or `..`.
    pub fn times(self, times: impl Into<Times>) -> Self {
        let times = host::without_moles(|| times.into());
        exclusively(|| self.rule.tally.set_times(times));
        self
    }

    /// Expects exactly one call.
    pub fn once(self) -> Self {
        self.times(1)
    }

    /// Forbids the calls that this expectation matches. For a generic function, it also forbids every
    /// call of another instantiation that has no mole or expectation of its own.
    pub fn never(self) -> Self {
        self.times(0)
    }

    /// Requires this expectation's calls to come after those of the expectations that are already in
    /// `sequence`.
    pub fn in_sequence(self, sequence: &Sequence) -> Self {
        exclusively(|| sequence.append(&self.rule.tally));
        self
    }

    /// Makes each expected call of the mocked function return a clone of `value`. A value that is not
    /// `Clone` serves only one call.
    pub fn returns(self, value: R) -> Self {
        if let Some(clone) = self.cloner {
            return self.answer(value, move |value, _| Reply::Now(clone(value)));
        }
        let mut value = Some(value);
        let fix = ": its one is not `Clone`. Use `.returns_each([..])` or `.returning(..)`";
        self.supply(fix, move || value.take())
    }

    /// Makes the expected calls of the mocked function return `values` in turn, one each. Unless
    /// [`times`](Self::times) says otherwise, as many calls are expected as there are values.
    pub fn returns_each(self, values: impl IntoIterator<Item = R>) -> Self {
        let mut values = host::without_moles(|| Vec::from_iter(values).into_iter());
        let tally = &self.rule.tally;
        exclusively(|| tally.set_times(tally.times.get().unwrap_or(values.len().into())));
        self.supply("", move || values.next())
    }

    /// Makes each expected call of the mocked function panic with `message`. Unlike a panic in a
    /// mole's closure, this one does not fail the test when a thread or a task swallows it.
    pub fn panics(self, message: impl std::fmt::Display + 'static) -> Self {
        self.answer(message, |message, _| {
            // SAFETY: the import takes no arguments.
            unsafe { host::inject_panic() };
            panic!("{message}")
        })
    }

    /// How many calls the expectation has taken so far.
    pub fn calls(&self) -> usize {
        host::without_moles(|| self.rule.tally.calls.get())
    }

    /// Answers each expected call of the mocked function with the value that `next` gives. Once there
    /// is none, the test fails with `fix` as advice.
    fn supply(self, fix: &'static str, next: impl FnMut() -> Option<R> + 'static) -> Self {
        let tally = host::without_moles(|| Rc::clone(&self.rule.tally));
        let fail = move || Ledger::fail(&format!("{tally} has no more results{fix}"));
        self.answer(next, move |next, _| {
            host::without_moles(|| Reply::Now(next().unwrap_or_else(&fail)))
        })
    }

    /// Sets how this expectation answers calls: a callback gets the arguments and a borrow of some
    /// state, which is the test's own closure or value. The state is guarded against use by two
    /// threads at once.
    fn answer<M: 'static>(
        self,
        state: M,
        call: impl Fn(&mut M, K::Real) -> Reply<R> + 'static,
    ) -> Self {
        host::without_moles(|| {
            let (state, name) = (Guarded::new(state), self.rule.tally.target.text);
            let answer = move |args| state.call(name, |state| call(state, args));
            drop(exclusively(|| self.rule.answer.replace(Some(Rc::new(answer)))))
        });
        self
    }
}

impl<K: Kinds, R, Mode> std::fmt::Debug for Expectation<K, R, Mode> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.rule.tally)
    }
}

macro_rules! expectations {
    ([$(($Arg:ident $arg:ident $index:tt))*] $padding:tt) => {
        impl<$($Arg: Lend),*> Kinds for ($($Arg,)*) {
            type Real = ($($Arg::Real,)*);
        }

        impl<$($Arg: Lend,)* R: 'static, Mode> Expectation<($($Arg,)*), R, Mode> {
            /// Restricts the expectation to the calls for which `matcher` returns true. The matcher
            /// gets a reference to each argument.
            pub fn with(self, matcher: impl for<'call> Fn($(&'call $Arg::Arg<'call>),*) -> bool + 'static) -> Self {
                let (matcher, name) = (Guarded::new(Self::checked(matcher)), self.rule.tally.target.text);
                exclusively(|| {
                    self.rule.matchers.borrow_mut().push(Rc::new(move |($($arg,)*)| {
                        matcher.call(name, |matcher| matcher($($Arg::show($arg)),*))
                    }));
                });
                self
            }

            /// Returns a closure given to an expectation unchanged, but fails the test if the closure
            /// could keep a borrow from one of the mocked function's arguments.
            fn checked<M>(closure: M) -> M {
                $(check_borrow::<$Arg>(host::witness::<M>(), $index, 0);)*
                closure
            }
        }

        impl<$($Arg: Lend,)* R: 'static> Expectation<($($Arg,)*), R, Direct> {
            /// Answers each expected call with the closure `answer`. Inside the closure, a call of
            /// the mocked function runs its real code.
            pub fn returning(self, answer: impl for<'call> FnMut($($Arg::Arg<'call>),*) -> R + 'static) -> Self {
                self.answer(Self::checked(answer), |answer, ($($arg,)*)| Reply::Now(answer($($Arg::lend($arg)),*)))
            }
        }

        impl<$($Arg: Lend,)* R: 'static> Shape<($($Arg,)*), R> {
            /// Adds an expectation on the function `target`. `expect!(..)` expands to a call of
            /// this method.
            pub fn expect<Mode>(self, target: Target, instance: Instance, _: Mode, cloner: Cloner<R>) -> Expectation<($($Arg,)*), R, Mode> {
                let rule = Rule::add(target, instance, |rules| {
                    self.spelled().replace_with(move |$($arg),*| dispatch(&rules, ($($arg,)*)).now())
                });
                Expectation { rule, cloner, types: PhantomData }
            }

            /// Adds an expectation on a function that returns a future. `expect!(async ..)` expands
            /// to a call of this method.
            pub fn expect_async(self, target: Target, instance: Instance, cloner: Cloner<R>, has_short_loan: bool) -> Expectation<($($Arg,)*), R, Awaited<impl Same<R, Is = R>>> {
                let rule = Rule::add(target, instance, |rules| {
                    let answer = async move |$($arg),*| dispatch(&rules, ($($arg,)*)).wait().await;
                    self.spelled().replace_with_async(has_short_loan, answer)
                });
                Expectation::<_, _, Awaited<()>> { rule, cloner, types: PhantomData }
            }
        }

        expectations!(@lending $(($Arg $arg))*);
    };
    (@lending) => {};
    (@lending $first:tt $($rest:tt)*) => {
        expectations!(@from Ref [] [] $($rest)*);
        expectations!(@from Mut [mut] [] $($rest)*);
        expectations!(@from Mut [mut] [mut] $($rest)*);
    };
    (@from $Kind:ident [$($given:tt)?] [$($returned:tt)?] $(($Arg:ident $arg:ident))*) => {
        impl<T: ?Sized + 'static, U: ?Sized, $($Arg: Lend,)*>
            Expectation<($Kind<T>, $($Arg,)*), &'static $($returned)? U, Lending>
        {
            /// Answers each expected call with the closure that is given, whose result may borrow
            /// from the method's receiver. Inside the closure, a call of the mocked method runs its
            /// real code.
            #[allow(unused_parens)]
            pub fn returning(
                self,
                answer: impl for<'this, 'call> FnMut(&'this $($given)? T, $($Arg::Arg<'call>),*) -> (&'this $($returned)? U) + 'static,
            ) -> Self {
                self.answer(Self::checked(answer), |answer, (this, $($arg,)*)| Reply::Now(answer(this, $($Arg::lend($arg)),*)))
            }
        }
    };
}

for_each_arity!(expectations);
