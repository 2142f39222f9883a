fn name(_key: &str) -> &'static str {
    ""
}

fn first<'a>(a: &'a str, _b: &str) -> &'a str {
    a
}

fn main() {
    moles::mole!(name, |key| key);
    moles::mole!(name, |key: &str| -> &str { key });
    moles::mole!(first, |_: &str, b: &str| -> &str { b });
    moles::mole!(first, for<'a> |_: &'a str, b: &'a str| -> &'a str { b });
}
