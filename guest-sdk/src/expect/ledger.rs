//! What was expected and what was called, across all functions.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::fmt::{self, Write as _};
use std::rc::Rc;

use super::Times;
use crate::host::{self, Word};
use crate::target::Target;

const MAX_DESCRIPTION: usize = 1000;
const MAX_CALLS_SHOWN: usize = 30;

/// Runs the SDK's own code on expectations, which all threads share, with moles off.
pub(super) fn exclusively<T>(body: impl FnOnce() -> T) -> T {
    host::without_moles(|| host::locked(&raw const LEDGER as Word, body))
}

static LEDGER: Guarded =
    Guarded(RefCell::new(Ledger { tallies: Vec::new(), rules: Vec::new(), log: Vec::new() }));

struct Guarded(RefCell<Ledger>);

// SAFETY: it is used only within `exclusively`. A handle's `Rc` may be dropped outside, but threads
// run one at a time and never switch while they change a count.
unsafe impl Sync for Guarded {}

pub(super) struct Ledger {
    tallies: Vec<Rc<Tally>>,
    /// The rules behind each expectations' mole, by its id.
    rules: Vec<(Word, Rc<dyn Any>)>,
    log: Vec<String>,
}

/// The count of one expectation.
pub(super) struct Tally {
    pub target: Target,
    mole: Word,
    pub times: Cell<Option<Times>>,
    pub calls: Cell<usize>,
    /// Whether a checkpoint has settled it.
    pub retired: Cell<bool>,
    /// Whether a later step of a sequence has begun.
    overtaken: Cell<bool>,
    earlier: RefCell<Vec<Rc<Tally>>>,
}

/// An order among expectations, of one function or of several.
///
/// ```
/// # fn open() {} fn close() {}
/// let order = moles::Sequence::new();
/// moles::expect!(open).in_sequence(&order);
/// moles::expect!(close).in_sequence(&order);
/// open();
/// close();
/// ```
#[derive(Default)]
pub struct Sequence(RefCell<Vec<Rc<Tally>>>);

impl Sequence {
    /// An empty sequence.
    pub fn new() -> Self {
        host::without_moles(Sequence::default)
    }

    pub(super) fn append(&self, tally: &Rc<Tally>) {
        tally.earlier.borrow_mut().extend(self.0.borrow().iter().cloned());
        self.0.borrow_mut().push(Rc::clone(tally));
    }
}

impl fmt::Debug for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.borrow().iter().map(ToString::to_string)).finish()
    }
}

impl Tally {
    fn times(&self) -> Times {
        self.times.get().unwrap_or_else(|| (1..).into())
    }

    pub fn set_times(&self, times: Times) {
        self.keep_host_told(|| self.times.set(Some(times)));
    }

    /// Only the host can see the calls that go past a `never()`.
    fn keep_host_told(&self, change: impl FnOnce()) {
        let is_in_force = || self.is_forbidden() && !self.retired.get();
        let was_in_force = is_in_force();
        change();
        if is_in_force() != was_in_force {
            // SAFETY: the host checks the id.
            unsafe { host::forbid(self.mole, is_in_force().into()) };
        }
    }

    pub fn is_open(&self) -> bool {
        self.calls.get() < self.times().most && !self.overtaken.get()
    }

    pub fn is_forbidden(&self) -> bool {
        self.times().most == 0
    }

    fn is_met(&self) -> bool {
        self.retired.get() || (self.times().least..=self.times().most).contains(&self.calls.get())
    }

    pub fn count(&self, call: &str) -> Result<(), String> {
        for earlier in self.earlier.borrow().iter() {
            if !earlier.is_met() {
                return Err(format!("call out of order: {call} came before {earlier} was met"));
            }
            earlier.overtaken.set(true);
        }
        self.calls.set(self.calls.get() + 1);
        Ok(())
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Target { text, file, line, .. } = self.target;
        write!(f, "`{text}` ({file}:{line})")
    }
}

impl Ledger {
    fn with<T>(body: impl FnOnce(&mut Ledger) -> T) -> T {
        exclusively(|| body(&mut LEDGER.0.borrow_mut()))
    }

    pub fn add_tally(target: Target, mole: Word) -> Rc<Tally> {
        let (times, calls, retired, overtaken, earlier) = Default::default();
        let tally = Rc::new(Tally { target, mole, times, calls, retired, overtaken, earlier });
        Ledger::with(|ledger| ledger.tallies.push(Rc::clone(&tally)));
        // SAFETY: it is a `fn()`.
        unsafe { host::on_finish(checkpoint as fn() as Word) };
        tally
    }

    pub fn add_rules(mole: Word, rules: Rc<dyn Any>) {
        Ledger::with(|ledger| ledger.rules.push((mole, rules)));
    }

    pub fn rules_of(mole: Word) -> Option<Rc<dyn Any>> {
        Ledger::with(|ledger| Some(Rc::clone(&ledger.rules.iter().find(|(id, _)| *id == mole)?.1)))
    }

    /// Notes the call in progress. The host prints its arguments, so they need not be `Debug`.
    pub fn log_call() -> String {
        let mut buffer = [0; MAX_DESCRIPTION];
        // SAFETY: the host writes no more than the buffer holds.
        let length = unsafe { host::describe_call(buffer.as_mut_ptr() as Word, buffer.len()) };
        let call = String::from_utf8_lossy(&buffer[..length.min(buffer.len())]).into_owned();
        Ledger::with(|ledger| ledger.log.push(call.clone()));
        call
    }

    /// Panics, and fails the test even if that is caught.
    pub fn fail(cause: &str) -> ! {
        let message = Ledger::with(|ledger| ledger.explain(cause));
        // SAFETY: the host reads a string.
        unsafe { host::expectation_broken(message.as_ptr() as Word, message.len()) };
        panic!("{message}")
    }

    fn explain(&self, cause: &str) -> String {
        let mut message = format!("{cause}\nexpected:");
        for tally in self.tallies.iter().filter(|tally| !tally.retired.get()) {
            let _ = write!(message, "\n    {tally}: {}, got {}", tally.times(), tally.calls.get());
        }
        message += if self.log.is_empty() { "\nactual calls: none" } else { "\nactual calls:" };
        let hidden = self.log.len().saturating_sub(MAX_CALLS_SHOWN);
        if hidden > 0 {
            let _ = write!(message, "\n    ({hidden} earlier)");
        }
        for call in &self.log[hidden..] {
            let _ = write!(message, "\n    {call}");
        }
        message
    }

    fn settle(&self) -> Result<(), String> {
        if let Some(unmet) = self.tallies.iter().find(|tally| !tally.is_met()) {
            let (wanted, got) = (unmet.times(), unmet.calls.get());
            return Err(format!("unmet expectation: {unmet} expected {wanted}, got {got}"));
        }
        self.tallies.iter().for_each(|tally| tally.keep_host_told(|| tally.retired.set(true)));
        Ok(())
    }
}

/// Verifies every expectation now, as the end of the test would, and then forgets them. Their
/// functions take no more calls until they are expected again.
///
/// # Panics
/// If one has had too few calls.
pub fn checkpoint() {
    host::without_moles(|| {
        Ledger::with(|ledger| ledger.settle()).unwrap_or_else(|cause| Ledger::fail(&cause));
    });
}

/// Each call of an expected function so far, in order, as in `db::save(7, "x")`.
pub fn call_log() -> Vec<String> {
    Ledger::with(|ledger| ledger.log.clone())
}
