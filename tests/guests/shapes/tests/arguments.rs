//! Arguments that a test cannot name, results that cannot be cloned, borrows and the console.

use std::rc::Rc;
use std::sync::Mutex;

use moles::{Behavior, behave, expect, fake, mole, process};
use store::{Label, Parcel};

#[test]
fn a_closure_as_an_argument() {
    mole!("store::atomically" as fn(u8, _) -> Result<u32, String>, |retries, _| Err(
        retries.to_string()
    ));
    assert_eq!([store::charge(1), store::charge_holding(())], [Err("3".into()), Err("1".into())]);
}

#[test]
fn an_adapter_before_another_argument() {
    mole!("store::insert_all" as fn(_, &str) -> usize, |_, table| 10 * table.len());
    assert_eq!(store::import(&[1, 2]), 40);
}

#[test]
fn impl_trait_in_every_instantiation() {
    let announced = mole!("store::announce" as fn(_) -> bool, |_| true);
    assert!(store::welcome("x") && store::announce(7) && store::announce([1.5][0]));
    assert_eq!(announced.calls(), 3);
}

#[test]
fn impl_trait_with_the_callers_type() {
    mole!(store::announce, |text: String| text == "welcome x");
    assert!(store::welcome("x"));
}

#[test]
fn an_unnamed_argument_is_dropped_once_and_after_the_mole() {
    let held = Rc::new(());
    let watched = Rc::downgrade(&held);
    mole!("store::atomically" as fn(u8, _) -> Result<u32, String>, move |_, _| Ok(watched
        .strong_count()
        as u32));
    assert_eq!(store::charge_holding(Rc::clone(&held)), Ok(2));
    assert_eq!(store::charge_holding((Some(Rc::clone(&held)), vec![Rc::clone(&held)])), Ok(3));
    assert_eq!(Rc::strong_count(&held), 1);
}

#[test]
fn an_expectation_with_an_unnamed_argument() {
    expect!("store::atomically" as fn(u8, _) -> Result<u32, String>)
        .with(|retries, _| *retries == 3)
        .once()
        .returns(Ok(9));
    assert_eq!(store::charge(1), Ok(9));
    assert!(moles::call_log()[0].contains("(3, "), "{:?}", moles::call_log());
}

#[tokio::test]
async fn an_async_fn_with_an_unnamed_argument() {
    let held = Rc::new(());
    let captured = Rc::clone(&held);
    mole!("store::eventually" as fn(_) -> u32, async |_| 4);
    assert_eq!(store::eventually(async move || Rc::strong_count(&captured) as u32).await, 4);
    assert_eq!(Rc::strong_count(&held), 1);
}

/// fails: the mole is declared as `fn(_) -> usize`, but
#[test]
fn the_other_types_are_still_checked() {
    mole!("store::announce" as fn(_) -> usize, |_| 1);
    store::welcome("x");
}

#[test]
fn one_result_need_not_be_clone() {
    expect!(store::read_key).once().returns(Ok("key".to_owned()));
    assert_eq!(store::read_key().unwrap(), "key");
}

/// fails: has no more results: its one is not `Clone`. Use `.returns_each([..])`
#[test]
fn and_then_it_serves_one_call() {
    expect!(store::read_key).returns(Ok("key".to_owned()));
    let _ = (store::read_key(), store::read_key());
}

#[test]
fn several_are_given_one_by_one() {
    expect!(store::read_key).returns_each([Ok("a".to_owned()), Err(std::io::Error::other("b"))]);
    assert!(store::read_key().is_ok() && store::read_key().is_err());
}

#[test]
fn an_expectation_returns_its_receiver_or_a_part_of_it() {
    expect!(Parcel::stamp).once().returning(|parcel, _| parcel);
    expect!(Parcel::address).returning(|parcel| &parcel.address()[1..]);
    assert_eq!(Parcel::to("home").stamp("urgent").address(), "ome");
}

#[test]
fn a_spy_counts_recursive_calls() {
    let spy = mole!(store::countdown, |n| store::countdown(n) + store::countdown(0));
    assert_eq!((store::countdown(3), spy.calls()), (3, 4));
}

fn loose_parcel() -> Parcel {
    let parcel = fake::<Parcel>();
    behave(&parcel, Behavior::DefaultValue);
    mole!(Parcel::post, on = &parcel, |_| Ok(200));
    parcel
}

#[test]
fn a_loose_fake_stays_itself_in_a_builder() {
    let mut parcel = loose_parcel();
    let address = &raw const parcel;
    assert!(std::ptr::eq(parcel.stamp("urgent"), address));
    assert_eq!(parcel.stamp("urgent").post(), Ok(200));
    assert_eq!(loose_parcel().insured(5).post(), Ok(200));
    assert_eq!(loose_parcel().weighed().unwrap().post(), Ok(200));
}

/// fails: could keep a borrow out of its `Label` argument past the call
/// fails: Write out the closure's types
#[test]
fn a_borrow_that_could_be_kept_in_a_static() {
    static KEPT: Mutex<Vec<&str>> = Mutex::new(Vec::new());
    mole!(store::print_label, |label| {
        KEPT.lock().unwrap().push(label.0);
        0
    });
}

fn enter(entry: (&str, u8)) -> usize {
    entry.0.len()
}

/// fails: could keep a borrow out of its `(&str, u8)` argument
#[test]
fn a_borrow_that_could_be_taken_from_a_tuple() {
    let (sender, _seen) = std::sync::mpsc::channel();
    mole!(enter, move |entry| usize::from(sender.send(entry.0).is_ok()));
}

