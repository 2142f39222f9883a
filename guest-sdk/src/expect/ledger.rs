//! What was expected and what was called, across all functions.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::fmt::{self, Write as _};
use std::rc::Rc;

use super::Times;
use crate::host::{self, Word};
use crate::target::Target;

/// In the log of calls of mocked functions, the text of one call with its arguments is cut after this
/// many bytes.
const MAX_DESCRIPTION: usize = 1000;
/// The message for a failed `expect!` lists at most this many of the latest calls of mocked
/// functions.
const MAX_CALLS_SHOWN: usize = 30;

/// Runs `body` with moles off and under the lock that guards the expectations, which all threads share.
pub(super) fn exclusively<T>(body: impl FnOnce() -> T) -> T {
    host::without_moles(|| host::locked(&raw const LEDGER as Word, body))
}

static LEDGER: SharedLedger = SharedLedger(RefCell::new(Ledger {
    tallies: Vec::new(),
    rules: Vec::new(),
    log: Vec::new(),
    revivals: 0,
}));

struct SharedLedger(RefCell<Ledger>);

// SAFETY: the ledger is used only within `exclusively`. A handle's `Rc` may be dropped outside, but threads
// run one at a time and never switch while they change a count.
unsafe impl Sync for SharedLedger {}

/// The expectations of all functions, and the calls that they have seen.
pub(super) struct Ledger {
    /// The call counts of the expectations that `moles::checkpoint` has not yet verified and ended.
    tallies: Vec<Rc<Tally>>,
    /// For each mole that `expect!` has attached, its id and its type-erased list of expectations,
    /// sorted by id.
    rules: Vec<(Word, Rc<dyn Any>)>,
    /// A description of each call of an expected function, oldest first.
    log: Vec<String>,
    /// How often the test has allowed more calls for an expectation that could take no more. A change
    /// invalidates what is cached about which expectations to skip.
    revivals: usize,
}

/// How many calls one expectation wants, and how many it has had.
pub(super) struct Tally {
    pub target: Target,
    /// The id of the mole that serves the expectation.
    mole: Word,
    /// How many calls the expectation must get. None until the test sets a number, and None means at
    /// least one call.
    pub times: Cell<Option<Times>>,
    pub calls: Cell<usize>,
    /// Whether `moles::checkpoint` has verified this expectation and ended it.
    retired: Cell<bool>,
    /// Whether an expectation that comes after this one in a `Sequence` has had a call, so that this
    /// one takes no more.
    overtaken: Cell<bool>,
    /// Each `Sequence` (a required order of calls) that this expectation belongs to, with its
    /// position there.
    sequences: RefCell<Vec<(Rc<Steps>, usize)>>,
}

/// The expectations of one [`Sequence`], in the order in which their calls must come.
#[derive(Default)]
struct Steps {
    tallies: RefCell<Vec<Rc<Tally>>>,
    /// The position of the furthest expectation in a `Sequence` that has had a call. All earlier ones
    /// have had enough calls and take no more.
    reached: Cell<usize>,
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
pub struct Sequence(Rc<Steps>);

impl Sequence {
    /// Creates a required order of calls with no expectations in it yet. `in_sequence` adds them.
    pub fn new() -> Self {
        host::without_moles(|| Sequence(Rc::default()))
    }

    pub(super) fn append(&self, tally: &Rc<Tally>) {
        let mut steps = self.0.tallies.borrow_mut();
        tally.sequences.borrow_mut().push((Rc::clone(&self.0), steps.len()));
        steps.push(Rc::clone(tally));
    }
}

impl Default for Sequence {
    fn default() -> Self {
        Sequence::new()
    }
}

impl fmt::Debug for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.tallies.borrow().iter().map(ToString::to_string)).finish()
    }
}

impl Tally {
    fn times(&self) -> Times {
        self.times.get().unwrap_or_else(|| (1..).into())
    }

    pub fn set_times(&self, times: Times) {
        let was_spent = self.is_spent();
        self.change_and_tell_host(|| self.times.set(Some(times)));
        if was_spent && !self.is_spent() {
            Ledger::with(|ledger| ledger.revivals += 1);
        }
    }

    /// Runs `change` on this expectation, and tells the host if that starts or ends a `never()`. Only
    /// the host sees the forbidden calls that do not reach the mole, such as those of a generic
    /// function's other instantiations.
    fn change_and_tell_host(&self, change: impl FnOnce()) {
        let was_forbidden = self.is_forbidden();
        change();
        if self.is_forbidden() != was_forbidden {
            // SAFETY: the host checks the id.
            unsafe { host::forbid(self.mole, self.is_forbidden().into()) };
        }
    }

