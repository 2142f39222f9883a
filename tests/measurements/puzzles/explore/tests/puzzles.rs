//! One explored test for each puzzle.

use puzzles::Input;

macro_rules! tests {
    ($($name:ident($($input:ident: $ty:ty),*))*) => {$(
        #[moles::explore]
        fn $name($($input: $ty),*) {
            puzzles::$name($($input.lend()),*);
        }
    )*};
}

puzzles::with_puzzles!(tests);
