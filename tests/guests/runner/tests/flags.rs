#[test]
fn fails() {
    print!("no newline");
    panic!("<&\"\x1b[2J\0>");
}

mod a {
    #[test]
    fn passes() {
        assert_eq!(runner::parse("1"), Ok(1));
    }

    #[test]
    fn prints() {
        println!("to stdout");
        eprintln!("to stderr");
    }
}

mod b {
    #[test]
    #[should_panic]
    fn panics() {
        runner::first(&[]);
    }

    #[test]
    #[ignore = "takes a day"]
    fn slow() {
        std::thread::sleep(std::time::Duration::from_secs(86_400));
    }
}
