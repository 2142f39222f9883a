//! Each `finds:` line has the inputs of a failure that exploring the test below it must find.
//! A test without one must be exhausted with no failure.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use moles::{Choose, assume, choose, mole, observe};

/// finds: {"a":"-170141183460469231731687303715884105000","b":"340282366920938463463374607431768211000"}
#[moles::explore]
fn wide_integers(a: i128, b: u128) {
    assert!(a != i128::MIN + 728 || b != u128::MAX - 455);
}

/// finds: {"x":12.5}
#[moles::explore]
fn floats(x: f64) {
    assume!(x > 12.4999);
    assert!(x * 4.0 != 50.0);
}

/// finds: {"flag":true,"letter":"ß"}
#[moles::explore]
fn scalars(flag: bool, letter: char) {
    assert!(!flag || letter != 'ß');
}

/// finds: {"text":"größe=7"}
#[moles::explore]
fn strings(text: &str) {
    assume!(text.len() <= 9);
    if let Some(number) = text.strip_prefix("größe=") {
        assert!(number.parse::<u8>() != Ok(7));
    }
}

/// finds: {"items":[3,1000],"pair":[9,[0,8]]}
#[moles::explore]
fn sequences(items: Vec<u16>, pair: (u8, [u8; 2])) {
    assert!(items != [3, 1000] || pair != (9, [0, 8]));
}

/// finds: {"value":{"Some":{"Err":-5}}}
#[moles::explore]
fn wrappers(value: Option<Result<u8, Box<i32>>>) {
    assert!(value != Some(Err(Box::new(-5))));
}

/// finds: {"hashed":[[71,2]],"sorted":[[5,true]]}
#[moles::explore]
fn maps(hashed: HashMap<u8, u8>, sorted: BTreeMap<u8, bool>) {
    assume!(hashed.len() <= 1 && sorted.len() <= 1);
    assert!(hashed.get(&71) != Some(&2) || sorted.get(&5) != Some(&true));
}

/// finds: {"wait":{"secs":90,"nanos":5}}
#[moles::explore]
fn durations(wait: Duration) {
    assert!(wait != Duration::new(90, 5));
}

#[derive(Choose, PartialEq)]
enum Shape {
    Dot,
    Square { side: u32 },
}

#[derive(Choose)]
struct Tile {
    shape: Shape,
    name: String,
}

/// finds: {"tile":{"shape":{"Square":{"side":404}},"name":"x"}}
#[moles::explore]
fn derived(tile: Tile) {
    assert!(tile.shape != Shape::Square { side: 404 } || tile.name != "x");
}

#[derive(Choose)]
#[choose(factory = Odd::new)]
struct Odd(u8);

impl Odd {
    fn new(number: u8) -> Option<Odd> {
        (number % 2 == 1).then_some(Odd(number))
    }
}

#[moles::explore]
fn a_factory_keeps_its_invariant(odd: Odd) {
    assert!(odd.0 != 0);
}

/// finds: {"a":0,"b":0}
/// finds: {"a":-128,"b":-1}
#[moles::explore]
fn implicit_checks(a: i8, b: i8) {
    observe("quotient", &(a / b));
}

/// finds: {"index":173}
#[moles::explore]
fn tables(index: u8) {
    static SQUARES: [u32; 256] = {
        let (mut squares, mut at) = ([0; 256], 0);
        while at < 256 {
            squares[at] = (at * at) as u32;
            at += 1;
        }
        squares
    };
    assert!(SQUARES[usize::from(index)] != 29929);
}

/// finds: {"which":2,"number":21}
#[moles::explore]
fn indirect_calls(which: usize, number: u8) {
    let functions: [fn(u8) -> u8; 3] = [|_| 0, |_| 1, |number| number.saturating_mul(2)];
    assume!(which < 3);
    assert!(functions[which](number) != 42);
}

fn balance() -> u32 {
    unimplemented!("no database")
}

/// finds: {"balance":7,"balance#2":8}
#[moles::explore]
fn choices_in_moles() {
    mole!(balance, || choose("balance"));
    assert!((balance(), balance()) != (7, 8));
}

#[moles::explore(allow_panic = "too big")]
fn allowed_panics(number: u8) {
    assert!(number < 100, "too big");
}

/// finds: {"a":48271,"b":65521}
#[moles::explore]
fn factors(a: u16, b: u16) {
    assert!(a > b || u32::from(a) * u32::from(b) != 48271 * 65521);
}
