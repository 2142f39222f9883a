//! A mole that could be missed fails its test, with the cause and the fix.

use moles::mole;
use vendor::{Account, Guard, Named};

/// fails: no function `vendor::secret::Table::rat`; did you mean `vendor::secret::Table::rate`
#[test]
fn a_misspelt_name() {
    mole!("vendor::secret::Table::rat" as fn(*const ()) -> u32, |_| 1);
    vendor::rate();
}

/// fails: did you mean `vendor::Account::fee`
#[test]
fn a_name_in_the_wrong_place() {
    mole!("vendor::fee" as fn(&Account, u32) -> u32, |_, _| 1);
}

/// fails: declared as `fn(&vendor::Account, i32) -> u32`, but `vendor::Account::fee` is `fn(&vendor::Account, u32) -> u32`
/// fails: only a panic satisfies
#[test]
#[should_panic]
fn a_wrong_type_of_the_same_size() {
    mole!("vendor::Account::fee" as fn(&Account, i32) -> u32, |_, _| 1);
    Account::new("", 0).statement();
}

/// fails: `env.sensor` is (i32) -> f64 in WebAssembly, but its mole is (i32) -> f32
#[test]
fn a_wrong_type_for_an_import() {
    mole!("env.sensor" as extern "C" fn(i32) -> f32, |_| 0.0);
}

/// fails: sensor` (i32) -> f64, which
/// fails: --mole 'env.sensor=0'
#[test]
fn an_import_without_a_mole() {
    // SAFETY: it takes any channel.
    unsafe { vendor::abi::sensor(1) };
}

/// fails: the mole on `vendor::show::<u8>` (sdk/tests/refusals.rs:
/// fails: was never called; the function's other instantiations are `vendor::show::<i32>`
#[test]
fn another_instantiation() {
    mole!(vendor::show::<u8>, |_| String::new());
    assert_eq!(vendor::show(1), "");
}

/// fails: does not follow a value that moves: mole all instances, and tell this one by its data
#[test]
fn an_instance_that_moved() {
    let account = Account::new("a", 1);
    mole!(Account::balance, on = &account, |_| 5);
    let moved = Box::new(account);
    assert_eq!(moved.balance(), 5);
}

/// fails: it is passed by value
#[test]
fn an_instance_by_value() {
    let account = Account::new("a", 1);
    mole!(Account::close, on = &account, |_| 5);
}

/// fails: Mole those: `<Type as Trait>::method`
#[test]
fn a_method_of_a_trait_object() {
    mole!(<dyn Named>::name, |_| String::new());
}

/// fails: builds a tuple struct or a variant without a call
#[test]
fn a_tuple_constructor() {
    mole!(Guard, |_| Guard(0));
}

/// fails: for built-in types without a call
#[test]
fn a_built_in_operator() {
    mole!(<u32 as std::ops::Add>::add, |_, _| 0);
}

/// fails: To see what is printed, use `moles::process::capture`
#[test]
fn the_machinery_of_printing() {
    mole!("std::io::stdio::_print" as fn(_), |_| ());
    println!("total");
}

/// fails: a future of a scoped mole outlives its scope
#[test]
fn a_future_that_escapes_its_scope() {
    let mut future = Box::pin(vendor::echo(1_u8));
    moles::scope(|s| {
        mole!(in s, vendor::echo::<u8>, async |_| std::future::pending().await);
        assert!(
            future
                .as_mut()
                .poll(&mut std::task::Context::from_waker(std::task::Waker::noop()))
                .is_pending()
        );
    });
}
