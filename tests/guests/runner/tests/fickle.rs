//! The same code passes or fails, by a variable.

#[test]
fn the_answer_is_known() {
    assert_eq!(std::env::var("ANSWER").unwrap(), "42");
}
