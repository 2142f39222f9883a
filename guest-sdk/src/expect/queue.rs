//! Finds the expectations of a function that still matter, without passing each spent one again.

use std::rc::Rc;

use super::ledger::{Ledger, Tally};

/// The tallies of one function's expectations, oldest first.
#[derive(Default)]
pub(super) struct Queue {
    entries: Vec<Entry>,
    /// The value of [`Ledger::revivals`] for which the entries' `skip_to` are right.
    revivals: usize,
}

struct Entry {
    tally: Rc<Tally>,
    /// All entries from this entry up to, but not including, this position are known to be spent.
    skip_to: usize,
}

impl Queue {
    pub fn push(&mut self, tally: &Rc<Tally>) {
        self.entries.push(Entry { tally: Rc::clone(tally), skip_to: 0 });
    }

    /// The position of the first expectation at or after `start` that is not spent, if there is one.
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
