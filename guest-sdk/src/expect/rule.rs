//! The rules behind one function's mole, and the choice of the one that takes a call.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use super::ledger::{Ledger, Tally, exclusively};
use super::queue::Queue;
use crate::Mole;
use crate::host::{self, Word};
use crate::results::Reply;
use crate::shim::Replacement;
use crate::target::{Instance, Target};

type Matcher<Args> = Rc<dyn Fn(&Args) -> bool>;
type Answer<Args, R> = Rc<dyn Fn(Args) -> Reply<R>>;

/// One expectation: which calls it matches, and how it answers them. Its cells are borrowed only
/// within `exclusively`, and never while the user's code runs.
pub(super) struct Rule<Args, R> {
    pub tally: Rc<Tally>,
    pub matchers: RefCell<Vec<Matcher<Args>>>,
    pub answer: RefCell<Option<Answer<Args, R>>>,
}

/// The expectations on one mocked function, or on one object's method, oldest first.
pub(super) struct Rules<Args, R> {
    all: RefCell<Vec<Rc<Rule<Args, R>>>>,
    /// The call count of each of a function's expectations, oldest first, for finding those that can
    /// still take a call.
    queue: RefCell<Queue>,
}

impl<Args: 'static, R: 'static> Rule<Args, R> {
    /// Adds an expectation to the mole that serves all expectations on a function. If the function
    /// has no such mole yet, attaches one, which the callback parameter builds.
    pub fn add(
        target: Target,
        instance: Instance,
        replacement: impl FnOnce(Rc<Rules<Args, R>>) -> Replacement<'static>,
    ) -> Rc<Self> {
        exclusively(|| {
            let fresh = Rc::new(Rules { all: RefCell::default(), queue: RefCell::default() });
            let replacement = replacement(Rc::clone(&fresh)).shared();
            let request = replacement.request(target, instance, 0);
            // SAFETY: the host only reads the request.
            let known = unsafe { host::attached(&raw const request as Word) };
            let (mole, rules) = match Ledger::rules_of(known).and_then(|any| any.downcast().ok()) {
                Some(rules) => {
                    replacement.discard();
                    (known, rules)
                }
                None => {
                    let mole = Mole::attach(target, instance, replacement).0;
                    Ledger::add_rules(mole, fresh.clone());
                    (mole, fresh)
                }
            };
            let (matchers, answer) = Default::default();
            let rule = Rc::new(Rule { tally: Ledger::add_tally(target, mole), matchers, answer });
            rules.all.borrow_mut().push(Rc::clone(&rule));
            rules.queue.borrow_mut().push(&rule.tally);
            rule
        })
    }

    fn matches(&self, args: &Args) -> bool {
        let matchers = exclusively(|| self.matchers.borrow().clone());
        matchers.iter().all(|matcher| host::with_moles(|| matcher(args)))
    }
}

/// Gives a call of a mocked function to the first of its expectations that matches `args` and has
/// calls left, and panics if there is none.
pub(super) fn dispatch<Args: 'static, R: 'static>(rules: &Rules<Args, R>, args: Args) -> Reply<R> {
    host::without_moles(|| {
        let call = Ledger::log_call();
        let mut position = 0;
        let next_rule = || {
            exclusively(|| {
                let found = rules.queue.borrow_mut().first_unspent(position)?;
                position = found + 1;
                Some(Rc::clone(&rules.all.borrow()[found]))
            })
        };
        // The matchers run unlocked, but no other thread may come between finding a rule open and
        // counting its call. `None` passes the call on to the next rule.
        let claim = |rule: &Rule<Args, R>| match &rule.tally {
            tally if tally.is_open() => Some(tally.count(&call)),
            tally => tally.is_forbidden().then(|| Err(format!("unexpected call: {call}"))),
        };
        let claimed = std::iter::from_fn(next_rule)
            .filter(|rule| rule.matches(&args))
            .find_map(|rule| Some(exclusively(|| claim(&rule))?.map(|()| rule)));
        let rule = (claimed.unwrap_or_else(|| Err(format!("unexpected call: {call}"))))
            .unwrap_or_else(|cause| Ledger::fail(&cause));
        // A clone, so that the answer can add expectations or replace itself while it runs.
        if let Some(answer) = exclusively(|| rule.answer.borrow().clone()) {
            return host::with_moles(|| answer(args));
        }
        host::with_moles(|| drop(args));
        Reply::Now(unit().unwrap_or_else(|| {
            let tally = &rule.tally;
            Ledger::fail(&format!("{tally} has no result for {call}: add `.returning(..)`"))
        }))
    })
}

/// Returns `()` as an `R` if `R` is the unit type, and None otherwise.
fn unit<R: 'static>() -> Option<R> {
    (Box::new(()) as Box<dyn Any>).downcast().ok().map(|unit| *unit)
}
