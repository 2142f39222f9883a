struct Account;

impl Account {
    fn balance(&self) -> u32 {
        0
    }
}

fn main() {
    moles::mole!(Account::balance, on = &String::new(), |_| 5);
}