/// fails: could keep a borrow out of its `Label` argument
#[test]
fn a_borrow_that_is_written_as_static() {
    mole!(store::print_label, |label: Label<'static>| label.0.len());
}

/// fails: could keep a borrow out of its `Label` argument
/// fails: as in `expect!(show as fn(View<'_>) -> usize)`
#[test]
fn a_borrow_that_an_expectation_could_keep() {
    let mut kept = Vec::new();
    expect!(store::print_label).returning(move |Label(text)| {
        kept.push((text, 1, 2));
        kept.len()
    });
}

/// fails: could keep a borrow out of its `(&str, u8)` argument
#[test]
fn a_borrow_that_a_matcher_could_keep() {
    static KEPT: Mutex<&str> = Mutex::new("");
    expect!(enter).with(|entry| std::mem::replace(&mut *KEPT.lock().unwrap(), entry.0).is_empty());
}

#[test]
fn a_closure_that_ignores_the_borrow_needs_no_types() {
    fn label_all(_: Vec<Label<'_>>, copies: usize, _: Label<'_>) -> usize {
        copies
    }
    mole!(store::print_label, |_label| 7);
    expect!(label_all).with(|_, copies, _| *copies == 2).returning(|_, copies, _| copies + 1);
    assert_eq!((store::print_in_capitals("a"), label_all(vec![Label("")], 2, Label(""))), (7, 3));
}

#[test]
fn with_its_type_written_an_owned_copy_can_be_kept() {
    let (sender, seen) = std::sync::mpsc::channel();
    let other = sender.clone();
    mole!(store::print_label, move |label: Label<'_>| {
        usize::from(sender.send(label.0.to_owned()).is_ok())
    });
    mole!(enter, move |entry: (&str, u8)| usize::from(other.send(entry.0.to_owned()).is_ok()));
    assert_eq!((store::print_in_capitals("a"), enter((&"b".repeat(2), 0))), (1, 1));
    assert_eq!(Vec::from_iter(seen.try_iter()), ["A", "bb"]);
}

#[test]
fn an_expectation_has_the_type_in_a_cast() {
    expect!(store::print_label as fn(Label<'_>) -> usize)
        .with(|label| label.0 == "AB")
        .returning(|label| 10 * label.0.len());
    assert_eq!(store::print_in_capitals("ab"), 20);
}

/// Its lifetime is invariant, and belongs to its `impl` and not to each method.
struct Scanner<'a>(std::cell::Cell<&'a str>);

impl<'a> Scanner<'a> {
    fn skip(&mut self, _count: usize) -> usize {
        0
    }

    fn rest(&self) -> &'a str {
        self.0.get()
    }

    async fn finish(self, _trim: &bool) -> usize {
        0
    }
}

#[tokio::test]
async fn a_borrow_that_cannot_be_shortened_needs_all_the_types() {
    mole!(Scanner::skip, |scanner: &mut Scanner<'_>, count: usize| -> usize {
        scanner.0.set(&scanner.0.get()[count..]);
        count
    });
    mole!(Scanner::finish, async |scanner: Scanner<'_>, _: &bool| -> usize {
        tokio::task::yield_now().await;
        scanner.0.get().len()
    });
    mole!(Scanner::rest, for<'a> |scanner: &Scanner<'a>| -> &'a str { &scanner.rest()[1..] });
    let text = "abcd".to_owned();
    let mut scanner = Scanner(text.as_str().into());
    assert_eq!((scanner.skip(1), scanner.rest(), scanner.finish(&true).await), (1, "cd", 3));
}

#[test]
fn spelled_types_let_the_compiler_check_the_closure() {
    let known = ["A"].to_vec();
    mole!(store::print_label, move |label: Label<'_>| -> usize {
        usize::from(known.contains(&label.0))
    });
    assert_eq!([store::print_in_capitals("a"), store::print_in_capitals("b")], [1, 0]);
}

#[test]
fn an_opaque_iterator_takes_a_mole_on_its_next() {
    fn feed<I: Iterator<Item = u32> + 'static>(_: fn() -> I, items: Vec<u32>) {
        let mut items = items.into_iter();
        mole!(<I as Iterator>::next, move |_| items.next());
    }
    feed(store::shelves, vec![1, 2]);
    assert_eq!(store::first(store::shelves()), Some(1));
}

#[test]
fn the_caller_of_an_opaque_iterator_takes_a_mole() {
    mole!(store::shelf_count, || [1, 2].into_iter().sum());
    assert_eq!(store::shelf_count(), 3);
}

#[test]
fn an_iterator_with_a_name_is_still_coerced() {
    fn labels() -> std::iter::Once<Box<dyn ToString>> {
        std::iter::once(Box::new("real"))
    }
    mole!(labels, || std::iter::once(Box::new(7)));
    assert_eq!(labels().next().unwrap().to_string(), "7");
}

#[test]
fn what_is_printed_is_captured() {
    print!("before");
    let outer = process::capture(|| {
        eprint!("careful");
        print!("no newline, ");
        process::capture(|| store::print_total(1)).stdout
    });
    assert_eq!((&*outer.stdout, &*outer.stderr), ("no newline, total 1\n", "careful"));
    assert_eq!((&*outer.value, &*process::capture(|| ()).stdout), ("total 1\n", ""));
}

#[test]
fn standard_input_is_replaced_each_time() {
    process::set_stdin("a\nb\nc\n");
    assert_eq!(std::io::stdin().lines().next().unwrap().unwrap(), "a");
    process::set_stdin(b"d\n");
    assert_eq!((store::count_lines(), store::count_lines()), (1, 0));
}

#[test]
fn the_arguments_are_replaced() {
    process::set_args(["shop", "", "-v"]);
    assert_eq!(Vec::from_iter(std::env::args()), ["shop", "", "-v"]);
}
