//! Keeps solved strings valid UTF-8. Most solutions are valid already, so the costly conditions for
//! UTF-8 are added only for the others.

use super::{Changes, Query};
use crate::expr::{Id, Map};
use crate::tracer::{Path, default_letter};

/// Whether every string input of a traced run is still UTF-8 after a solver's `changes`.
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

/// Tries to make the strings of a solution valid by adding the continuation bytes that its characters
/// lack. None if the result does not solve the query.
pub fn complete_characters(query: &Query, changes: &Changes) -> Option<Changes> {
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
