//! The least that a harness can do: it lists its trials whatever else it is told, and only its exit
//! code gives a verdict. With `BENCHMARKS` it lists as criterion does, and is no suite.

fn main() {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let kind = if std::env::var_os("BENCHMARKS").is_some() { "benchmark" } else { "test" };
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--list", ..] => println!("fails: {kind}\npasses: {kind}"),
        ["--exact", name, "--nocapture"] => assert_eq!(name, "passes"),
        _ => println!("ran as one program with {args:?}"),
    }
}
