fn balance(_id: u32) -> u32 {
    0
}

fn main() {
    moles::mole!(balance, |_| "five");
    moles::mole!(balance, |id: i32| id as u32);
    moles::mole!(balance, |_, _| 5);
    moles::mole!("db::rate" as fn(u32) -> u32, |_| 0.5);
    moles::expect!(balance).returning(|_| ());
}
