//! Code for tests that have a harness of their own. It is a package of its own so that no other
//! suite has to build libtest-mimic.

pub fn rate() -> u32 {
    21
}

pub fn audit() {}

pub fn gross(net: u32) -> u32 {
    net + net * rate() / 100
}
