#![doc = include_str!("../doctests.md")]

pub fn parse(text: &str) -> Result<u32, std::num::ParseIntError> {
    text.parse()
}

pub fn first(items: &[u32]) -> u32 {
    items[0]
}
