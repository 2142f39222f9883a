//! The least that a harness can do: it lists its trials whatever else it is told, and only its exit
//! code gives a verdict. With `BENCHMARKS` it lists as criterion does, and is no suite.
//! With `FEW_FLAGS` it refuses `--format` and `--nocapture`, as libtest2 does.

fn main() {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let kind = if std::env::var_os("BENCHMARKS").is_some() { "benchmark" } else { "test" };
    let has_few_flags = std::env::var_os("FEW_FLAGS").is_some();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["--list", "--format", ..] | [.., "--nocapture"] if has_few_flags => std::process::exit(1),
        ["--exact", name] if has_few_flags => assert_eq!(name, "passes"),
        ["--list", ..] => println!("fails: {kind}\npasses: {kind}"),
        ["--exact", name, "--nocapture"] => assert_eq!(name, "passes"),
        _ => println!("ran as one program with {args:?}"),
    }
}
