//! Magic numbers, from a plain comparison to one behind a mixing function.

use crate::bug;

pub fn magic_word(word: u64) {
    if word == 0x5ca1_ab1e_0ddb_a115 {
        bug("magic_word");
    }
}

pub fn file_header(file: &[u8]) {
    let Some(&[v0, v1, l0, l1, l2, l3, ref body @ ..]) = file.strip_prefix(b"\x89MOL") else {
        return;
    };
    let (version, length) = (u16::from_be_bytes([v0, v1]), u32::from_le_bytes([l0, l1, l2, l3]));
    if version == 0x0203 && length as usize == body.len() && body.len() > 4 {
        bug("file_header");
    }
}

pub fn linear_system(x: i32, y: i32, z: i32) {
    let [x, y, z] = [x, y, z].map(i64::from);
    if 3 * x + 5 * y - z == 35_302 && x - 2 * y + 7 * z == -32_592 && x + y + z == 3_702 {
        bug("linear_system");
    }
}

pub fn mixed_word(mut word: u64) {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    if word ^ (word >> 31) == 0xb2c0_58e4_ebb5_112c {
        bug("mixed_word");
    }
}
