//! Loops that count.

use crate::bug;

pub fn count_letters(bytes: &[u8]) {
    if bytes.iter().filter(|&&byte| byte == b'B').count() == 25 {
        bug("count_letters");
    }
}

pub fn nesting_depth(text: &str) {
    let (mut depth, mut deepest) = (0, 0);
    for letter in text.chars() {
        match letter {
            '(' => depth += 1,
            ')' if depth == 0 => return,
            ')' => depth -= 1,
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    if depth == 0 && deepest >= 12 {
        bug("nesting_depth");
    }
}

pub fn rising_run(samples: &[u8]) {
    let mut run = 1;
    for pair in samples.windows(2) {
        run = if pair[0] < pair[1] { run + 1 } else { 1 };
        if run == 20 {
            bug("rising_run");
        }
    }
}

pub fn collatz_steps(start: u32) {
    let (mut number, mut steps) = (u64::from(start), 0);
    while number > 1 {
        let Some(next) =
            (if number % 2 == 0 { Some(number / 2) } else { number.checked_mul(3).map(|n| n + 1) })
        else {
            return;
        };
        number = next;
        steps += 1;
    }
    if steps == 111 {
        bug("collatz_steps");
    }
}
