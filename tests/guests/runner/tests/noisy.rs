//! It prints after libtest has, also when it lists its tests.

unsafe extern "C" {
    fn atexit(handler: extern "C" fn()) -> i32;
}

extern "C" fn say_goodbye() {
    println!("goodbye: test");
}

extern "C" fn construct() {
    // SAFETY: the handler is a plain function.
    unsafe { atexit(say_goodbye) };
}

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = construct;

/// fails: did not panic
#[test]
#[should_panic]
fn never_panics() {}
