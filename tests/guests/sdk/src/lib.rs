//! Code that knows nothing of moles.

pub mod abi;
pub mod opaque;

use std::sync::atomic::{AtomicU32, Ordering};

pub fn double(x: u32) -> u32 {
    x * 2
}

pub fn quadruple(x: u32) -> u32 {
    double(double(x))
}

pub fn greet(name: &str) -> String {
    format!("hello {name}")
}

pub fn trim(text: &str) -> &str {
    text.trim()
}

pub fn show<T: std::fmt::Debug>(value: T) -> String {
    format!("{value:?}")
}

pub fn length(text: impl AsRef<str>) -> usize {
    text.as_ref().len()
}

pub fn save(_id: u32, _note: &str) -> Result<(), String> {
    Err("no database".to_owned())
}

pub fn log(_line: &str) {}

/// # Safety
/// `pointer` must be readable.
pub unsafe fn peek(pointer: *const u8) -> u8 {
    // SAFETY: the caller's promise.
    unsafe { *pointer }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Account {
    pub owner: String,
    pub cents: u32,
}

impl Account {
    pub fn new(owner: &str, cents: u32) -> Self {
        Account { owner: owner.to_owned(), cents }
    }

    pub fn balance(&self) -> u32 {
        self.cents
    }

    pub fn statement(&self) -> String {
        format!("{}: {}", self.owner, self.fee(1))
    }

    pub fn deposit(&mut self, cents: u32) {
        self.cents += cents;
    }

    pub fn owner_or(&self, _fallback: &str) -> &str {
        &self.owner
    }

    pub fn close(self) -> u32 {
        self.cents
    }

    pub fn shared_balance(self: std::rc::Rc<Self>) -> u32 {
        self.cents
    }

    pub async fn refresh(&self, source: &str) -> String {
        format!("{} from {source}", self.owner)
    }

    fn fee(&self, months: u32) -> u32 {
        months * self.cents / 100
    }
}

impl std::ops::Add for Account {
    type Output = u32;

    fn add(self, other: Account) -> u32 {
        self.cents + other.cents
    }
}

pub trait Named {
    fn name(&self) -> String;

    fn title(&self) -> String {
        format!("the {}", self.name())
    }
}

impl Named for Account {
    fn name(&self) -> String {
        self.owner.clone()
    }
}

impl Named for u8 {
    fn name(&self) -> String {
        "byte".to_owned()
    }
}

pub struct Stack<T>(pub Vec<T>);

impl<T> Stack<T> {
    pub fn top(&self) -> Option<&T> {
        self.0.last()
    }
}

static DROPS: AtomicU32 = AtomicU32::new(0);

/// Counts how often it is really dropped.
#[derive(Debug)]
pub struct Guard(pub u32);

impl Drop for Guard {
    fn drop(&mut self) {
        DROPS.fetch_add(1, Ordering::Relaxed);
    }
}

pub fn drops() -> u32 {
    DROPS.load(Ordering::Relaxed)
}

pub fn consume(_: Guard, _: Box<Guard>) {}

pub async fn fetch(id: u32, _: Guard) -> Result<String, String> {
    Err(format!("no network for {id}"))
}

pub async fn echo<T>(value: T) -> T {
    value
}

pub async fn first_word(text: &str) -> &str {
    text.split(' ').next().unwrap_or_default()
}

pub fn boxed_future() -> std::pin::Pin<Box<dyn Future<Output = u32>>> {
    Box::pin(async { secret::token(1).await + secret::suffix("abc").len() as u32 })
}

pub fn rate() -> u32 {
    secret::Table(3).rate()
}

mod secret {
    pub struct Table(pub u32);

    impl Table {
        pub fn rate(&self) -> u32 {
            self.0
        }
    }

    pub async fn token(id: u32) -> u32 {
        id
    }

    pub fn suffix(text: &str) -> &str {
        text
    }
}
