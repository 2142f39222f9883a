//! The same call, answered by a mole and by a mockall mock.
#![cfg(test)]

use std::hint::black_box;

#[mockall::automock]
trait Ledger {
    fn balance(&self, account: u64) -> u64;
}

struct Bank;

impl Ledger for Bank {
    fn balance(&self, _account: u64) -> u64 {
        unreachable!("the benchmark replaces this")
    }
}

fn call_repeatedly(ledger: &impl Ledger) {
    let calls: u64 = std::env::var("CALLS").unwrap().parse().unwrap();
    let (mut account, mut total) = (0, 0);
    // In an unoptimised build a range's iterator would cost as much as the call.
    while account < calls {
        total += ledger.balance(black_box(account));
        account += 1;
    }
    assert_eq!(total, calls * (calls + 1) / 2);
}

#[test]
fn mole() {
    moles::mole!(<Bank as Ledger>::balance, |_, account| account + 1);
    call_repeatedly(&Bank);
}

#[test]
fn mockall() {
    let mut ledger = MockLedger::new();
    ledger.expect_balance().returning(|account| account + 1);
    call_repeatedly(&ledger);
}
