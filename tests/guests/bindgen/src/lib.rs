//! A crate for the browser whose tests also run natively. Two of them fail there, and so must here.

#[wasm_bindgen::prelude::wasm_bindgen]
pub fn double(number: u32) -> u32 {
    number * 2
}

#[test]
fn exported() {
    assert_eq!(double(2), 4);
}

#[cfg(test)]
#[wasm_bindgen_test::wasm_bindgen_test(unsupported = test)]
fn fails_through_the_macro() {
    assert_eq!(double(2), 5);
}

#[cfg(test)]
#[cfg_attr(target_arch = "wasm32", wasm_bindgen_test::wasm_bindgen_test)]
#[cfg_attr(not(target_arch = "wasm32"), test)]
fn fails_through_a_cfg() {
    assert_eq!(double(2), 5);
}
