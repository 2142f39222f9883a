//! Prints what it sees of the world, and exits with its number of arguments.

fn main() {
    let args: Vec<_> = std::env::args().collect();
    println!("{args:?}\n{:?}", std::env::vars().collect::<Vec<_>>());
    println!("{:?}", std::time::UNIX_EPOCH.elapsed().unwrap());
    println!("{:?}", std::fs::read_to_string("/d/hello.txt"));
    assert!(!args.contains(&"panic".to_owned()), "asked to");
    std::process::exit(args.len() as i32 - 1);
}
