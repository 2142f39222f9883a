fn log(_line: &str) {}

fn main() {
    moles::mole!(log, |line: &'static str| println!("{line}"));
}
