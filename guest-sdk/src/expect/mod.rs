//! Expectations: one mole for each function, which gives each call to the first that wants it.

mod ledger;
mod times;

use std::any::Any;
use std::cell::RefCell;
use std::marker::PhantomData;
use std::rc::Rc;

use ledger::{Ledger, Tally};
pub use ledger::{Sequence, call_log, checkpoint};
pub use times::Times;

use crate::Mole;
use crate::host::{self, Word};
use crate::lend::Lend;
use crate::shim::Replacement;
use crate::signature::{Shape, for_each_arity};
use crate::target::{Instance, Target};

/// A tuple of kinds of argument.
pub trait Kinds: 'static {
    /// The tuple of their types.
    type Real: 'static;
}

/// Calls that a test expects, from [`expect!`](crate::expect!).
///
/// By default it matches any arguments and wants at least one call. A call goes to the first
/// expectation of its function that matches it and has calls left. A call that none takes panics at
/// once, and calls that are missing fail the test when it ends.
pub struct Expectation<K: Kinds, R> {
    rule: Rc<Rule<K::Real, R>>,
    kinds: PhantomData<K>,
}

type Matcher<Args> = Box<dyn Fn(&Args) -> bool>;
type Answer<Args, R> = Box<dyn FnMut(Args) -> R>;
type Rules<Args, R> = RefCell<Vec<Rc<Rule<Args, R>>>>;

struct Rule<Args, R> {
    tally: Rc<Tally>,
    matchers: RefCell<Vec<Matcher<Args>>>,
    answer: RefCell<Option<Answer<Args, R>>>,
}

impl<K: Kinds, R: 'static> Expectation<K, R> {
    /// Wants this many calls: `2`, `1..=3`, `..`.
    pub fn times(self, times: impl Into<Times>) -> Self {
        host::quietly(|| self.rule.tally.times.set(Some(times.into())));
        self
    }

    /// Wants exactly one call.
    pub fn once(self) -> Self {
        self.times(1)
    }

    /// Forbids the calls that it matches.
    pub fn never(self) -> Self {
        self.times(0)
    }

    /// Wants its calls after those of the expectations already in the sequence.
    pub fn in_sequence(self, sequence: &Sequence) -> Self {
        host::quietly(|| sequence.append(&self.rule.tally));
        self
    }

    /// Returns a clone of this value from each call.
    pub fn returns(self, value: R) -> Self
    where
        R: Clone,
    {
        self.answer(move |_| value.clone())
    }

    /// Returns these values, one from each call. Unless [`times`](Self::times) says otherwise, it
    /// wants as many calls as there are values.
    pub fn returns_each(self, values: impl IntoIterator<Item = R>) -> Self {
        let (mut values, tally) = host::quietly(|| {
            let values = Vec::from_iter(values).into_iter();
            let times = &self.rule.tally.times;
            times.set(times.get().or(Some(values.len().into())));
            (values, Rc::clone(&self.rule.tally))
        });
        self.answer(move |_| {
            host::quietly(|| values.next().unwrap_or_else(|| panic!("{tally} has no more results")))
        })
    }

    /// Panics with this message in each call.
    pub fn panics(self, message: impl std::fmt::Display + 'static) -> Self {
        self.answer(move |_| panic!("{message}"))
    }

    /// How many calls it has taken.
    pub fn calls(&self) -> usize {
        host::quietly(|| self.rule.tally.calls.get())
    }

    fn answer(self, answer: impl FnMut(K::Real) -> R + 'static) -> Self {
        host::quietly(|| drop(self.rule.answer.replace(Some(Box::new(answer)))));
        self
    }

    /// Adds a rule to the function's mole, which `replacement` makes if there is none yet.
    fn new(
        target: Target,
        instance: Instance,
        replacement: impl FnOnce(Rc<Rules<K::Real, R>>) -> Replacement<'static>,
    ) -> Self {
        host::quietly(|| {
            let fresh = Rc::default();
            let replacement = replacement(Rc::clone(&fresh));
            let request = replacement.request(target, instance, 0);
            // SAFETY: the host only reads the request.
            let known = Ledger::rules_of(unsafe { host::attached(&raw const request as Word) });
            let rules = match known.and_then(|rules| rules.downcast().ok()) {
                Some(rules) => {
                    replacement.discard();
                    rules
                }
                None => {
                    Ledger::add_rules(Mole::attach(target, instance, replacement).0, fresh.clone());
                    fresh
                }
            };
            let (matchers, answer) = Default::default();
            let rule = Rc::new(Rule { tally: Ledger::add_tally(target), matchers, answer });
            rules.borrow_mut().push(Rc::clone(&rule));
            Expectation { rule, kinds: PhantomData }
        })
    }
}

