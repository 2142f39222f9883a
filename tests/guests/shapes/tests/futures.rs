//! One spelling for every function with a future.

use std::rc::Rc;
use std::time::Duration;

use moles::{Behavior, behave, expect, fake, mole};
use store::{Books, Ledger, Parcel};
use tokio::task::yield_now;
use tokio::time::{Instant, sleep};

const SECOND: Duration = Duration::from_secs(1);

#[tokio::test]
async fn a_mole_keeps_state() {
    let mut count = 0;
    mole!(store::stock, async move |_| {
        count += 1;
        count
    });
    assert_eq!((store::stock(0).await, store::stock(0).await), (1, 2));
}

/// fails: was called while an earlier call of it was still waiting
/// fails: To share it, keep its state in an atomic or a `Mutex`
#[tokio::test(start_paused = true)]
async fn futures_that_change_that_state_cannot_overlap() {
    let mut seen = Vec::new();
    mole!(store::stock, async move |item| {
        seen.push(item);
        sleep(SECOND).await;
        seen.iter().sum()
    });
    assert_eq!((store::stock(1).await, store::stock(2).await), (1, 3));
    tokio::join!(store::stock(1), store::stock(2));
}

#[tokio::test(start_paused = true)]
async fn other_futures_do() {
    let start = Instant::now();
    let prices = [5, 6].to_vec();
    mole!(store::stock, async move |item| {
        sleep(SECOND).await;
        prices[item as usize]
    });
    assert_eq!((tokio::join!(store::stock(0), store::stock(1)), start.elapsed()), ((5, 6), SECOND));
}

#[tokio::test]
async fn impl_future() {
    mole!(store::price, async |item| {
        yield_now().await;
        item + 1
    });
    let (first, second) = (store::price(1), Box::pin(store::price(2)));
    assert_eq!((second.await, tokio::spawn(first).await.unwrap()), (3, 2));
}

#[tokio::test]
async fn a_small_future_outlasts_many_others() {
    mole!(store::price, async |item| item);
    let oldest = store::price(1000);
    for item in 0..600 {
        assert_eq!(store::price(item).await, item);
    }
    assert_eq!(oldest.await, 1000);
}

#[tokio::test]
async fn a_future_that_is_dropped_unpolled_lets_go_of_the_closure() {
    let held = Rc::new(());
    let captured = Rc::clone(&held);
    let price = mole!(store::price, async move |_| Rc::strong_count(&captured) as u32);
    let future = store::price(1);
    price.detach();
    assert_eq!(Rc::strong_count(&held), 2);
    drop(future);
    assert_eq!(Rc::strong_count(&held), 1);
}

#[tokio::test]
async fn the_future_of_another_function_stays_that_functions_own() {
    mole!(store::stock_of_first, async || store::stock_of_first().await + 5);
    assert_eq!((store::stock_of_first().await, store::stock(1).await), (5, 0));
}

#[tokio::test]
async fn a_future_written_by_hand() {
    let real = store::deliver(1);
    mole!(store::deliver, async |days| days * 2);
    assert_eq!((store::deliver(4).await, real.is_late(), real.await), (8, false, 1));
}

#[test]
#[should_panic(expected = "`store::Delivery::is_late` is not implemented")]
fn its_other_methods_are_strict() {
    mole!(store::deliver, async |days| days);
    store::deliver(4).is_late();
}

/// fails: it has no room for a mark. Use a plain closure that returns one
#[tokio::test]
async fn a_future_without_room_for_a_mark() {
    mole!(store::is_open, async || true);
    store::is_open().await;
}

#[tokio::test]
async fn such_a_future_takes_a_plain_closure() {
    mole!(store::is_open, || std::future::ready(true));
    assert!(store::is_open().await);
}

#[tokio::test]
async fn a_borrow_that_the_future_keeps_can_be_used_after_a_wait() {
    mole!(store::price_of, async |item| {
        yield_now().await;
        item.len()
    });
    assert_eq!(store::price_of(&"a".repeat(3)).await, 3);
}

#[tokio::test]
async fn a_borrow_that_it_does_not_keep_is_used_within_the_call() {
    mole!(store::order, async |item| item.matches('a').count());
    let future = store::order(&"a".repeat(16));
    let _reused = "b".repeat(16);
    assert_eq!(future.await, 16);
    mole!(store::order, async |_| {
        yield_now().await;
        1
    });
    assert_eq!(store::order("").await, 1);
}

/// fails: the function's future may outlive that borrow. Give `mole!` a closure that writes `_`
#[tokio::test]
async fn and_not_after_a_wait() {
    mole!(store::order, async |item| {
        yield_now().await;
        item.len()
    });
    store::order("a").await;
}

