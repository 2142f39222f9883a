//! State machines that the input drives.

use crate::bug;

pub fn combination_lock(presses: &[u8]) {
    const CODE: [u8; 10] = [3, 141, 59, 26, 5, 35, 89, 79, 32, 38];
    let mut matched = 0;
    for &press in presses {
        matched = if press == CODE[matched] { matched + 1 } else { 0 };
        if matched == CODE.len() {
            bug("combination_lock");
        }
    }
}

pub fn connection(events: &[u8]) {
    enum State {
        Closed,
        Greeted,
        Open,
        Sending(u8),
        Draining,
    }
    let mut state = State::Closed;
    for event in events {
        state = match (state, event) {
            (State::Closed, b'H') => State::Greeted,
            (State::Greeted, b'A') => State::Open,
            (State::Open, b'D') => State::Sending(1),
            (State::Sending(queued @ ..8), b'D') => State::Sending(queued + 1),
            (State::Sending(_), b'K') => State::Open,
            (State::Sending(5..), b'F') => State::Draining,
            (State::Draining, b'H') => bug("connection"),
            _ => State::Closed,
        };
    }
}

pub fn maze(moves: &str) {
    const ROWS: [&[u8; 9]; 7] = [
        b"#########",
        b"# #     #",
        b"# # ### #",
        b"# #   # #",
        b"# ### # #",
        b"#     #X#",
        b"#########",
    ];
    let (mut row, mut column) = (1, 1);
    for step in moves.bytes() {
        match step {
            b'u' => row -= 1,
            b'd' => row += 1,
            b'l' => column -= 1,
            b'r' => column += 1,
            _ => return,
        }
        match ROWS[row][column] {
            b'#' => return,
            b'X' => bug("maze"),
            _ => {}
        }
    }
}

pub fn stack_machine(program: &[u8]) {
    let mut stack: Vec<u32> = Vec::new();
    let mut code = program.iter();
    while let Some(opcode) = code.next() {
        match (opcode, &mut stack[..]) {
            (1, _) => stack.extend(code.next().map(|&byte| u32::from(byte))),
            (2, &mut [.., top]) => stack.push(top),
            (3 | 4, [.., left, right]) => {
                *left = if *opcode == 3 {
                    left.wrapping_add(*right)
                } else {
                    left.wrapping_mul(*right)
                };
                stack.pop();
            }
            (5, [.., 40_007]) => bug("stack_machine"),
            _ => return,
        }
    }
}
