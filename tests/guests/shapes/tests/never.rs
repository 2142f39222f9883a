//! A `never()` holds for every call, or says that it cannot.

use std::path::Path;

use moles::{Behavior, behave, expect, fake, mole};
use store::{Parcel, Permit, Till};

/// fails: unexpected call: `std::fs::remove_file::<std::path::PathBuf>`, which the `never()` on
#[test]
fn another_instantiation() {
    expect!(std::fs::remove_file::<&Path>).never();
    store::clear("folder".as_ref());
}

/// fails: unexpected call: `store::atomically::<store::charge::
#[test]
fn an_instantiation_that_no_test_can_name() {
    expect!(store::atomically::<fn() -> u32>).never();
    let _ = store::charge(1);
}

/// fails: unexpected call: `store::upload::<u32>`
#[tokio::test]
async fn another_instantiation_of_an_async_fn() {
    expect!(async store::upload::<u8>).never();
    store::upload(1_u32).await;
}

#[test]
fn an_instantiation_with_its_own_mole_or_expectation_is_allowed() {
    expect!(store::keep::<u8>).never();
    expect!(store::keep::<u16>).once().returns(false);
    mole!(store::keep::<u32>, |item| store::keep(item + 1));
    assert_eq!((store::keep(1_u16), store::keep(1_u32)), (false, true));
}

#[test]
fn a_checkpoint_lifts_it_from_the_other_instantiations() {
    expect!(store::keep::<u8>).never();
    moles::checkpoint();
    assert!(store::keep(1_u32));
}

#[test]
fn a_plain_mole_keeps_to_its_instantiation() {
    mole!(store::keep::<u8>, |_| false);
    assert_eq!((store::keep(1_u32), store::keep(1_u8)), (true, false));
}

/// fails: was never called, but `std::fs::remove_file::<&std::path::Path>` was
#[test]
fn a_mole_on_the_wrong_instantiation() {
    mole!(std::fs::remove_file::<&str>, |_| panic!("must not remove"));
    let _ = std::fs::remove_file(Path::new("stock"));
}

/// fails: was never called, but `store::upload::<u32>` was
#[tokio::test]
async fn an_optional_expectation_on_the_wrong_instantiation() {
    expect!(async store::upload::<u8>).times(..).returns(false);
    store::upload(1_u32).await;
}

#[test]
fn an_unused_mole_passes_if_no_other_instantiation_runs_its_real_code() {
    mole!(store::keep::<u8>, |_| false);
    mole!(store::keep::<u16>, |item| store::keep(item + 1));
    assert!(store::keep(1_u16) && moles::without_moles(|| store::keep(1_u32)));
}

/// fails: could not have seen a call
/// fails: Use `moles::fake`
#[test]
fn an_instance_that_moved() {
    let parcel = Parcel::to("nowhere");
    expect!(Parcel::post, on = &parcel).never();
    let _ = std::sync::Arc::new(parcel).post();
}

/// fails: could not have seen a call
#[test]
fn an_instance_that_moved_and_changed() {
    let parcel = Parcel::to("nowhere");
    expect!(Parcel::post, on = &parcel).never();
    let mut moved = Box::new(parcel);
    let _ = moved.stamp("urgent").post();
}

/// fails: could not have seen a call
#[test]
fn an_instance_that_was_copied() {
    let till = Till(1);
    expect!(Till::open, on = &till).never();
    [Till(0), till][1].open();
}

#[test]
fn an_instance_that_stays_leaves_the_others_alone() {
    let (kept, posted, tills) = (Parcel::to("a"), Parcel::to("a"), [Till(1), Till(2)]);
    expect!(Parcel::post, on = &kept).never();
    expect!(Till::open, on = &tills[0]).never();
    tills[1].open();
    assert_eq!(posted.post(), Err("cannot reach a".to_owned()));
}

/// fails: unexpected call: store::Parcel::post(
#[test]
fn a_fake_that_moved_through_a_builder() {
    let mut parcel = fake::<Parcel>();
    behave(&parcel, Behavior::DefaultValue);
    expect!(Parcel::post, on = &parcel).never();
    let _ = parcel.stamp("urgent").post();
}

/// fails: std has other ways to the console. Check what `moles::process::capture` gives
#[test]
fn printing_by_another_route() {
    expect!(<std::io::Stdout as std::io::Write>::write).never();
    store::print_total(1);
}

/// fails: unexpected call: store::stock(1)
#[tokio::test]
async fn a_call_in_a_task_that_nothing_joins() {
    expect!(async store::stock).never();
    tokio::spawn(store::stock(1));
    tokio::task::yield_now().await;
}

/// fails: a real value cannot be told from the fake. Mole all instances
#[test]
fn a_fake_without_a_size_beside_real_values() {
    let forged = fake::<Permit>();
    mole!(Permit::is_valid, on = &forged, |_| false);
    assert!(Permit::issue().is_valid());
}

#[test]
fn a_type_without_a_size_takes_a_mole_for_all_instances() {
    let mut answers = [false, true].into_iter();
    mole!(Permit::is_valid, move |_| answers.next().unwrap());
    assert_eq!((fake::<Permit>().is_valid(), Permit::issue().is_valid()), (false, true));
}

/// fails: the mole on `store::announce::<&str>`
/// fails: was never called; the function's other instantiations are `store::announce::<alloc::string::String>`
#[test]
fn a_scoped_mole_on_the_wrong_instantiation() {
    let mut seen = String::new();
    moles::scope(|s| {
        mole!(in s, store::announce, |text: &str| {
            seen += text;
            true
        });
        store::welcome("x");
    });
    assert_eq!(seen, "welcome x");
}
