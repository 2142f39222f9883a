fn tick() {}

fn main() {
    let mut count = 0;
    moles::mole!(tick, || count += 1);

    moles::scope(|s| {
        let mut inner = 0;
        moles::mole!(in s, tick, || inner += 1);
    });
}
