//! A money transfer that calls its database and its payment server directly. It has no tests.

use services::{Account, Token, TransferProcessor, db};

pub fn transfer_money(
    token: &Token,
    amount: i64,
    destination: &Account,
) -> Result<bool, &'static str> {
    if amount <= 0 {
        return Err("invalid amount to transfer");
    }
    let balance: i64 = db::run_query("GetBalance", token);
    if balance < amount {
        return Err("not enough balance");
    }
    let mut processor = TransferProcessor::new(token);
    Ok(processor.process(amount, destination).is_success())
}
