//! Pins the compiler's errors for moles that would be unsound or make no sense.
#![cfg(not(target_family = "wasm"))]

#[test]
fn these_do_not_compile() {
    trybuild::TestCases::new().compile_fail("tests/rejected/*.rs");
}
