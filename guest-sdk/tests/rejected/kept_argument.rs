fn log(_line: &str) {}
fn tag(_label: Option<&mut String>) {}

fn main() {
    let mut lines: Vec<&str> = Vec::new();
    moles::mole!(log, move |line| lines.push(line));

    let mut labels = Vec::new();
    moles::expect!(tag).returning(move |label| labels.push(label));
}
