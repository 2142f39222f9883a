//! This crate has the name of one of the standard library's.

struct Database(u32);

impl Database {
    fn get(&self) -> u32 {
        self.0
    }
}

#[test]
#[should_panic(expected = "not implemented")]
fn its_fakes_are_strict() {
    moles::fake::<Database>().get();
}

/// fails: test::test_main_loop
#[test]
fn test_main_loop() {
    assert_eq!(Database(1).get(), 2);
}
