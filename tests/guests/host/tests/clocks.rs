use std::time::SystemTime;

#[test]
fn first() {
    println!("{:?}", SystemTime::now());
}

#[test]
fn second() {
    println!("{:?}", SystemTime::now());
    assert_eq!(shop::db::balance(1), Ok(5));
}