impl<K: Kinds, R> std::fmt::Debug for Expectation<K, R> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.rule.tally)
    }
}

/// Gives a call to the rule that takes it.
fn dispatch<Args, R: 'static>(rules: &Rules<Args, R>, args: Args) -> R {
    host::quietly(|| {
        let call = Ledger::log_call();
        let live: Vec<_> =
            rules.borrow().iter().filter(|rule| !rule.tally.retired.get()).cloned().collect();
        let matches = |rule: &&Rc<Rule<Args, R>>| {
            rule.matchers.borrow().iter().all(|matcher| host::aloud(|| matcher(&args)))
        };
        let taker = live
            .iter()
            .filter(matches)
            .find(|rule| rule.tally.is_open() || rule.tally.is_forbidden());
        let Some(rule) = taker.filter(|rule| rule.tally.is_open()) else {
            Ledger::fail(&format!("unexpected call: {call}"));
        };
        rule.tally.count(&call);
        // Taken out while it runs, so that it can add expectations or replace itself.
        let Some(mut answer) = rule.answer.take() else {
            host::aloud(|| drop(args));
            return unit().unwrap_or_else(|| {
                Ledger::fail(&format!(
                    "{} has no result for {call}: add `.returning(..)`",
                    rule.tally
                ))
            });
        };
        let result = host::aloud(|| answer(args));
        rule.answer.borrow_mut().get_or_insert(answer);
        result
    })
}

/// A value of `R`, if that is `()`.
fn unit<R: 'static>() -> Option<R> {
    (Box::new(()) as Box<dyn Any>).downcast().ok().map(|unit| *unit)
}

macro_rules! expectations {
    ([$(($Arg:ident $arg:ident $index:tt))*] $padding:tt) => {
        impl<$($Arg: Lend),*> Kinds for ($($Arg,)*) {
            type Real = ($($Arg::Real,)*);
        }

        impl<$($Arg: Lend,)* R: 'static> Expectation<($($Arg,)*), R> {
            /// Matches only the calls for which this is true. It is given a reference to each argument.
            pub fn with(self, matcher: impl for<'call> Fn($(&'call $Arg::Arg<'call>),*) -> bool + 'static) -> Self {
                host::quietly(|| {
                    self.rule.matchers.borrow_mut().push(Box::new(move |($($arg,)*)| matcher($($Arg::show($arg)),*)));
                });
                self
            }

            /// Gives each call to this closure, in which the function is its original.
            pub fn returning(self, mut answer: impl for<'call> FnMut($($Arg::Arg<'call>),*) -> R + 'static) -> Self {
                self.answer(move |($($arg,)*)| answer($($Arg::lend($arg)),*))
            }
        }

        impl<$($Arg: Lend,)* R: 'static> Shape<($($Arg,)*), R> {
            /// Adds an expectation.
            pub fn expect(self, target: Target, instance: Instance) -> Expectation<($($Arg,)*), R> {
                Expectation::new(target, instance, |rules| {
                    self.spelled().replace_with(move |$($arg),*| dispatch(&rules, ($($arg,)*)))
                })
            }

            /// Adds an expectation on an `async fn`.
            pub fn expect_async(self, target: Target, instance: Instance) -> Expectation<($($Arg,)*), R> {
                Expectation::new(target, instance, |rules| {
                    self.spelled().replace_with_async(async move |$($arg),*| dispatch(&rules, ($($arg,)*)))
                })
            }
        }
    };
}

for_each_arity!(expectations);
