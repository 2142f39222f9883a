//! A test harness whose trials are the sequences that the variable `SEQUENCES` names. molerun lists
//! them, and gives each a world of its own. Natively, `compare` starts this program once for each.

fn main() {
    let args: Vec<_> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--list", .., "--ignored"] => {}
        ["--list", ..] => {
            let names = std::env::var("SEQUENCES").unwrap_or_default();
            names.split_whitespace().for_each(|name| println!("{name}: test"));
        }
        ["--exact", name, ..] => sequences::run(name.parse().unwrap()),
        [sequences::CHILD_FLAG, area, descriptors] => sequences::serve_parent(area, descriptors),
        _ => panic!("tests/differential/run starts this program, and it was given {args:?}"),
    }
}
