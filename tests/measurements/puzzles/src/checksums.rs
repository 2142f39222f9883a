//! Bugs behind a checksum or a hash.

use crate::bug;

pub fn luhn_card(card: &str) {
    if card.len() != 16 || !card.bytes().all(|byte| byte.is_ascii_digit()) {
        return;
    }
    let weigh = |(place, byte): (usize, u8)| {
        let digit = u32::from(byte - b'0') << (place % 2);
        digit / 10 + digit % 10
    };
    let sum: u32 = card.bytes().rev().enumerate().map(weigh).sum();
    if sum.is_multiple_of(10) && card.starts_with("4929") {
        bug("luhn_card");
    }
}

pub fn adler_packet(checksum: u32, payload: &[u8]) {
    let (low, high) = payload.iter().fold((1, 0), |(low, high), &byte| {
        let low = (low + u32::from(byte)) % 65_521;
        (low, (high + low) % 65_521)
    });
    if checksum == (high << 16 | low) && payload.len() >= 8 && payload.starts_with(b"PUT ") {
        bug("adler_packet");
    }
}

pub fn crc_chunk(checksum: u32, chunk: &[u8]) {
    let shift = |crc: u32, _| (crc >> 1) ^ (0xedb8_8320 & (crc & 1).wrapping_neg());
    let crc = !chunk.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift));
    if checksum == crc && chunk.len() >= 8 && chunk.starts_with(b"IHDR") {
        bug("crc_chunk");
    }
}

pub fn fnv_preimage(key: [u8; 4]) {
    let hash = key
        .iter()
        .fold(0x811c_9dc5_u32, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    if hash == 0x1c82_b35a {
        bug("fnv_preimage");
    }
}
