//! Stands for a database client and a payment SDK. Nothing here works without its server.

pub struct Token {
    user: u32,
}

impl Token {
    pub fn anonymous() -> Token {
        Token { user: 0 }
    }
}

pub struct Account {
    pub number: u64,
}

pub mod db {
    pub fn run_query<T>(query: &str, token: &super::Token) -> T {
        panic!("cannot reach the database to run {query} for user {}", token.user)
    }
}

pub struct TransferProcessor {
    connection: u32,
}

impl TransferProcessor {
    pub fn new(_token: &Token) -> TransferProcessor {
        panic!("cannot reach the payment server")
    }

    pub fn process(&mut self, _amount: i64, _destination: &Account) -> ProcessedTransfer {
        panic!("cannot reach the payment server on connection {}", self.connection)
    }
}

impl Drop for TransferProcessor {
    fn drop(&mut self) {
        panic!("cannot close connection {}", self.connection)
    }
}

pub struct ProcessedTransfer {
    receipt: u32,
}

impl ProcessedTransfer {
    pub fn is_success(&self) -> bool {
        panic!("cannot reach the payment server to check receipt {}", self.receipt)
    }
}
