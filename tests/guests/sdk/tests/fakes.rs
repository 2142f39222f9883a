//! Fakes and behaviours.

mod common;

use common::block_on;
use moles::{Behavior, behave, fake, mole};
use vendor::Guard;
use vendor::opaque::*;

#[test]
fn a_fake_of_any_layout_keeps_its_identity() {
    macro_rules! check {
        ($($ty:ident),*) => {$(
            let (a, b) = (fake::<$ty>(), fake::<$ty>());
            mole!($ty::id, on = &a, |_| 1);
            mole!($ty::id, on = &b, |_| 2);
            mole!($ty::into_id, on = &b, |_| 3);
            let (a, b) = (Box::new(Some(a)), vec![Ok::<_, String>(b)].remove(0).unwrap());
            assert_eq!((a.unwrap().id(), b.id(), b.into_id()), (1, 2, 3), stringify!($ty));
        )*};
    }
    check!(Handle, Byte, Raw, Text, Shared, Erased, Optional, Niched);
}

#[test]
fn the_one_fake_without_fields_is_known() {
    let token = fake::<Token>();
    mole!(Token::id, on = &token, |_| 1);
    assert_eq!(std::hint::black_box(Some(token)).unwrap().id(), 1);
}

/// fails: no field that could tell its fakes apart
#[test]
fn two_fakes_without_fields_are_refused() {
    let (token, _other) = (fake::<Token>(), fake::<Token>());
    mole!(Token::id, on = &token, |_| 1);
}

#[test]
fn a_fake_drops_through_a_mole_and_real_values_really() {
    let (watched, other) = (fake::<Handle>(), fake::<Handle>());
    let dropped = mole!(<Handle as Drop>::drop, on = &watched, |_| ());
    drop((other, watched, fake::<Guard>(), Guard(1)));
    assert_eq!((dropped.calls(), vendor::drops()), (1, 1));
}

#[test]
#[should_panic(expected = "`vendor::opaque::Handle::id` is not implemented")]
fn a_fake_is_strict() {
    fake::<Handle>().id();
}

#[test]
#[should_panic(expected = "`vendor::opaque::Connection::ping` is not implemented")]
fn so_are_its_async_methods() {
    block_on(fake::<Connection>().ping());
}

#[test]
fn a_clone_is_the_same_fake() {
    let connection = fake::<Connection>();
    mole!(Connection::server, on = &connection, |_| "mine");
    let clone = connection.clone();
    assert_eq!((clone.server(), connection.server()), ("mine", "mine"));
}

#[test]
fn loose_fakes_return_loose_fakes() {
    let connection = fake::<Connection>();
    behave(&connection, Behavior::DefaultValue);
    let table = connection.table(Guard(1)).unwrap();
    assert_eq!(
        (connection.server(), table.rows(), block_on(connection.ping())),
        ("", vec![], None)
    );
    assert_eq!(vendor::drops(), 1);
    mole!(Table::rows, on = &table, |_| vec!["row".to_owned()]);
    assert_eq!(table.rows(), ["row"]);
}

#[test]
fn default_values_are_usable() {
    behave("vendor::opaque", Behavior::DefaultValue);
    let (mut map, mut queue, text, tree, duration, array) = fake::<Table>().everything();
    assert_eq!((map.get(&1), queue.pop_back(), &*text), (None, None, ""));
    assert_eq!((tree, duration.as_nanos(), array, version()), (Tree::Leaf('\0'), 0, [0; 2], 0.0));
    map.extend((0..50).map(|key| (key, key.to_string())));
    queue.extend(0..50);
    assert_eq!((&*map[&7], queue[49]), ("7", 49));
    assert_eq!(Connection::open("").unwrap().server(), "");
}

/// fails: cannot build a `fn()`: it is a function pointer
#[test]
fn a_result_without_a_default_is_refused() {
    behave("vendor::opaque::Table", Behavior::DefaultValue);
    fake::<Table>().callback();
}

#[test]
fn a_partial_fake_runs_real_code_and_stays_itself() {
    let connection = fake::<Connection>();
    behave(&connection, Behavior::Fallthrough);
    mole!(Connection::server, on = &connection, |_| "mine");
    assert_eq!(connection.describe(), "connected to mine");
    let moved = Box::new(connection);
    assert_eq!(moved.server(), "mine");
}

/// fails: the real `vendor::opaque::Connection::count_query` may read a field of a fake
/// fails: Give the function a mole
#[test]
fn a_method_cannot_read_the_mark_of_a_partial_fake() {
    let mut connection = fake::<Connection>();
    behave(&connection, Behavior::Fallthrough);
    connection.count_query();
}

