use std::sync::Mutex;

struct View<'a>(&'a str);

fn show(_view: View<'_>) {}
fn enter(_entry: (&str, u8)) {}

static KEPT: Mutex<Vec<&str>> = Mutex::new(Vec::new());

fn main() {
    moles::mole!(show, |view: View<'_>| KEPT.lock().unwrap().push(view.0));
    moles::mole!(enter, |entry: (&str, u8)| KEPT.lock().unwrap().push(entry.0));
    moles::expect!(show as fn(View<'_>)).returning(|view| KEPT.lock().unwrap().push(view.0));
}
