//! Finds the expectations of a function that still matter, without passing each spent one again.

use std::rc::Rc;

use super::ledger::{Ledger, Tally};

/// The call counts of one mocked function's expectations, oldest first, with shortcuts past those
/// that can take no more calls.
#[derive(Default)]
pub(super) struct Queue {
    entries: Vec<Entry>,
    /// The value of [`Ledger::revivals`] when the shortcuts past used-up expectations were cached. If
    /// that count has changed, an expectation may take calls again and the shortcuts are stale.
    revivals: usize,
}

struct Entry {
    tally: Rc<Tally>,
    /// A shortcut in a function's list of expectations: all from this entry up to, but not including,
    /// this position are known to neither take nor forbid calls any more.
    skip_to: usize,
}

impl Queue {
    pub fn push(&mut self, tally: &Rc<Tally>) {
        self.entries.push(Entry { tally: Rc::clone(tally), skip_to: 0 });
    }

    /// The position of a mocked function's first expectation at or after `start` that can still take
    /// or forbid a call, if there is one.
    pub fn first_unspent(&mut self, start: usize) -> Option<usize> {
        let revivals = Ledger::revivals();
        if std::mem::replace(&mut self.revivals, revivals) != revivals {
            self.entries.iter_mut().for_each(|entry| entry.skip_to = 0);
        }
        let mut position = start;
        while self.entries.get(position)?.tally.is_spent() {
            position = self.entries[position].skip_to.max(position + 1);
            self.entries[start].skip_to = position;
        }
        Some(position)
    }
}
