//! One test for each feature that asomers/mock_shootout compares, under its name there.

use moles::{Behavior, Sequence, expect, mole};
use vendor::{Account, Guard, Named, Stack, double, log};

#[test]
fn associated_types() {
    #[moles::stub]
    trait Source {
        type Item: Clone;
        fn next(&mut self) -> Option<Self::Item>;
    }
    assert_eq!(SourceStub::new().on_next(|| Some('a')).next(), Some('a'));
}

#[test]
fn checkpoint() {
    expect!(double).times(1..).returns(1);
    assert_eq!(double(0), 1);
    moles::checkpoint();
    expect!(double).returns(2);
    assert_eq!(double(0), 2);
}

#[test]
fn closures() {
    fn apply(_: &dyn Fn(u32) -> u32) -> u32 {
        0
    }
    expect!(apply).with(|f| f(1) == 2).returning(|f| f(10));
    assert_eq!(apply(&|x| x + 1), 11);
}

#[test]
fn reference_parameters() {
    expect!(vendor::greet).with(|name| *name == "a").returning(str::to_uppercase);
    assert_eq!(vendor::greet(&String::from("a")), "A");
}

#[test]
fn consume_parameters() {
    let (sender, receiver) = std::sync::mpsc::channel();
    mole!(vendor::consume, move |guard, _| sender.send(guard).unwrap());
    vendor::consume(Guard(4), Box::new(Guard(5)));
    assert_eq!(receiver.try_recv().unwrap().0, 4);
}

#[test]
fn consume_self() {
    #[moles::stub]
    trait Finish {
        fn finish(self) -> u32;
    }
    assert_eq!(FinishStub::new().on_finish(|| 1).finish(), 1);
}

#[test]
fn external_trait() {
    #[moles::stub(std::io::Write)]
    trait Write {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize>;
        fn flush(&mut self) -> std::io::Result<()>;
    }
    let writer: &mut dyn std::io::Write = &mut WriteStub::new().on_write(|_| Ok(0));
    assert_eq!(writer.write_all(b"a").unwrap_err().kind(), std::io::ErrorKind::WriteZero);
}

#[test]
fn foreign() {
    mole!(vendor::abi::paint, |colour| colour.0);
    assert_eq!(vendor::abi::paint(vendor::abi::Colour(6, 0, 0, 0)), 6);
}

#[test]
fn generic_method() {
    #[moles::stub]
    trait Sink {
        fn take<T: 'static>(&self, value: T) -> bool;
    }
    expect!(<SinkStub as Sink>::take::<u8>).with(|_, value| *value == 1).returns(true);
    assert!(SinkStub::new().take(1_u8));
}

#[test]
fn generic_method_with_lifetime() {
    struct Borrower<'a>(&'a u32);
    #[moles::stub]
    trait Visitor {
        fn visit<'a>(&self, value: &Borrower<'a>) -> &'a u32;
    }
    assert_eq!(VisitorStub::new().on_visit(|value| value.0).visit(&Borrower(&3)), &3);
}

#[test]
fn generic_return() {
    fn make<T: Default>() -> T {
        T::default()
    }
    mole!(make::<u8>, || 1);
    assert_eq!((make::<u8>(), make::<i8>()), (1, 0));
}

#[test]
fn generic_struct() {
    mole!(Stack::<char>::top, |_| Some(&'z'));
    assert_eq!(Stack::<char>(vec![]).top(), Some(&'z'));
}

#[test]
fn generic_trait() {
    #[moles::stub]
    trait Convert<T> {
        fn convert(&self, value: T) -> T;
    }
    assert_eq!(ConvertStub::new().on_convert(|value: i8| -value).convert(1), -1);
}

#[test]
fn impl_trait() {
    fn count_to(end: u32) -> impl Iterator<Item = u32> {
        0..end
    }
    mole!(count_to, |_| count_to(2));
    assert_eq!(count_to(100).count(), 2);
}

#[test]
fn inherited_trait() {
    #[moles::stub]
    trait Person: Named {
        fn age(&self) -> u8;
    }
    impl Named for PersonStub {
        fn name(&self) -> String {
            unimplemented!()
        }
    }
    mole!(<PersonStub as Named>::name, |_| "stub".to_owned());
    let person: &dyn Person = &PersonStub::new().on_age(|| 3);
    assert_eq!((person.age(), &*person.title()), (3, "the stub"));
}

#[test]
fn mock_struct() {
    let account = moles::fake::<Account>();
    expect!(Account::balance, on = &account).returns(7);
    assert_eq!(account.balance(), 7);
}

#[test]
fn mock_trait_and_derive() {
    #[moles::stub]
    trait Clock {
        fn hour(&self) -> u8;
    }
    assert_eq!((Box::new(ClockStub::new().on_hour(|| 12)) as Box<dyn Clock>).hour(), 12);
}

