fn main() {
    print!("{}", std::fs::read_to_string("fixtures/hello.txt").unwrap());
    println!("{:?}", std::env::args().skip(1).collect::<Vec<_>>());
}
