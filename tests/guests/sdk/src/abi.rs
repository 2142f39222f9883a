//! Functions with every shape of argument and result.

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C)]
pub struct Colour(pub u8, pub u8, pub u8, pub u8);

#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C)]
pub struct Point {
    pub x: f32,
    pub y: i64,
}

pub fn identity<T>(value: T) -> T {
    value
}

#[expect(clippy::too_many_arguments)]
pub fn twelve(
    _: u8,
    _: i64,
    _: f32,
    _: (),
    _: &str,
    _: u128,
    _: [u8; 3],
    _: Option<u16>,
    _: String,
    _: &mut u32,
    _: &dyn Fn() -> u8,
    _: Point,
) -> (u128, String) {
    (0, String::new())
}

pub extern "C" fn red(colour: Colour) -> u8 {
    colour.0
}

pub fn rust_red(colour: Colour) -> u8 {
    colour.0
}

pub extern "C" fn mirror(point: Point) -> Point {
    point
}

#[link(wasm_import_module = "env")]
unsafe extern "C" {
    pub fn sensor(channel: i32) -> f64;
    pub safe fn paint(colour: Colour) -> u8;
}