#[test]
fn multi_trait() {
    let account = moles::fake::<Account>();
    mole!(<Account as Named>::name, on = &account, |_| "fake".to_owned());
    mole!(<Account as PartialEq>::eq, on = &account, |_, _| true);
    assert!(account.name() == "fake" && account == Account::new("real", 1));
}

#[test]
fn return_call_with_args() {
    expect!(double).returning(|x| x + 1);
    assert_eq!(double(4), 5);
}

#[test]
fn return_reference() {
    mole!(Account::owner_or, |account: &Account, _: &str| -> &str { &account.owner[..1] });
    assert_eq!(Account::new("ab", 0).owner_or(""), "a");
}

#[test]
fn return_mutable_reference() {
    fn slot(_: &mut [u8]) -> &mut u8 {
        unimplemented!()
    }
    mole!(slot, |slots: &mut [u8]| -> &mut u8 { &mut slots[1] });
    let mut slots = [0, 0];
    *slot(&mut slots) = 5;
    assert_eq!(slots, [0, 5]);
}

#[test]
fn return_owned() {
    fn make() -> Guard {
        Guard(0)
    }
    expect!(make).returns_each([Guard(8)]);
    assert_eq!(make().0, 8);
}

#[test]
fn return_parameters() {
    expect!(Account::deposit).returning(|account, _| account.cents = 42);
    let mut account = Account::new("", 0);
    account.deposit(1);
    assert_eq!(account.cents, 42);
}

#[test]
fn send() {
    #[moles::stub]
    trait Job: Send {
        fn run(&self) -> bool;
    }
    let job: Box<dyn Job + Send + Sync> = Box::new(JobStub::new().on_run(|| true));
    assert!(job.run());
}

#[test]
fn static_method() {
    #[moles::stub]
    trait Versioned {
        fn version() -> u32;
    }
    expect!(<VersionedStub as Versioned>::version).returns(2);
    assert_eq!(VersionedStub::version(), 2);
}

#[test]
fn where_clause() {
    #[moles::stub]
    trait Duplicate<T>
    where
        T: Clone,
    {
        fn duplicate(&self, value: &T) -> [T; 2];
    }
    assert_eq!(DuplicateStub::new().on_duplicate(|value: &u8| [*value; 2]).duplicate(&1), [1, 1]);
}

#[test]
fn fallback() {
    let account = Account::new("a", 1);
    mole!(Account::balance, |account| account.balance() + 1);
    assert_eq!((account.balance(), &*account.name()), (2, "a"));
}

#[test]
fn match_method_combo_constant_operator_pattern_range_wildcard() {
    expect!(double).with(|x| x.is_power_of_two()).with(|x| *x > 100).returns(1);
    expect!(double).with(|x| *x == 7).returns(2);
    expect!(double).with(|x| *x < 2).returns(3);
    expect!(double).with(|x| matches!(x, 3 | 5)).returns(4);
    expect!(double).with(|x| (10..20).contains(x)).returns(5);
    expect!(double).returns(6);
    assert_eq!([128, 7, 1, 5, 16, 99].map(double), [1, 2, 3, 4, 5, 6]);
}

#[test]
fn modules_and_return_default() {
    moles::behave("vendor", Behavior::DefaultValue);
    assert_eq!((double(1), &*vendor::greet("a")), (0, ""));
}

#[test]
fn return_constant() {
    expect!(vendor::greet).returns("hi".to_owned());
    assert_eq!(["a", "b"].map(vendor::greet), ["hi", "hi"]);
}

#[test]
#[should_panic(expected = "boom")]
fn return_panic() {
    expect!(log).panics("boom");
    log("");
}

#[test]
fn times_once_n_range_any_never() {
    let counted = [
        expect!(log).with(|line| *line == "never").never(),
        expect!(log).once(),
        expect!(log).times(2),
        expect!(log).times(1..=3),
        expect!(log).times(..),
    ];
    (0..7).for_each(|_| log(""));
    assert_eq!(counted.map(|expectation| expectation.calls()), [0, 1, 2, 3, 1]);
}

#[test]
fn many_args() {
    expect!(vendor::abi::twelve)
        .with(|a, _, _, _, _, _, _, _, _, _, _, l| i64::from(*a) == l.y)
        .returns((1, String::new()));
    let point = vendor::abi::Point { x: 0.0, y: 5 };
    assert_eq!(
        vendor::abi::twelve(
            5,
            0,
            0.0,
            (),
            "",
            0,
            [0; 3],
            None,
            String::new(),
            &mut 0,
            &|| 0,
            point
        )
        .0,
        1
    );
}

#[test]
fn sequence() {
    let order = Sequence::new();
    expect!(double).in_sequence(&order).returns(1);
    expect!(log).in_sequence(&order);
    expect!(double).in_sequence(&order).returns(2);
    assert_eq!([double(0), double(0)], [1, 1]);
    log("");
    assert_eq!(double(0), 2);
}
