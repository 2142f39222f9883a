//! Third-party code that knows nothing of moles.

#[inline]
pub fn inlined(x: u32) -> u32 {
    x + 1
}
#[inline(always)]
pub fn always_inlined(x: u32) -> u32 {
    x + 2
}
#[track_caller]
pub fn tracked(x: u32) -> u32 {
    x + 3
}
pub fn call_each(x: u32) -> [u32; 3] {
    [inlined(x), always_inlined(x), tracked(x)]
}

pub fn twin_a() -> u32 {
    2
}
pub fn twin_b() -> u32 {
    1 + 1
}

pub fn read(path: &str) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}
pub fn size_of<T>() -> usize {
    std::mem::size_of::<T>()
}

pub async fn fetch(id: u32) -> String {
    format!("real {id}")
}
pub async fn fetch_two() -> [String; 2] {
    let (first, second) = (fetch(1), fetch(2));
    [second.await, first.await]
}

pub trait Shape {
    fn area(&self) -> u32;
}
pub struct Square(pub u32);
impl Shape for Square {
    fn area(&self) -> u32 {
        self.0 * self.0
    }
}
pub fn area_of(shape: &dyn Shape) -> u32 {
    shape.area()
}

fn secret_rate(x: u32) -> u32 {
    x * 10
}
pub fn price(x: u32) -> u32 {
    secret_rate(x) + 1
}

pub fn seconds_since_epoch() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_secs()
}