/// fails: the real `vendor::opaque::Connection::queries` may read a field of a fake
#[test]
fn nor_lend_it_to_a_spy() {
    mole!(Connection::queries, |connection: &Connection| -> &u32 { connection.queries() });
    fake::<Connection>().queries();
}

/// fails: the real `vendor::opaque::is_idle` may read a field of a fake
#[test]
fn nor_can_a_function_of_its_module_read_it() {
    is_idle(0, &fake());
}

#[test]
fn a_public_number_holds_no_mark() {
    assert_eq!((fake::<Port>().number, fake::<(u32, u8)>(), fake::<u64>()), (0, (0, 0), 0));
}

/// fails: each field that could hold the fake's mark is public
/// fails: tell it by its data in a mole for all instances
#[test]
fn so_such_a_fake_takes_no_mole_of_its_own() {
    mole!(Port::is_open, on = &fake::<Port>(), |_| true);
}

#[test]
fn the_most_specific_behaviour_wins() {
    behave("vendor::opaque", Behavior::DefaultValue);
    behave("vendor::Account", Behavior::Fallthrough);
    behave("vendor", Behavior::NotImplemented);
    mole!(vendor::double, |x| vendor::double(x) + 1);
    assert_eq!((version(), vendor::Account::new("a", 4).balance(), vendor::double(1)), (0.0, 4, 3));
    assert_eq!(moles::without_moles(|| vendor::quadruple(1)), 4);
}

#[test]
#[should_panic(expected = "`vendor::greet` is not implemented")]
fn a_strict_crate() {
    behave("vendor", Behavior::NotImplemented);
    vendor::greet("");
}

#[test]
#[should_panic(expected = "`std::fs::write::<&str, &str>` is not implemented")]
fn a_strict_part_of_std() {
    behave("std::fs", Behavior::NotImplemented);
    let _ = std::fs::write("a", "b");
}

#[test]
fn the_tests_own_traits_are_not_the_fakes() {
    trait Twice {
        fn twice(&self) -> u32;
    }
    impl Twice for Handle {
        fn twice(&self) -> u32 {
            2 * self.id()
        }
    }
    mole!(Handle::id, |_| 4);
    assert_eq!(fake::<Handle>().twice(), 8);
}

/// fails: did you mean `vendor::opaque`?
#[test]
fn an_unknown_path() {
    behave("vendor::opake", Behavior::DefaultValue);
}

/// fails: it is not from `moles::fake`
#[test]
fn a_real_value_has_no_behaviour() {
    behave(&Guard(1), Behavior::DefaultValue);
}

#[test]
fn a_strict_path_leaves_data_traits_and_destructors_real() {
    let account = vendor::Account::new("a", 1);
    behave("vendor", Behavior::NotImplemented);
    let copy = account.clone();
    assert_eq!(copy, account);
    assert_eq!(format!("{copy:?}"), r#"Account { owner: "a", cents: 1 }"#);
    drop(Guard(1));
    assert_eq!(moles::without_moles(vendor::drops), 1);
}

#[test]
fn setting_a_public_field_neither_loses_a_fake_nor_passes_it_on() {
    let mut user = fake::<User>();
    mole!(User::id, on = &user, |_| 9);
    user.name = "x".to_owned();
    assert_eq!((User::real().id(), user.id()), (1, 9));
}

#[test]
fn a_fake_without_room_for_a_mark_is_known_by_its_value() {
    let switch = fake::<Switch>();
    mole!(Switch::id, on = &switch, |_| 9);
    let real = [Switch::real(true, None), Switch::real(false, Some('a'))];
    assert_eq!((switch.id(), real.map(|real| real.id())), (9, [1, 1]));
}

#[test]
fn a_longer_name_is_no_sign_of_recursion() {
    behave("vendor::opaque", Behavior::DefaultValue);
    assert!(matches!(last_fault(), Fault::Known(FaultKind::Lost)));
}

struct Row(u32);

impl Row {
    fn get(&self) -> u32 {
        self.0
    }
}

#[test]
fn each_of_many_fakes_keeps_its_own_mole() {
    let make = |number| {
        let row = fake::<Row>();
        (mole!(Row::get, on = &row, move |_| number), row)
    };
    let rows: Vec<_> = (0..1000).map(make).collect();
    mole!(Row::get, |_| u32::MAX);
    rows[500].0.detach();
    for ((_, row), number) in rows.iter().zip(0..) {
        assert_eq!(row.get(), if number == 500 { u32::MAX } else { number });
    }
}