#[tokio::test]
async fn async_trait_methods() {
    let (one, other) = (Books(1), Books(2));
    mole!(<Books as Ledger>::entries, on = &one, async |books| books.0 + 10);
    mole!(<Books as Ledger>::export, async |_, buffer| {
        yield_now().await;
        buffer.fill(1);
        buffer.len()
    });
    let (ledger, mut buffer): (&dyn Ledger, _) = (&one, [0; 2]);
    assert_eq!((ledger.entries().await, other.entries().await), (11, 2));
    assert_eq!((ledger.export(&mut buffer).await, buffer), (2, [1; 2]));
}

#[tokio::test]
async fn a_future_that_is_boxed_by_hand_can_borrow() {
    mole!(<Books as Ledger>::export, |_, buffer| Box::pin(async move {
        buffer[0] = 7;
        1
    }));
    let mut buffer = [0];
    assert_eq!((Books(0).export(&mut buffer).await, buffer), (1, [7]));
}

#[tokio::test]
async fn by_name() {
    mole!("store::price" as fn(u32) -> u32, async |item| item + 1);
    mole!("<store::Books as store::Ledger>::entries" as fn(&Books) -> u32, async |_| 9);
    assert_eq!((store::price(1).await, Books(0).entries().await), (2, 9));
}

#[tokio::test]
async fn expectations() {
    expect!(async <Books as Ledger>::entries).once().returns(3);
    expect!(async store::price).with(|item| *item == 1).returning(|item| item + 1);
    expect!(async store::label).returning(|item| item.into());
    expect!(async store::order).with(|item| *item == "ab").returning(|item| item.len());
    assert_eq!((Books(0).entries().await, store::price(1).await), (3, 2));
    assert_eq!((&*store::label("a").await, store::order("ab").await), ("a", 2));
    assert_eq!(moles::call_log()[1], "store::price(1)");
}

#[tokio::test]
async fn expectations_that_await() {
    expect!(async store::stock).once().returning(async |item| {
        yield_now().await;
        item + 1
    });
    expect!(async store::stock).times(0..1).returning(|_| unreachable!());
    let mut seen = String::new();
    expect!(async store::label).times(2).returning_async(async move |item| {
        yield_now().await;
        seen += item;
        seen.clone()
    });
    assert_eq!(store::stock(1).await, 2);
    assert_eq!([store::label("a").await, store::label("b").await], ["a", "ab"]);
}

#[tokio::test]
async fn the_result_of_an_async_expectation_is_coerced() {
    async fn load() -> Result<u8, Box<dyn std::error::Error>> {
        Ok(1)
    }
    expect!(async load).once().returning(|| Err(Box::new(std::fmt::Error)));
    expect!(async load).once().returning(async || Ok("7".parse()?));
    fn seven() -> Result<u8, Box<dyn std::error::Error>> {
        Ok(7)
    }
    expect!(async load).once().returning(seven);
    assert!(load().await.is_err_and(|error| error.is::<std::fmt::Error>()));
    assert_eq!([load().await.ok(), load().await.ok()], [Some(7); 2]);
}

#[tokio::test]
async fn loose_fakes() {
    let (books, parcel) = (fake::<Books>(), fake::<Parcel>());
    behave(&books, Behavior::DefaultValue);
    behave(&parcel, Behavior::DefaultValue);
    assert_eq!((books.entries().await, books.export(&mut [1]).await), (0, 0));
    assert_eq!((parcel.track().await, Books(4).entries().await), (None, 4));
}

#[moles::stub]
trait Warehouse {
    fn size(&self) -> impl Future<Output = usize> + Send;
    async fn find(&self, item: &str, into: &mut Vec<u32>) -> bool;
}

#[moles::stub]
#[async_trait::async_trait]
trait Courier {
    async fn quote(&self, to: &str) -> usize;
}

#[tokio::test]
async fn stubs() {
    let mut calls = 0;
    let warehouse = WarehouseStub::new().on_size(|| 2).on_find_async(async move |item, into| {
        yield_now().await;
        calls += 1;
        into.push(calls);
        item.is_empty()
    });
    let mut found = Vec::new();
    let answers = [warehouse.find("", &mut found).await, warehouse.find("a", &mut found).await];
    assert_eq!((warehouse.size().await, answers, found), (2, [true, false], vec![1, 2]));
    let courier = CourierStub::new().on_quote_async(async |to| to.len());
    assert_eq!(tokio::spawn(async move { courier.quote("abc").await }).await.unwrap(), 3);
}

#[moles::explore]
#[tokio::test]
async fn a_parameterized_test_on_an_executor(item: u32) {
    mole!(store::stock, async |item| item / 2);
    assert!(tokio::spawn(store::stock(item)).await.unwrap() <= item);
}

#[moles::explore]
async fn a_parameterized_test_without_one(item: &str) {
    assert_eq!(store::label(item).await, "");
}
