//! Look-up tables that the input indexes.

use crate::bug;

/// A permutation of the bytes, shuffled at compile time.
static SHUFFLED: [u8; 256] = {
    let (mut table, mut seed, mut index) = ([0; 256], 1_u32, 0);
    while index < 256 {
        seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let other = (seed >> 16) as usize % (index + 1);
        table[index] = table[other];
        table[other] = index as u8;
        index += 1;
    }
    table
};

const BASE64: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

pub fn substitution(block: [u8; 8]) {
    if block.map(|byte| SHUFFLED[usize::from(byte)]) == *b"molehill" {
        bug("substitution");
    }
}

pub fn chained_lookup(key: [u8; 4]) {
    let mut state = 0;
    let trail = key.map(|byte| {
        state = SHUFFLED[usize::from(SHUFFLED[usize::from(state ^ byte)])];
        state
    });
    if trail == [0xde, 0xc0, 0xad, 0x0b] {
        bug("chained_lookup");
    }
}

pub fn base64_token(bytes: &[u8]) {
    let encode = |&[a, b, c]: &[u8; 3]| {
        let group = u32::from_be_bytes([0, a, b, c]);
        [18, 12, 6, 0].map(|shift| BASE64[(group >> shift & 63) as usize])
    };
    if bytes.as_chunks().0.iter().flat_map(encode).eq(*b"cm9vdDp0b29y") {
        bug("base64_token");
    }
}

pub fn sorted_keys(key: u32, stamp: u32) {
    const ENTRIES: [(u32, u32); 8] = [
        (1_009, 17),
        (52_361, 4_096),
        (880_301, 99),
        (7_340_033, 65_537),
        (90_001_147, 123_457),
        (433_494_437, 8),
        (2_971_215_073, 31_337),
        (4_000_000_007, 5),
    ];
    if let Ok(index @ 4) = ENTRIES.binary_search_by_key(&key, |entry| entry.0)
        && stamp == ENTRIES[index].1
    {
        bug("sorted_keys");
    }
}

#[cfg(test)]
pub(crate) fn unshuffle(value: u8) -> u8 {
    SHUFFLED.iter().position(|&entry| entry == value).unwrap() as u8
}
