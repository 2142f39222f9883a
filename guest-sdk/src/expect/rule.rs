//! The rules behind one function's mole, and the choice of the one that takes a call.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use super::ledger::{Ledger, Tally, exclusively};
use crate::Mole;
use crate::host::{self, Word};
use crate::results::Reply;
use crate::shim::Replacement;
use crate::target::{Instance, Target};

type Matcher<Args> = Rc<dyn Fn(&Args) -> bool>;
type Answer<Args, R> = Rc<dyn Fn(Args) -> Reply<R>>;
pub(super) type Rules<Args, R> = RefCell<Vec<Rc<Rule<Args, R>>>>;

/// Its cells are borrowed only within `exclusively`, and never while the user's code runs.
pub(super) struct Rule<Args, R> {
    pub tally: Rc<Tally>,
    pub matchers: RefCell<Vec<Matcher<Args>>>,
    pub answer: RefCell<Option<Answer<Args, R>>>,
}

impl<Args: 'static, R: 'static> Rule<Args, R> {
    /// Adds a rule to the function's mole, which `replacement` makes if there is none yet.
    pub fn add(
        target: Target,
        instance: Instance,
        replacement: impl FnOnce(Rc<Rules<Args, R>>) -> Replacement<'static>,
    ) -> Rc<Self> {
        exclusively(|| {
            let fresh = Rc::default();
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
            rules.borrow_mut().push(Rc::clone(&rule));
            rule
        })
    }

    fn matches(&self, args: &Args) -> bool {
        let matchers = exclusively(|| self.matchers.borrow().clone());
        matchers.iter().all(|matcher| host::with_moles(|| matcher(args)))
    }
}

/// Gives a call to the rule that takes it.
pub(super) fn dispatch<Args: 'static, R: 'static>(rules: &Rules<Args, R>, args: Args) -> Reply<R> {
    host::without_moles(|| {
        let call = Ledger::log_call();
        let rules = exclusively(|| rules.borrow().clone());
        // The matchers run unlocked, but no other thread may come between finding a rule open and
        // counting its call. `None` passes the call on to the next rule.
        let claim = |rule: &Rule<Args, R>| match &rule.tally {
            tally if tally.is_open() => Some(tally.count(&call)),
            tally => tally.is_forbidden().then(|| Err(format!("unexpected call: {call}"))),
        };
        let claimed = (rules.iter())
            .filter(|rule| !rule.tally.retired.get() && rule.matches(&args))
            .find_map(|rule| Some(exclusively(|| claim(rule))?.map(|()| rule)));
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

/// A value of `R`, if that is `()`.
fn unit<R: 'static>() -> Option<R> {
    (Box::new(()) as Box<dyn Any>).downcast().ok().map(|unit| *unit)
}
