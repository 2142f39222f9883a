//! Replace any Rust function from a test, with no change to the code under test.
//!
//! ```
//! use std::time::{Duration, SystemTime, UNIX_EPOCH};
//!
//! let y2k = UNIX_EPOCH + Duration::from_secs(946_684_800);
//! let now = moles::mole!(SystemTime::now, move || y2k);
//! assert_eq!(SystemTime::now(), y2k);
//! assert_eq!(now.calls(), 1);
//! ```
//!
//! Run such tests with `molerun test`. They also compile natively, for editors and clippy, but
//! fail there when they are run.

mod behavior;
mod choose;
mod choose_std;
pub mod clock;
mod expect;
pub mod faults;
mod futures;
mod guarded;
mod host;
mod lend;
mod lifetimes;
mod loans;
mod mole;
pub mod net;
pub mod process;
mod readers;
mod results;
mod shim;
mod signature;
mod stand_in;
mod stub;
mod target;

pub use behavior::{Behavior, Subject, behave, fake};
pub use choose::{Choose, Factory, Product, allow_panic, choose, factory, observe, replay};
pub use expect::{Expectation, Sequence, Times, call_log, checkpoint};
pub use mole::{Mole, Scope, scope, without_moles};
pub use moles_macros::{Choose, explore, stub};

/// Replaces a function with a closure until the test ends, and gives a [`Mole`].
///
/// ```
/// # use moles::mole;
/// # pub struct Account(u32);
/// # impl Account { fn balance(&self) -> u32 { self.0 } }
/// # mod db {
/// #     pub fn name(id: u32) -> String { id.to_string() }
/// #     pub fn lookup(key: &str) -> &str { key }
/// #     pub async fn fetch(id: u32) -> u32 { id }
/// # }
/// # let savings = Account(1);
/// mole!(Account::balance, |_| 5);                          // all instances
/// mole!(Account::balance, on = &savings, |_| 7);           // one instance, which wins
/// mole!(db::name, |id| format!("{}!", db::name(id)));      // inside its mole, it is its original
/// mole!(db::lookup, |key: &str| -> &str { &key[1..] });    // a result that borrows: spell the types
/// mole!(db::fetch, async |id| id + 1);                     // any function with a future
/// assert_eq!((savings.balance(), &*db::name(1), db::lookup("ab")), (7, "1!", "b"));
/// ```
///
/// A private function is named by a string and its type: `mole!("a::b" as fn(u32) -> u32, |_| 3)`.
/// There, `_` is an argument of any type, and the mole takes every instantiation that fits.
/// `mole!(in scope, ..)` takes a closure that borrows: see [`scope`].
///
/// Threads run the closure at the same time if it is `Sync` and changes none of its captures. Any other
/// closure admits one thread at a time, and fails the test if it keeps one waiting while it waits itself.
#[macro_export]
macro_rules! mole {
    ($($input:tt)*) => { $crate::__private::mole!($crate, $($input)*) };
}

/// Expects calls of a function, and gives an [`Expectation`] to say which and how many.
///
/// ```
/// # mod db { pub fn save(_: u32, _: &str) -> Result<(), String> { unreachable!() } }
/// moles::expect!(db::save).with(|id, _| *id == 7).times(2).returning(|_, _| Ok(()));
/// # db::save(7, "a").and(db::save(7, "b")).unwrap();
/// ```
///
/// The function is named as for [`mole!`], with `on = &instance` after it if you like. Write
/// `expect!(async api::fetch)` for a function with a future, and a cast such as `expect!(ffi::get as unsafe
/// extern "C" fn(i32) -> i32)` for one that is unsafe or foreign.
#[macro_export]
macro_rules! expect {
    ($($input:tt)*) => { $crate::__private::expect!($crate, $($input)*) };
}

/// Discards the current inputs of a parameterized test if a condition is false. The explorer does not
/// save those inputs, and saved inputs that break the condition are reported as stale.
#[macro_export]
macro_rules! assume {
    ($condition:expr $(,)?) => {
        if $condition {
        } else {
            $crate::__private::assumption_failed()
        }
    };
}

/// The items that the expansions of the SDK's macros refer to. They are not part of the public API.
#[doc(hidden)]
pub mod __private {
    pub use moles_macros::{expect, mole};

    pub use crate::choose::{
        assumption_failed, element_with, field_with, parameters, payload, variant, whole,
    };
    pub use crate::futures::block_on;
    pub use crate::guarded::Guarded;
    pub use crate::lend::{Borrowed, Nested, Owned, Shortened, written};
    pub use crate::loans::{Other, Returned, Short};
    pub use crate::results::{Cloned, Moved, iterator};
    pub use crate::signature::{Known, Signature, Unnamed, infer, type_of, unreachable_value};
    pub use crate::stub::{AsyncMethod, Method, unhandled};
    pub use crate::target::{Instance, Target, drop_of};
}

/// Makes doctests of the examples in `docs/guide.md`.
#[cfg(doctest)]
#[doc = include_str!("../../docs/guide.md")]
struct Guide;
