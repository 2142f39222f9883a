//! Every puzzle has an input that reaches its bug, and the default input does not.

use std::panic::catch_unwind;

use crate::tables::unshuffle;
use crate::*;

macro_rules! solutions {
    ($($name:ident($($input:expr),*);)*) => {$(
        #[test]
        fn $name() {
            let panic = catch_unwind(|| crate::$name($($input),*)).unwrap_err();
            assert_eq!(panic.downcast_ref::<String>().unwrap(), concat!("bug in ", stringify!($name)));
        }
    )*};
}

solutions! {
    magic_word(0x5ca1_ab1e_0ddb_a115);
    file_header(b"\x89MOL\x02\x03\x05\0\0\0hello");
    linear_system(1_234, 5_678, -3_210);
    mixed_word(0x0123_4567_89ab_cdef);
    luhn_card("4929000000000000");
    adler_packet(0x12af_03bb, b"PUT burrow");
    crc_chunk(0x8c59_fbdf, b"IHDRmole");
    fnv_preimage(*b"mole");
    request_line("DELETE /admin HTTP/1.1");
    sql_statement("DROP table IF exists");
    settings("mode=fast;log=off");
    markup("<!--<script-->");
    parse_integer("-73519046");
    parse_date("2100-02-29");
    parse_address("203.0.113.77");
    parse_float("1234.55");
    temperature(419.0 / 1.8);
    absorption(16_777_216.0, 1.0);
    ring(300.0, 400.0);
    cubic_root(2.094_551_481_542_326_5);
    substitution(b"molehill".map(unshuffle));
    chained_lookup([(0, 0xde), (0xde, 0xc0), (0xc0, 0xad), (0xad, 0x0b)].map(|(from, to)| from ^ unshuffle(unshuffle(to))));
    base64_token(b"root:toor");
    sorted_keys(90_001_147, 123_457);
    count_letters(&[b'B'; 25]);
    nesting_depth("(((((((((((())))))))))))");
    rising_run(b"abcdefghijklmnopqrst");
    collatz_steps(27);
    combination_lock(&[3, 141, 59, 26, 5, 35, 89, 79, 32, 38]);
    connection(b"HADDDDDFH");
    maze("ddddrrrruulluurrrrdddd");
    stack_machine(&[1, 200, 2, 4, 1, 7, 3, 5]);
}

#[test]
fn default_inputs_pass() {
    macro_rules! call {
        ($($name:ident($($input:ident: $ty:ty),*))*) => {
            $(crate::$name($(<$ty>::default().lend()),*);)*
        };
    }
    with_puzzles!(call);
}
