//! Functions that each hide one bug: they panic with `bug in NAME` on few inputs, and return on the rest.

mod checksums;
mod floats;
mod keywords;
mod loops;
mod machines;
mod magic;
mod parsing;
mod tables;
#[cfg(test)]
mod tests;

pub use {
    checksums::*, floats::*, keywords::*, loops::*, machines::*, magic::*, parsing::*, tables::*,
};

#[cold]
fn bug(puzzle: &str) -> ! {
    panic!("bug in {puzzle}")
}

/// Calls a macro with every puzzle and the types of its inputs. Each contender is made from this list.
#[macro_export]
macro_rules! with_puzzles {
    ($callback:ident) => {
        $callback! {
            magic_word(word: u64)
            file_header(file: Vec<u8>)
            linear_system(x: i32, y: i32, z: i32)
            mixed_word(word: u64)
            luhn_card(card: String)
            adler_packet(checksum: u32, payload: Vec<u8>)
            crc_chunk(checksum: u32, chunk: Vec<u8>)
            fnv_preimage(key: [u8; 4])
            request_line(line: String)
            sql_statement(statement: String)
            settings(text: String)
            markup(page: String)
            parse_integer(text: String)
            parse_date(text: String)
            parse_address(text: String)
            parse_float(text: String)
            temperature(celsius: f64)
            absorption(total: f32, amount: f32)
            ring(x: f64, y: f64)
            cubic_root(x: f64)
            substitution(block: [u8; 8])
            chained_lookup(key: [u8; 4])
            base64_token(bytes: Vec<u8>)
            sorted_keys(key: u32, stamp: u32)
            count_letters(bytes: Vec<u8>)
            nesting_depth(text: String)
            rising_run(samples: Vec<u8>)
            collatz_steps(start: u32)
            combination_lock(presses: Vec<u8>)
            connection(events: Vec<u8>)
            maze(moves: String)
            stack_machine(program: Vec<u8>)
        }
    };
}

/// A type in the list of puzzles, and the form in which a puzzle takes it.
pub trait Input {
    type Lent<'a>
    where
        Self: 'a;

    fn lend(&self) -> Self::Lent<'_>;
}

macro_rules! inputs {
    ($($copied:ty),*; $($owned:ty => $slice:ty),*) => {
        $(impl Input for $copied {
            type Lent<'a> = Self;

            fn lend(&self) -> Self {
                *self
            }
        })*
        $(impl Input for $owned {
            type Lent<'a> = &'a $slice;

            fn lend(&self) -> &$slice {
                self
            }
        })*
    };
}

inputs!(i32, u32, u64, f32, f64, [u8; 4], [u8; 8]; String => str, Vec<u8> => [u8]);

/// Starts the clock of a native contender. The first panic prints `SECONDS MESSAGE` and ends the process.
pub fn time_first_panic() {
    let start = std::time::Instant::now();
    std::panic::set_hook(Box::new(move |panic| {
        println!(
            "{} {}",
            start.elapsed().as_secs_f64(),
            panic.payload_as_str().unwrap_or_default()
        );
        std::process::exit(0);
    }));
}
