//! States as conditions on its bytes that a string is valid UTF-8.

use crate::expr::{Arena, Id, Kind, Op};
use crate::tracer::{TextInput, default_letter};

/// The most continuation bytes that follow the first byte of a UTF-8 character.
const TAIL: usize = 3;

/// Adds to a solver query the conditions for a string input to be UTF-8. The string gets variables
/// for one more character, and any growth beyond that is plain letters. The parameter `ids` maps the
/// traced run's expressions to the query's. Returns the expressions for the string's length and its
/// bytes.
pub fn constrain(
    arena: &mut Arena,
    conditions: &mut Vec<(Id, bool)>,
    text: &TextInput,
    ids: &[Id],
) -> (Id, Vec<Id>) {
    let length = ids[text.length as usize];
    let mut bytes: Vec<_> = text.bytes.iter().map(|&id| ids[id as usize]).collect();
    for index in bytes.len()..bytes.len() + TAIL {
        bytes.push(arena.variable(text.byte_key(index), Kind::Letter, 8, 0xf4, default_letter()));
    }
    // A byte beyond the length counts as a letter.
    let letter = arena.constant(8, default_letter());
    let in_string = |(&byte, index): (&Id, u64)| {
        let index = arena.constant(32, index);
        let is_inside = arena.binary(Op::LtU, index, length);
        arena.select(is_inside, byte, letter)
    };
    let padded: Vec<_> = [letter; TAIL]
        .into_iter()
        .chain(bytes.iter().zip(0..).map(in_string).collect::<Vec<_>>())
        .chain([letter; TAIL])
        .collect();
    for window in padded.windows(TAIL + 1) {
        let is_valid = is_valid_after(arena, window);
        conditions.push((is_valid, true));
    }
    (length, bytes)
}

/// The condition that the last byte of a four-byte window may follow the other three in UTF-8.
fn is_valid_after(arena: &mut Arena, window: &[Id]) -> Id {
    let [third, second, previous, byte] = [0, 1, 2, 3].map(|index| window[index]);
    let any = |arena: &mut Arena, parts: &[Id]| {
        parts[1..].iter().fold(parts[0], |all, &part| arena.binary(Op::Or, all, part))
    };
    let leads = [(previous, 0xc2), (second, 0xe0), (third, 0xf0)]
        .map(|(lead, least)| arena.within(lead, least, 0xff));
    let (must_continue, continues) = (any(arena, &leads), arena.within(byte, 0x80, 0xbf));
    let agrees = arena.binary(Op::Eq, must_continue, continues);
    // Overlong forms, surrogates, and what is beyond Unicode.
    let mut faults = vec![arena.not(agrees), arena.within(byte, 0xc0, 0xc1)];
    for (lead, low, high) in
        [(0xe0, 0x80, 0x9f), (0xed, 0xa0, 0xbf), (0xf0, 0x80, 0x8f), (0xf4, 0x90, 0xbf)]
    {
        let (is_lead, is_forbidden) =
            (arena.by(Op::Eq, previous, lead), arena.within(byte, low, high));
        faults.push(arena.binary(Op::And, is_lead, is_forbidden));
    }
    let is_faulty = any(arena, &faults);
    arena.not(is_faulty)
}
