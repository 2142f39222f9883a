//! Counts the lifetimes in a type, by its name. The compiler erases them, but still prints a `&` or
//! a `'_` for each.

/// Counts the lifetimes in `T` through which a mole's closure could keep a borrow, if it got an
/// argument of type `T` with `'static` for each of them.
pub(crate) fn count<T>() -> usize {
    count_in(std::any::type_name::<T>())
}

fn count_in(name: &str) -> usize {
    // A `Formatter` gives out nothing that it borrows, and no code can make one to replace it with.
    let name = name.replace("&mut core::fmt::Formatter<'_>", "&mut _").replace("&'_", "&");
    // The depth of parentheses within a function type's arguments, which hold no value.
    let (mut count, mut depth) = (0, 0);
    for (at, character) in name.char_indices() {
        let follows_function =
            || ["fn", "Fn", "FnMut", "FnOnce"].iter().any(|word| name[..at].ends_with(word));
        match character {
            '(' if depth > 0 || follows_function() => depth += 1,
            ')' if depth > 0 => depth -= 1,
            '&' if depth == 0 => count += 1,
            '\'' if depth == 0 && name[at..].starts_with("'_") => count += 1,
            _ => {}
        }
    }
    count
}

#[cfg(test)]
mod tests {
    use super::count;

    struct View<'a>(#[expect(dead_code, reason = "only its type is used")] &'a str);

    #[test]
    fn each_borrow_counts_wherever_it_is() {
        assert_eq!([count::<u8>(), count::<&u8>(), count::<View<'_>>()], [0, 1, 1]);
        assert_eq!([count::<(&str, u8)>(), count::<&mut Vec<(View<'_>, &u8)>>()], [1, 3]);
    }

    #[test]
    fn the_arguments_of_a_function_and_a_formatter_hold_no_borrow() {
        assert_eq!([count::<&dyn Fn(&str, (u8, &u8))>(), count::<(fn(&u8), &u8)>()], [1, 1]);
        assert_eq!(count::<&mut std::fmt::Formatter<'_>>(), 1);
    }
}