    /// Whether the expectation can take another call.
    pub fn is_open(&self) -> bool {
        self.calls.get() < self.times().most && !self.overtaken.get() && !self.retired.get()
    }

    /// Whether this expectation forbids calls, as `never()` does, and `moles::checkpoint` has not
    /// ended it.
    pub fn is_forbidden(&self) -> bool {
        self.times().most == 0 && !self.retired.get()
    }

    /// Whether the expectation can neither take a call nor forbid one, so that calls may skip it.
    pub fn is_spent(&self) -> bool {
        !self.is_open() && !self.is_forbidden()
    }

    fn is_met(&self) -> bool {
        self.retired.get() || (self.times().least..=self.times().most).contains(&self.calls.get())
    }

    /// Counts one call for this expectation, and ends the expectations before it in each `Sequence`.
    /// If one of those still needs calls, returns a message instead, which quotes the description
    /// `call`.
    pub fn count(&self, call: &str) -> Result<(), String> {
        for (steps, position) in self.sequences.borrow().iter() {
            while steps.reached.get() < *position {
                let earlier = &steps.tallies.borrow()[steps.reached.get()];
                if !earlier.is_met() {
                    return Err(format!("call out of order: {call} came before {earlier} was met"));
                }
                earlier.overtaken.set(true);
                steps.reached.set(steps.reached.get() + 1);
            }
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
        let (times, calls, retired, overtaken, sequences) = Default::default();
        let tally = Rc::new(Tally { target, mole, times, calls, retired, overtaken, sequences });
        Ledger::with(|ledger| ledger.tallies.push(Rc::clone(&tally)));
        // SAFETY: `checkpoint` is a `fn()`, as the host expects.
        unsafe { host::on_finish(checkpoint as fn() as Word) };
        tally
    }

    pub fn add_rules(mole: Word, rules: Rc<dyn Any>) {
        Ledger::with(|ledger| ledger.rules.push((mole, rules)));
    }

    pub fn rules_of(mole: Word) -> Option<Rc<dyn Any>> {
        Ledger::with(|ledger| {
            let index = ledger.rules.binary_search_by_key(&mole, |(id, _)| *id).ok()?;
            Some(Rc::clone(&ledger.rules[index].1))
        })
    }

    /// A count that grows whenever the test allows more calls for an expectation that could take no
    /// more. Callers use it to invalidate their cache of which expectations to skip.
    pub fn revivals() -> usize {
        Ledger::with(|ledger| ledger.revivals)
    }

    /// Logs the moled call in progress, and returns its description. The host prints the arguments,
    /// so they need not be `Debug`.
    pub fn log_call() -> String {
        let mut buffer = [0; MAX_DESCRIPTION];
        // SAFETY: the host writes no more than the buffer holds.
        let length = unsafe { host::describe_call(buffer.as_mut_ptr() as Word, buffer.len()) };
        let call = String::from_utf8_lossy(&buffer[..length.min(buffer.len())]).into_owned();
        Ledger::with(|ledger| ledger.log.push(call.clone()));
        call
    }

    /// Panics with `cause` and a list of the expected and the actual calls. The test fails even if the
    /// panic is caught.
    pub fn fail(cause: &str) -> ! {
        let message = Ledger::with(|ledger| ledger.explain(cause));
        // SAFETY: the host reads a string.
        unsafe { host::expectation_broken(message.as_ptr() as Word, message.len()) };
        panic!("{message}")
    }

    fn explain(&self, cause: &str) -> String {
        let mut message = format!("{cause}\nexpected:");
        for tally in &self.tallies {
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

    fn settle(&mut self) -> Result<(), String> {
        if let Some(unmet) = self.tallies.iter().find(|tally| !tally.is_met()) {
            let (wanted, got) = (unmet.times(), unmet.calls.get());
            return Err(format!("unmet expectation: {unmet} expected {wanted}, got {got}"));
        }
        self.tallies
            .drain(..)
            .for_each(|tally| tally.change_and_tell_host(|| tally.retired.set(true)));
        Ok(())
    }
}

/// Verifies every `expect!` now, as the end of the test would, and then forgets them all. A further
/// call of one of their functions fails, until the test expects that function again.
///
/// # Panics
/// If an expectation has had too few calls.
pub fn checkpoint() {
    host::without_moles(|| {
        Ledger::with(|ledger| ledger.settle()).unwrap_or_else(|cause| Ledger::fail(&cause));
    });
}

/// Each call of an expected function so far, in order, as in `db::save(7, "x")`.
pub fn call_log() -> Vec<String> {
    Ledger::with(|ledger| ledger.log.clone())
}
