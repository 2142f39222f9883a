//! molerun's harness. Only the reported panic is a failure.

use bugs::{Entry, Target};

const TARGET: Target = bugs::chosen_target!();

fn allow_other_panics() {
    let show = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if TARGET.place.raised(panic) { show(panic) } else { moles::allow_panic("") }
    }));
}

#[moles::explore]
fn text(input: &str) {
    let Entry::Text(entry) = TARGET.entry else { unreachable!("this bug takes bytes") };
    allow_other_panics();
    entry(input);
}

#[moles::explore]
fn bytes(input: &[u8]) {
    let Entry::Bytes(entry) = TARGET.entry else { unreachable!("this bug takes text") };
    allow_other_panics();
    entry(input);
}

/// Shows that the bug exists with 32 bits too. `WITNESS` has the input's bytes, as `97,98`.
#[test]
#[should_panic]
fn witness() {
    std::panic::set_hook(Box::new(|panic| {
        if !TARGET.place.raised(panic) {
            eprintln!("{panic}");
            std::process::exit(1);
        }
    }));
    let bytes = std::env::var("WITNESS").unwrap();
    TARGET.entry.call(&bytes.split(',').map(|byte| byte.parse().unwrap()).collect::<Vec<_>>());
}
