//! Keeps strings valid UTF-8. Most flips leave them so, and only the rest pay for the conditions.

use super::{Changes, Query};
use crate::expr::{Arena, Id, Kind, Map, Op};
use crate::tracer::{Path, TextInput, default_letter};

/// The most bytes that a character adds to its first.
const TAIL: usize = 3;

pub fn stays_valid(path: &Path, changes: &Changes) -> bool {
    let changed: Map<_, _> = changes.iter().copied().collect();
    path.texts.iter().all(|text| {
        let value =
            |id: Id| changed.get(&path.arena[id].hash).copied().unwrap_or(path.arena[id].value);
        let byte = |index: usize| match text.bytes.get(index) {
            Some(&id) => value(id),
            None => changed.get(&text.byte_key(index)).copied().unwrap_or(default_letter()),
        };
        String::from_utf8((0..value(text.length) as usize).map(|index| byte(index) as u8).collect())
            .is_ok()
    })
}

pub fn all_valid(query: &Query, values: &[u64]) -> bool {
    query.texts.iter().all(|(length, bytes)| {
        let bytes = bytes
            .iter()
            .take(values[*length as usize] as usize)
            .map(|&id| values[id as usize] as u8);
        String::from_utf8(bytes.collect()).is_ok()
    })
}

/// Adds the conditions for a string to be UTF-8. It may grow by a character, and then by plain letters.
pub fn constrain(query: &mut Query, text: &TextInput, ids: &[Id]) {
    let (arena, length) = (&mut query.arena, ids[text.length as usize]);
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
        query.conditions.push((is_valid, true));
    }
    query.texts.push((length, bytes));
}

/// Whether the last of four bytes may follow the others.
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

/// Completes the characters that some changes have begun, if that solves the query.
pub fn mend(query: &Query, changes: &Changes) -> Option<Changes> {
    let (changed, mut values): (Map<_, _>, _) = (changes.iter().copied().collect(), query.values());
    for variable in &query.arena.variables {
        values[variable.node as usize] =
            changed.get(&variable.key).copied().unwrap_or(values[variable.node as usize]);
    }
    for (length, bytes) in &query.texts {
        let mut index = 0;
        while index < bytes.len().min(values[*length as usize] as usize) {
            let lead = values[bytes[index] as usize] as u8;
            let size = if lead < 0xc2 { 1 } else { lead.leading_ones() as usize };
            let character = bytes.get(index..index + size)?;
            if (0x80..0xc2).contains(&lead) {
                values[character[0] as usize] = default_letter();
            }
            if String::from_utf8(character.iter().map(|&id| values[id as usize] as u8).collect())
                .is_err()
            {
                character[1..].iter().for_each(|&id| {
                    values[id as usize] = if matches!(lead, 0xed | 0xf4) { 0x80 } else { 0xa1 }
                });
            }
            index += size;
        }
        values[*length as usize] = values[*length as usize].max(index as u64);
    }
    query.check(&mut values).then(|| query.changes(&values))
}
